"""Pairs and cohorts: agreement with exact fits, level and power, real studies, cost, and `validate`."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.metrics import roc_auc_score
from statsmodels.discrete.conditional_models import ConditionalLogit

from benchmarks.designs import within
from benchmarks.harness import in_parallel, options, peak_memory, processor_times, seed_of, show
from benchmarks.studies import widespread, with_metadata
from q2_robregcc import RobustLogContrastClassifier, RobustLogContrastCV, assess, validate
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


def without_effect(design: str, kind: str, seed: int) -> dict:
    """Subjects whose levels follow the taxa, or three real cohorts with their own biases and case shares."""
    random = np.random.default_rng(seed)
    if design == "within":
        counts, outcomes, groups = followed(30, 3, 20, 0.0, random)
        outcome, given = outcomes[kind], {"groups": groups}
    else:
        table, cohorts = widespread("crohn", 40).to_numpy(float), np.repeat(np.arange(3), 50)
        shares = table[random.choice(len(table), 150, False)] * random.lognormal(0, 1, (3, 40))[cohorts]
        counts = random.multinomial(5000, shares / shares.sum(axis=1, keepdims=True))
        outcome, given = (random.random(150) < np.array([0.2, 0.5, 0.8])[cohorts]) * 1, {"cohorts": cohorts}
    model = KINDS[kind](within=design == "within", random_state=seed).fit(counts, outcome, **given)
    alone, beside = ((each <= RATE).any() for each in (model.marginal_qvalues_, model.coef_qvalues_))
    result = assess(model, counts, outcome, **given, resamples=0, outer_folds=3)
    return {
        "design": f"{design}, {kind}",
        "names on its own": alone,
        "beside": beside,
        "either": alone | beside,
        "p ≤ 0.05": result.p_value <= 0.05,
        "predicts": result.verdict == "predicts",
    }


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


def covers(size: int, seed: int) -> float:
    """The share of 250 new studies whose interval holds the model's AUC in the population."""
    counts, outcomes, _ = followed(250 * size + 150, 1, 10, 0.7, np.random.default_rng(seed))
    model = RobustLogContrastClassifier().fit(counts[:150], outcomes["classes"][:150])
    counts, labels = counts[150:], outcomes["classes"][150:]
    truth = roc_auc_score(labels, model.predict_proba(counts)[:, 1])
    parts = np.split(np.arange(labels.size), 250)
    areas = pd.DataFrame([validate(model, counts[rows], labels[rows]).measures.loc["auc"] for rows in parts])
    return ((areas["lower"] <= truth) & (truth <= areas["upper"])).mean()


def main() -> None:
    given = options(__doc__, 60)
    seeds = [seed_of(given.seed, k) for k in range(4 * given.replicates)]
    limits = in_parallel(conditional_ratio, [(2,), (3,), (5,), (10,)], 1)
    show("Against conditional logistic regression", pd.DataFrame(limits).set_index("size"), 4)
    found = pd.DataFrame(in_parallel(planted, zip(seeds[: given.replicates]), given.jobs)).mean()
    show("The planted design (false share ≤ 0.12, power ≥ 0.85)", found, 3)
    studies = [
        ("tumour", "tissue", "subject"),
        ("crc", "study_condition", "studyID"),
        ("ibd-cohorts", "ibd", "cohort"),
    ]
    areas = pd.Series(in_parallel(real, studies, given.jobs), [study[0] for study in studies])
    show("Pairs in order (≥ 0.86), and mean AUC in held-out cohorts (≥ 0.795 and 0.70)", areas, 3)
    cells = [("within", "numbers"), ("within", "classes"), ("cohorts", "classes")]
    tasks = [(*cell, seed) for cell in cells for seed in seeds]
    alarms = pd.DataFrame(in_parallel(without_effect, tasks, given.jobs)).set_index("design").astype(float)
    show("With no effect: shares of the studies (≤ 0.07)", alarms.groupby("design").mean(), 3)
    tasks = [(size, seed) for size in (40, 200) for seed in seeds[:2]]
    shares = np.reshape(in_parallel(covers, tasks, given.jobs), (2, 2)).mean(axis=1)
    show("How often validate's interval covers the AUC, by samples (≥ 0.92)", pd.Series(shares, [40, 200]), 3)
    costs = in_parallel(cost, [(kind, subjects) for kind in KINDS for subjects in (50, 200, 2000)], 1)
    ratios = pd.DataFrame([costs[2] / costs[1], costs[5] / costs[4]], list(KINDS), ["time", "memory"])
    show("2,000 subjects ÷ 200 (≤ 15)", ratios, 1)


if __name__ == "__main__":
    main()
