import numpy as np
import pytest

from q2_robregcc.families.numeric.problem import standardise
from q2_robregcc.solver.design import make_design

LAYOUTS = {
    "one zero sum": (40, [0] * 12),
    "p > n": (25, [0] * 60),
    "several groups": (40, [0] * 6 + [1] * 5 + [2] * 2 + [-1] * 4),
    "a group of one": (40, [0] * 8 + [1] + [2] * 3),
    "duplicate columns": (30, [0] * 10 + [1] * 30),
    "many small groups": (30, np.repeat(np.arange(20), 2)),
}


class Case:
    """A seeded random problem, with the paper's design built apart from the solver's."""

    def __init__(self, layout, seed):
        random = np.random.default_rng(seed)
        n, groups = LAYOUTS[layout]
        self.groups = np.array(groups)
        self.logs = random.standard_normal((n, len(groups))) * random.uniform(0.3, 3, len(groups))
        if layout == "duplicate columns":
            self.logs[:, [1, 11]] = self.logs[:, [0, 10]]
        self.covariates = random.standard_normal((n, seed % 3)) * [1e4, 1e-3][: seed % 3]
        self.outcome = 50 + self.logs[:, 0] - self.logs[:, 3] + 0.5 * random.standard_normal(n)
        self.outcome[:3] += 12
        self.problem = standardise(make_design(self.logs.copy(), self.groups, self.covariates), self.outcome)

        centred = self.logs.copy()
        self.members = [self.groups == group for group in range(self.groups.max() + 1)]
        for members in self.members:
            centred[:, members] -= centred[:, members].mean(axis=1, keepdims=True)
        centred -= centred.mean(axis=0)
        self.scales = np.where(centred.std(axis=0) > 0, centred.std(axis=0), 1.0)
        self.design = centred / self.scales
        self.free = np.column_stack([np.ones(n), self.covariates / self.covariates.std(axis=0)])
        self.y = self.outcome / self.outcome.std()

    def residuals(self, coefficients):
        """From the solver's answer in original units, on the standardised outcome."""
        problem = self.problem
        features, covariates, intercept = problem.design.in_original_units(
            coefficients * problem.outcome_scale
        )
        intercept += problem.outcome_centre
        fitted = intercept + self.logs @ features + self.covariates @ covariates
        return (self.outcome - fitted) / self.outcome.std()

    def violation(self, coefficients):
        return max(abs(coefficients[: len(self.groups)][members].sum()) for members in self.members)


@pytest.fixture(params=[(layout, seed) for layout in LAYOUTS for seed in range(3)], ids=str)
def case(request):
    return Case(*request.param)
