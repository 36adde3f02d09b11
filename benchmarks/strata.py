"""Pairs and cohorts: agreement with exact fits, power, real studies and cost."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit
from statsmodels.discrete.conditional_models import ConditionalLogit

from benchmarks.designs import within
from benchmarks.harness import in_parallel, options, peak_memory, processor_times, seed_of, show
from benchmarks.studies import with_metadata
from q2_robregcc import RobustLogContrastClassifier, RobustLogContrastCV, assess
from q2_robregcc.families.base import prepare
from q2_robregcc.families.classes.loss import LogisticLoss
from q2_robregcc.records.screening import RATE
from q2_robregcc.solver.proximal import ElasticNet, null_fits
from q2_robregcc.study.request import Request

KINDS = {"numbers": RobustLogContrastCV, "classes": RobustLogContrastClassifier}


def followed(subjects: int, size: int, features: int, effect: float, random: np.random.Generator) -> tuple:
    """Counts, both kinds of outcome, and the subjects. Two taxa act; two others go with the levels."""
    groups = np.repeat(np.arange(subjects), size)
    own = random.standard_normal((subjects, features))[groups]
    logs = own + 0.7 * random.standard_normal(own.shape)
    linear = effect * (logs[:, 0] - logs[:, 1]) + 0.7 * (own[:, 2] - own[:, 3])
    outcomes = {"numbers": linear + random.standard_normal(groups.size)}
    outcomes["classes"] = (random.random(groups.size) < expit(linear)) * 1
    return np.exp(logs), outcomes, groups


def conditional_ratio(size: int) -> dict:
    """The unpenalised limit's effect ÷ statsmodels', in strata of this size."""
    counts, outcomes, groups = followed(1200 // size, size, 4, 1.0, np.random.default_rng(size))
    family, model = RobustLogContrastClassifier._family, RobustLogContrastClassifier(within=True)
    settings = family.settings.read(model.get_params())
    study = family.read(Request(counts, outcomes["classes"], None, groups), settings).stratified()
    design = prepare(study, settings)[1]
    solver = ElasticNet(design.features, design.groups, design.free)
    loss = LogisticLoss.weighted(study.outcome.response.T, np.ones((1, study.size)))
    ours = solver.solve(loss, 0, 0, null_fits(loss, design.free, design.p, (1, 1), 1e-6), 1e-9).coefficients[
        0, 0, :3
    ]
    ratios = np.log(counts[:, :3] / counts[:, 3:])
    exact = ConditionalLogit(outcomes["classes"], ratios, groups=groups).fit(method="newton", disp=0).params
    return {"size": size, "ratio": ours @ exact / (exact @ exact), "largest gap": np.abs(ours - exact).max()}


def planted(seed: int) -> dict:
    counts, outcome, subjects, acting, decoys = within(seed)
    model, found = RobustLogContrastCV(within=True).fit(counts, outcome, groups=subjects), {}
    for test, q_values in (
        ("beside the others", model.coef_qvalues_),
        ("on its own", model.marginal_qvalues_),
    ):
        named = set(counts.columns[q_values <= RATE])
        found[test, "false share"] = len(named - set(acting)) / max(len(named), 1)
        found[test, "power"] = len(named & set(acting)) / 4
        found[test, "decoys named"] = len(named & set(decoys)) / 4
    return found


def real(name: str, outcome: str, column: str) -> float:
    (table, metadata), paired = with_metadata(name), column == "subject"
    given = {"groups" if paired else "cohorts": metadata[column], "permutations": 0, "resamples": 0}
    return assess(
        RobustLogContrastClassifier(within=paired), table, metadata[outcome], **given
    ).auc.own.estimate


def cost(kind: str, subjects: int) -> np.ndarray:
    counts, outcomes, groups = followed(subjects, 3, 100, 1.0, np.random.default_rng(0))
    work = partial(KINDS[kind](within=True).fit, counts, outcomes[kind], groups=groups)
    return np.array([*processor_times(work, turns=1), peak_memory(work)])


def main() -> None:
    given = options(__doc__, 60)
    seeds = [seed_of(given.seed, k) for k in range(given.replicates)]
    limits = in_parallel(conditional_ratio, [(2,), (3,), (5,), (10,)], 1)
    show("Against conditional logistic regression", pd.DataFrame(limits).set_index("size"), 4)
    found = pd.DataFrame(in_parallel(planted, zip(seeds), given.jobs)).mean()
    show("The planted design (false share ≤ 0.12, power ≥ 0.85)", found, 3)
    studies = [
        ("tumour", "tissue", "subject"),
        ("crc", "study_condition", "studyID"),
        ("ibd-cohorts", "ibd", "cohort"),
    ]
    areas = pd.Series(in_parallel(real, studies, given.jobs), [study[0] for study in studies])
    show("Pairs in order (≥ 0.86), and mean AUC in held-out cohorts (≥ 0.795 and 0.70)", areas, 3)
    costs = in_parallel(cost, [(kind, subjects) for kind in KINDS for subjects in (50, 200, 2000)], 1)
    ratios = pd.DataFrame([costs[2] / costs[1], costs[5] / costs[4]], list(KINDS), ["time", "memory"])
    show("2,000 subjects ÷ 200 (≤ 15)", ratios, 1)


if __name__ == "__main__":
    main()
