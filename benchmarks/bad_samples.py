"""Acting on bad samples: spills of every size, flags in sound studies, setting aside, and reagents."""

import io
from argparse import Namespace
from contextlib import redirect_stderr, redirect_stdout

import numpy as np
import pandas as pd

from benchmarks.checks import sound_study, with_swaps
from benchmarks.harness import in_parallel, parts_of, seed_of, show
from benchmarks.sound_studies import SOUND, counted, shares_of
from benchmarks.studies import centred_log_ratios, whole_table, with_metadata
from q2_robregcc import check_samples
from q2_robregcc.model import Model
from q2_robregcc.records.taxa import named_taxa


def with_mixtures(
    table: pd.DataFrame, subjects: pd.Series, share: float, seed: int, spills: int = 20
) -> tuple[pd.DataFrame, pd.Series]:
    """The table with some samples redrawn from a mixture with another subject's, and each one's source.

    Among proportions, what is added is counted in units of the sample's smallest value.
    """
    random = np.random.default_rng(seed)
    values = table.to_numpy(float, copy=True)
    totals = values.sum(axis=1)
    shares = values / totals[:, None]
    targets, sources = random.choice(len(table), (2, spills), replace=False)
    while (subjects.to_numpy()[targets] == subjects.to_numpy()[sources]).any():
        targets, sources = random.choice(len(table), (2, spills), replace=False)
    whole = (values == np.rint(values)).all()
    for target, source in zip(targets, sources, strict=True):
        own = (1 - share) * shares[target]
        if whole:
            values[target] = random.multinomial(totals[target], own + share * shares[source])
        else:
            read = shares[target][own > 0].min()
            values[target] = totals[target] * (own + read * random.poisson(share * shares[source] / read))
    return pd.DataFrame(values, table.index, table.columns), pd.Series(
        table.index[sources], table.index[targets]
    )


def mixed(given: Namespace) -> None:
    rows = {}
    for name, column in (("twins-plates", "person"), ("crc", None), ("hmp2", "participant_id")):
        table, metadata = with_metadata(name)
        table = table[:600]
        subjects = metadata[column][:600] if column else table.index.to_series()
        for share in (0.02, 0.05, 0.2, 0.5):
            tasks = [(table, subjects, share, seed_of(given.seed, k)) for k in range(given.replicates)]
            rows[name, f"{share:.0%}"] = np.mean(in_parallel(_mixtures_found, tasks, given.jobs))
    found = pd.Series(rows).unstack()[["2%", "5%", "20%", "50%"]]
    show("Mixed samples found with their source, of 20 (hmp2: its first 600 samples)", found, 1)


def _mixtures_found(table: pd.DataFrame, subjects: pd.Series, share: float, seed: int) -> int:
    planted, sources = with_mixtures(table, subjects, share, seed)
    return (check_samples(planted, subjects).samples["source"][sources.index] == sources).sum()


def sound(given: Namespace) -> None:
    studies = 8 * given.replicates
    tasks = [(name, seed_of(given.seed, j, k)) for j, name in enumerate(SOUND) for k in range(studies)]
    flagged = np.reshape(in_parallel(any_flag, tasks, given.jobs), (len(SOUND), -1)).mean(axis=1)
    show(f"Sound studies with any flag, % of {studies}", pd.Series(100 * flagged, list(SOUND)), 1)


def any_flag(design: str, seed: int) -> bool:
    return not check_samples(*SOUND[design](seed)).flagged.empty


# The kind of outcome, the number of exchanges, and the number and the share of the spills.
FAULTS = {
    "a number; 2 exchanges, 8 spills of 30%": ("number", 2, 8, 0.3),
    "a number; 4 exchanges, 12 spills of 50%": ("number", 4, 12, 0.5),
    "classes; 2 exchanges, 8 spills of 30%": ("classes", 2, 8, 0.3),
}


def set_aside(given: Namespace) -> None:
    rows = {}
    for name, faults in FAULTS.items():
        tasks = [(*faults, seed_of(given.seed, k)) for k in range(2 * given.replicates)]
        studies = pd.concat(in_parallel(_three_pipelines, tasks, given.jobs))
        rows[name] = studies.groupby(level=0, sort=False).mean()
    title = "The pipeline on 120 samples with faults, against its result without them"
    show(f"{title} (means of {2 * given.replicates})", pd.concat(rows), 3)


