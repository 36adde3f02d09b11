"""The permutation test's false positives in studies with no signal, and its power with a weak one."""

import numpy as np
import pandas as pd

from benchmarks.harness import in_parallel, options, seed_of, show
from benchmarks.studies import centred_log_ratios, widespread
from q2_robregcc import RobustLogContrastClassifier, RobustLogContrastCV, assess

KINDS = ["plain", "outliers", "subjects", "subject-level outcome", "covariate", "classes"]
SAMPLES, FEATURES = 60, 30


def null_p_value(kind: str, seed: int) -> float:
    """The microbiome says nothing of the outcome, beyond what the subject or the covariate does."""
    random = np.random.default_rng(seed)
    logs = random.normal(1, 1, FEATURES) + random.standard_normal((SAMPLES, FEATURES))
    outcome, subjects, covariate = random.standard_normal(SAMPLES), None, None
    if kind == "outliers":
        outcome[:6] += 8
    elif kind.startswith("subject"):  # Each subject has its own microbiome, and its own level of the outcome.
        sizes = [[2, 3, 3, 4] * 5, [1, 1, 2, 2, 3, 3, 4, 5, 6, 7, 8, 9, 9]][random.integers(2)]
        subjects = np.repeat(np.arange(len(sizes)), sizes)
        logs += 1.5 * random.standard_normal((20, FEATURES))[subjects]
        outcome = 2 * random.standard_normal(20)[subjects] + outcome * (kind == "subjects")
    counts = random.poisson(np.exp(logs)).astype(float)
    if kind == "covariate":  # It drives the outcome, and goes with the microbiome.
        covariate = centred_log_ratios(counts)[:, :3].sum(axis=1) + random.standard_normal(SAMPLES)
        outcome += covariate
    model, outcome = (
        (RobustLogContrastClassifier(), outcome > 0.3)
        if kind == "classes"
        else (RobustLogContrastCV(), outcome)
    )
    return assess(model, counts, outcome, covariate, subjects, resamples=0).p_value


def weak_p_value(classes: bool, taxa: int, seed: int) -> float:
    """In 80 real samples, so many ``taxa`` explain 30% of the outcome's variance."""
    random = np.random.default_rng(seed)
    table = random.permutation(widespread(("ibd-cohorts", "crohn")[seed % 2], 40).to_numpy(float))[:80]
    signal = centred_log_ratios(table)[:, random.choice(40, taxa, replace=False)] @ np.resize([1, -1], taxa)
    outcome = np.sqrt(0.3 / 0.7) * signal / signal.std() + random.standard_normal(80)
    model = RobustLogContrastClassifier() if classes else RobustLogContrastCV()
    outcome = outcome > np.median(outcome) if classes else outcome
    return assess(model, table, outcome, permutations=19, resamples=0).p_value


def main() -> None:
    given = options(__doc__, 240)
    tasks = [(KINDS[k % len(KINDS)], seed_of(given.seed, k)) for k in range(given.replicates)]
    significant = pd.Series(in_parallel(null_p_value, tasks, given.jobs), [kind for kind, _ in tasks]) <= 0.05
    show(
        "Studies with no signal and p ≤ 0.05", significant.groupby(level=0, sort=False).agg(["sum", "count"])
    )
    print(f"In all: {significant.mean():.1%}")
    weak = [
        (k % 2 == 1, (2, 20)[k // 2 % 2], seed_of(given.seed, 1, k)) for k in range(given.replicates // 3)
    ]
    found = np.array(in_parallel(weak_p_value, weak, given.jobs)) <= 0.05
    print(f"With a weak signal in 2 or 20 taxa: {found.mean():.0%} of {found.size}")


if __name__ == "__main__":
    main()
