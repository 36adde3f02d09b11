"""Survival: lost events and real studies beside Coxnet, and cost."""

from argparse import Namespace
from functools import partial

import numpy as np
import pandas as pd
from sklearn.model_selection import KFold

from benchmarks.designs import lost_events
from benchmarks.harness import in_parallel, parts_of, processor_times, seed_of, show
from benchmarks.studies import centred_log_ratios, with_metadata, zero_rich_study
from q2_robregcc import RobustLogContrastCox, assess
from q2_robregcc.records.summaries import summary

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
    }


def lost(given: Namespace) -> None:
    rows = {}
    for name in ("crohn", "crc"):
        for fault in ("clean", "riskiest", "at random"):
            tasks = [(name, fault, seed_of(given.seed, k)) for k in range(given.replicates)]
            rows[name, fault] = pd.DataFrame(in_parallel(planted, tasks, given.jobs)).mean()
    title = "Lost events (clean: ≤ 1.1 × Coxnet's error; riskiest: error ≤ 0.5, ≥ 6 found)"
    show(title, pd.DataFrame(rows).T, 3)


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


if __name__ == "__main__":
    parts_of(__doc__, 50, lost, real, cost)
