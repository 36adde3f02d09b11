"""Survival: lost events and real studies beside Coxnet, shuffled records, cost, and intervals."""

from argparse import Namespace
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from sklearn.model_selection import KFold

from benchmarks.clinical import our_interval, peer_interval, planted_covariate
from benchmarks.curves import any_flag
from benchmarks.designs import lost_events
from benchmarks.harness import in_parallel, parts_of, processor_times, seed_of, show
from benchmarks.studies import centred_log_ratios, with_metadata, zero_rich_study
from q2_robregcc import RobustLogContrastCox, assess
from q2_robregcc.records.summaries import summary
from q2_robregcc.stats.survival import concordance

STUDIES = ("icu", "hct", "drido")
RECORD = ["time", "event"]


def ratios_of(table: np.ndarray) -> np.ndarray:
    return centred_log_ratios(table / table[table > 0].min())


def structured(records: pd.DataFrame) -> np.ndarray:
    return np.rec.fromarrays(
        [records["event"].to_numpy(bool), records["time"].to_numpy(float)], names="event,time"
    )


def coxnet(ratios: np.ndarray, records: pd.DataFrame, mixing: float = 0.5) -> np.ndarray:
    """scikit-survival's coefficients, by the partial likelihood that ten held-out folds add."""
    from sksurv.linear_model import CoxnetSurvivalAnalysis

    y, order = structured(records), np.argsort(-records["time"].to_numpy(), kind="stable")
    whole = CoxnetSurvivalAnalysis(l1_ratio=mixing, n_alphas=30, alpha_min_ratio=0.03).fit(ratios, y)

    def likelihood(rows: np.ndarray, path: np.ndarray) -> np.ndarray:
        risks, times = ratios[rows] @ path, y["time"][rows]
        at_risk = np.logaddexp.accumulate(risks)[np.searchsorted(-times, -times, "right") - 1]
        return (risks - at_risk)[y["event"][rows]].sum(axis=0)

    gains = np.zeros(whole.alphas_.size)
    for train, _ in KFold(10, shuffle=True, random_state=0).split(ratios):
        path = (
            CoxnetSurvivalAnalysis(l1_ratio=mixing, alphas=whole.alphas_).fit(ratios[train], y[train]).coef_
        )
        path = path[:, np.minimum(np.arange(gains.size), path.shape[1] - 1)]
        gains += likelihood(order, path) - likelihood(order[np.isin(order, train)], path)
    return whole.coef_[:, gains.argmax()]


def planted(name: str, fault: str, seed: int) -> dict[str, float]:
    table, records, risks = lost_events(name, fault != "clean", seed, anywhere=fault == "at random")
    model, ratios = RobustLogContrastCox().fit(table[:200], records[RECORD]), ratios_of(table)
    return {
        "risk error": np.std(model.predict(table[200:]) - risks[200:]) / 1.5,
        "Coxnet's": np.std(ratios[200:] @ coxnet(ratios[:200], records) - risks[200:]) / 1.5,
        "found of 10": model.outliers_[records["lost"]].sum(),
        "false flags": model.outliers_[~records["lost"]].sum(),
        "any false flag": model.outliers_[~records["lost"]].any(),
    }


def lost(given: Namespace) -> None:
    rows = {}
    for name in ("crohn", "crc"):
        for fault in ("clean", "riskiest", "at random"):
            tasks = [(name, fault, seed_of(given.seed, k)) for k in range(given.replicates)]
            rows[name, fault] = pd.DataFrame(in_parallel(planted, tasks, given.jobs)).mean()
    title = "Lost events (clean: ≤ 1.1 × Coxnet's error, any flag ≤ 0.1; riskiest: error ≤ 0.5, ≥ 6 found)"
    show(title, pd.DataFrame(rows).T, 3)
    for shape in ("linear", "curves"):
        tasks = [
            ("survival", truth, seed_of(given.seed, 2, k), shape)
            for truth in ("linear", "curves")
            for k in range(given.replicates)
        ]
        flags = np.mean(in_parallel(any_flag, tasks, given.jobs))
        print(f"Any flag among sound records whose hazard the model sees only in part, {shape}: {flags:.2f}")