def _three_pipelines(outcome: str, exchanges: int, spills: int, share: float, seed: int) -> pd.DataFrame:
    """Each subject has three samples, and six common taxa set the outcome. A swapped tube has another's.

    The error is on 120 further samples: mean absolute for a number, and the Brier score for classes.
    """
    import qiime2
    from qiime2.plugins.robregcc import actions

    random = np.random.default_rng(seed)
    table, subjects = sound_study(seed, 80, 3, 200, depth=3e4)
    signal = centred_log_ratios(table[(table > 0).sum().nlargest(6).index].to_numpy(float)) @ np.tile(
        [1, -1], 3
    )
    truth = pd.Series(signal / signal.std() + random.normal(0, 0.3, 240), table.index)
    values = truth if outcome == "number" else truth.gt(truth.median()).map({True: "case", False: "control"})
    metadata = qiime2.Metadata(pd.DataFrame({"y": values, "subject": subjects})[:120].rename_axis("id"))

    clean = table[:120]
    faulty, _ = with_mixtures(clean, subjects[:120], share, seed, spills)
    _, swapped = with_swaps(subjects[:120], exchanges, seed)
    faulty.loc[swapped] = faulty.loc[swapped[::-1]].to_numpy()

    def artifact(counts: pd.DataFrame) -> qiime2.Artifact:
        return qiime2.Artifact.import_data("FeatureTable[Frequency]", counts.astype(float))

    pipeline = actions.regress if outcome == "number" else actions.classify
    quick = {"permutations": 0, "resamples": 0, "outer_folds": 2}
    rows = {}
    lists = {}
    for name, counts, keep in (("clean", clean, True), ("default", faulty, False), ("kept", faulty, True)):
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
            model = pipeline(
                artifact(counts), metadata, "y", subject="subject", keep_flagged=keep, **quick
            ).model
            predicted = actions.predict(model, artifact(table[120:])).predictions.view(pd.DataFrame)
        if outcome == "number":
            error = (predicted["prediction"] - truth[120:]).abs().mean()
        else:
            error = ((predicted["probability_case"] - (values[120:] == "case")) ** 2).mean()
        fitted = model.view(Model)
        lists[name] = set(named_taxa(fitted)["feature"]), set(fitted.features.query("coefficient != 0").index)
        rows[name] = {
            "samples": len(fitted.samples),
            "error": error,
            "gap in error": abs(error - rows.get("clean", {"error": error})["error"]),
            "taxa named": len(lists[name][0]),
            "named in only one": len(lists[name][0] ^ lists["clean"][0]),
            "selected in only one": len(lists[name][1] ^ lists["clean"][1]),
        }
    return pd.DataFrame(rows).T


def with_reagents(
    table: pd.DataFrame, blanks: int, odds: float, leak: float, seed: int
) -> tuple[pd.DataFrame, pd.Series]:
    """The table with ten reagent taxa as its last columns, and with blanks; and which rows are those.

    Every second sample has little DNA, and about these ``odds`` of a reagent read; the others have a
    twentieth of that. A share of each blank is a ``leak`` from one of the others.
    """
    random = np.random.default_rng(seed)
    shares = shares_of(table)
    rich = np.arange(len(table)) % 2 == 0
    kit = random.dirichlet(np.full(10, 1.5)) * random.lognormal(0, 0.4, (len(table) + blanks, 10))
    amounts = odds * random.lognormal(0, 1.2, len(table)) / np.where(rich, 20, 1)
    leaked = leak * shares[random.choice(np.flatnonzero(rich), blanks)]
    weights = np.c_[np.r_[shares, leaked], kit * np.r_[amounts, np.full(blanks, 1 - leak)][:, None]]
    counts = counted(weights, table.index.append(pd.Index([f"B{k}" for k in range(blanks)])), random)
    counts.iloc[-blanks:] = random.binomial(counts.iloc[-blanks:], 0.05)  # Blanks yield few reads.
    return counts, pd.Series(np.arange(len(counts)) >= len(table), counts.index)


def reagents(given: Namespace) -> None:
    tables = [whole_table(name) for name in ("crc", "tumour")]
    designs = [(blanks, odds, leak) for blanks in (3, 8) for odds in (0.05, 0.5) for leak in (0.1, 0.3)]
    designs.append((3, 0.05, 0.8))
    tasks = [
        (table.sample(60, random_state=k), *design, seed_of(given.seed, k))
        for design in designs
        for table in tables
        for k in range(given.replicates)
    ]
    results = np.reshape(in_parallel(_reagents_found, tasks, given.jobs), (len(designs), -1, 2)).mean(axis=1)
    index = pd.MultiIndex.from_tuples(designs, names=["blanks", "odds", "leak"])
    columns = ["reagent taxa left out, and so unnamed", "true taxa lost"]
    show("Ten reagent taxa in 60 samples of crc or tumour, %", pd.DataFrame(100 * results, index, columns), 1)


def _reagents_found(table: pd.DataFrame, blanks: int, odds: float, leak: float, seed: int) -> tuple:
    counts, marks = with_reagents(table, blanks, odds, leak, seed)
    found = counts.columns.isin(check_samples(counts, blanks=marks).reagents["feature"])
    modelled = ((counts[~marks] > 0).mean() >= 0.1).to_numpy()
    return found[-10:].mean(), found[:-10][modelled[:-10]].mean()


if __name__ == "__main__":
    parts_of(__doc__, 5, mixed, sound, set_aside, reagents)