def survival_study(name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The table of the features seen in a tenth of the samples, and the metadata."""
    table, metadata = with_metadata(name)
    kept = metadata[RECORD].notna().all(axis=1) & (metadata.get("baseline", "yes") == "yes")
    return table.loc[kept, (table[kept] > 0).mean() >= 0.1], metadata[kept]


def concordances(name: str) -> np.ndarray:
    """The mean over five folds, dealt by event: ours, then Coxnet's."""
    from sksurv.metrics import concordance_index_censored

    table, metadata = survival_study(name)
    records, ratios, scores = metadata[RECORD], ratios_of(table.to_numpy(float)), []
    folds = np.argsort(np.argsort(records["event"].to_numpy(), kind="stable")) % 5
    for test in folds == np.arange(5)[:, None]:
        risks = [RobustLogContrastCox().fit(table[~test], records[~test]).predict(table[test])]
        risks += [ratios[test] @ coxnet(ratios[~test], records[~test], mixing) for mixing in (0.5, 0.02)]
        y = structured(records[test])
        scores.append([concordance_index_censored(y["event"], y["time"], each)[0] for each in risks])
    return np.mean(scores, axis=0)


def real(given: Namespace) -> None:
    names = ["q2-robregcc", "Coxnet, 50% lasso", "2% lasso"]
    table = pd.DataFrame(in_parallel(concordances, zip(STUDIES), given.jobs), STUDIES, names)
    table.loc["mean"] = table.mean()
    show("Held-out concordance (mean ≥ 0.59)", table, 3)
    for name, covariate, subject in (("drido", "diet", "cage"), ("icu", "sofa", None)):
        table, metadata = survival_study(name)
        study = table, metadata[RECORD], metadata[[covariate]], metadata.get(subject)
        print(f"\n{name}, beside {covariate}: {summary(assess(RobustLogContrastCox(), *study, resamples=0))}")


def shuffled_study(name: str, seed: int) -> dict[str, bool]:
    (table, metadata), random = survival_study(name), np.random.default_rng(seed)
    table = table.iloc[random.permutation(len(table))[:200]]
    records = metadata[RECORD].iloc[random.permutation(len(metadata))[:200]].set_axis(table.index)
    model = RobustLogContrastCox().fit(table, records)
    result = assess(model, table, records, resamples=0, outer_folds=3)
    alone, beside = (np.nanmin(each) <= 0.1 for each in (model.marginal_qvalues_, model.coef_qvalues_))
    return {
        "p ≤ 0.05": result.p_value <= 0.05,
        "predicts": result.verdict == "predicts",
        "named alone": alone,
        "beside the others": beside,
        "either": alone or beside,
        "any flag": model.outliers_.any(),
    }


def shuffled(given: Namespace) -> None:
    tasks = [
        (name, seed_of(given.seed, 1, place, k))
        for place, name in enumerate(STUDIES)
        for k in range(given.replicates)
    ]
    found = pd.DataFrame(in_parallel(shuffled_study, tasks, given.jobs), [name for name, _ in tasks])
    table = found.groupby(level=0, sort=False).mean()
    table.loc["all"] = found.mean()
    show("With shuffled records (p ≤ 0.05 in at most 0.07; a taxon named in at most 0.12)", table, 3)


def cost(given: Namespace) -> None:
    ratios = {}
    for name in ("crohn", "crc"):
        for faulty in (False, True):
            times = []
            for seed in range(3):
                table, records, _ = lost_events(name, faulty, seed)
                ours = partial(RobustLogContrastCox().fit, table[:200], records[RECORD])
                times.append(processor_times(ours, partial(coxnet, ratios_of(table)[:200], records)))
            own, peer = np.sum(times, axis=0)
            ratios[f"200 × {table.shape[1]}", "faulty" if faulty else "clean"] = own / peer
    show("A tuned fit's time ÷ cross-validated Coxnet's (≤ 1, and ≤ 0.5)", pd.Series(ratios))
    works = []
    for samples in (200, 2000):
        counts, signal = zero_rich_study(samples, 100, 0, 0)
        times = np.random.default_rng(0).exponential(np.exp(-signal / signal.std()))
        records = pd.DataFrame({"time": np.minimum(times, 2), "event": times < 2})
        works.append(partial(RobustLogContrastCox().fit, counts, records))
    small, large = processor_times(*works)
    print(f"2,000 samples ÷ 200 (≤ 15): {large / small:.1f}")


def both_intervals(kind: str, ratio: float, share: float, seed: int) -> dict[str, float]:
    table, records = planted_covariate(kind, ratio, share, seed)
    (ours, low, high), (theirs, lower, upper) = (
        our_interval(kind, table, records),
        peer_interval(kind, records),
    )
    return {
        "covers": low <= np.log(ratio) <= high,
        "statsmodels covers": lower <= np.log(ratio) <= upper,
        "width ÷ its": (high - low) / (upper - lower),
        "log ratio": ours,
        "its log ratio": theirs,
    }


def covariates(given: Namespace) -> None:
    rows, ratios = {}, (0.2, 1, 5)
    cells = [*product(("Cox", "logistic"), ratios, (0.15, 0.5)), *product(["matched"], ratios, [0.5])]
    for place, cell in enumerate(cells):
        tasks = [(*cell, seed_of(given.seed, 3, place, k)) for k in range(6 * given.replicates)]
        found = pd.DataFrame(in_parallel(both_intervals, tasks, given.jobs))
        rows[cell] = pd.concat([found.iloc[:, :2].mean(), found.iloc[:, 2:].median()])
    table = pd.DataFrame(rows).T.rename_axis(["model", "ratio", "share"])
    show(
        "A covariate's 95% interval (covers 0.92 to 0.98; median width 0.8 to 1.2 of statsmodels')", table, 3
    )
    show("Over each model's cells", table.groupby("model").mean().iloc[:, :3], 3)


def paired_concordance(signal: float, seed: int) -> bool:
    """Whether the held-out interval within 100 pairs holds the fit's concordance in 2,000 others."""
    table, records = planted_covariate("Cox", 1, 0.5, seed, signal, 4200)
    model, pairs = RobustLogContrastCox(folds=3, within=True), np.arange(4200) // 2
    study = table[:200], records[RECORD][:200], None, pairs[:200]
    found = assess(model, *study, permutations=0, resamples=0).concordance.own
    risks = model.fit(*study).predict(table[200:])
    truth = concordance(*records[RECORD][200:].to_numpy().T, risks, pairs[200:], pairs[200:]).estimate
    return found.lower <= truth <= found.upper


def fixed_concordance(signal: float, count: int, seed: int) -> float:
    """How often it does so for a fixed score, in 1,000 studies. The truth is that of all their pairs."""
    records = planted_covariate("Cox", 1, 0.5, seed, signal, 2000 * count)[1][[*RECORD, "score"]].to_numpy()
    pairs = np.arange(count).repeat(2)
    found = np.array([concordance(*each.T, pairs, pairs) for each in np.split(records, 1000)])
    truth = found[:, 0].mean()
    return np.mean((found[:, 1] <= truth) & (truth <= found[:, 2]))


def pairs(given: Namespace) -> None:
    cells = list(product((0.5, 1.5), (30, 100)))
    found = in_parallel(fixed_concordance, [(*cell, given.seed) for cell in cells], given.jobs)
    rows = {
        (signal, f"{count} pairs, a fixed score"): each
        for (signal, count), each in zip(cells, found, strict=True)
    }
    for place, signal in enumerate((0.5, 1.5)):
        tasks = [(signal, seed_of(given.seed, 4, place, k)) for k in range(given.replicates)]
        rows[signal, "100 pairs, held out by assess"] = np.mean(
            in_parallel(paired_concordance, tasks, given.jobs)
        )
    show(
        "Coverage of the concordance within pairs, by the log hazard's SD (0.92 to 0.98)", pd.Series(rows), 3
    )


if __name__ == "__main__":
    parts_of(__doc__, 50, lost, real, shuffled, cost, covariates, pairs)
