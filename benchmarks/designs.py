"""Planted designs: public tables with a known answer put into them."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from benchmarks.studies import centred_log_ratios, data_file, whole_table, with_metadata

SPIKED_TABLES = ("crohn", "metabolites-kim", "hmp2", "crc")
SPIKED_FORMS = ("null", "grown", "shallow")
SUBJECTS = {"hmp2": "participant_id", "uc-calprotectin": "subject"}


whole = cache(whole_table)
_described = cache(with_metadata)


@cache
def _shares(name: str) -> pd.DataFrame:
    table = whole(name)
    table = table[table.sum(axis=1) > 0]
    return table.div(table.sum(axis=1), axis=0)


def spiked(
    table_name: str, form: str, seed: int, depth_sd: float = 0.5, fold: float = 4, smaller: int = 60
) -> tuple[pd.DataFrame, np.ndarray, list[str]]:
    """Counts (samples × features), each sample's group (0 or 1), and the taxa that grew.

    120 samples are dealt into two groups, the second the ``smaller``, and their reads redrawn at log-normal
    depths around 3,000.
    ``null``: no more. ``grown``: in group 1, six of the 30 commonest taxa (by mean share) first grow
    by ``fold``. ``shallow``: group 1 has a quarter of the depth.
    """
    if form not in SPIKED_FORMS:
        raise ValueError(f"form is one of {', '.join(SPIKED_FORMS)}, but got {form!r}.")
    random, table = np.random.default_rng(seed), _shares(table_name)
    dealt = table.iloc[random.choice(len(table), 120, replace=False)]
    shares, groups = dealt.to_numpy(copy=True), np.repeat([0, 1], [120 - smaller, smaller])
    depths = random.lognormal(np.log(3000), depth_sd, 120)
    grown = np.empty(0, int)
    if form == "grown":
        grown = random.choice(np.argsort(-shares.mean(axis=0), kind="stable")[:30], 6, replace=False)
        shares[np.ix_(groups == 1, grown)] *= fold
    elif form == "shallow":
        depths[groups == 1] /= 4
    counts = random.multinomial(np.rint(depths).astype(int), shares / shares.sum(axis=1, keepdims=True))
    return pd.DataFrame(counts, dealt.index, dealt.columns), groups, list(dealt.columns[grown])


def spiked_design(
    table_name: str, design: str, fold: float, seed: int
) -> tuple[pd.DataFrame, dict, list[str]]:
    """As ``spiked``, in another design: the counts, the other arguments of ``fit``, and the taxa that grew.

    ``classes``: six grow in the last of three classes, of 60, 40 and 20. ``by``: they grow in the cases of
    one of three groups, and two others in all cases. ``pairs`` and ``visits`` take the samples of 40 real
    subjects: the taxa grow in one sample of two, or in one arm at the second of three later visits.
    """
    random, table = np.random.default_rng(seed), _shares(table_name)
    rows, places = random.choice(len(table), 120, replace=False), np.arange(120)
    if design in ("pairs", "visits"):
        visits = 2 if design == "pairs" else 4
        owners = _described(table_name)[1].loc[table.index, SUBJECTS[table_name]]
        chosen = random.choice(
            owners.value_counts().loc[lambda each: each >= visits].index.sort_values(), 40, False
        )
        rows = np.concatenate(
            [random.choice(np.flatnonzero(owners == each), visits, False) for each in chosen]
        )
        subject, visit = np.divmod(np.arange(rows.size), visits)
    if design == "classes":
        given = {"y": np.searchsorted([60, 100], places, "right")}
        growing = given["y"] == 2
    elif design == "by":
        given = {"y": places % 2, "by": np.searchsorted([50, 90], places, "right")}
        growing = (given["y"] == 1) & (given["by"] == 0)
    elif design == "pairs":
        given = {"y": visit, "groups": subject}
        growing = visit == 1
    else:
        given = {"y": subject % 2, "groups": subject, "baseline": visit == 0, "visits": visit}
        growing = (subject % 2 == 1) & (visit == 2)
    shares = table.to_numpy()[rows]
    grown, everywhere = random.choice(np.argsort(-shares.mean(axis=0), kind="stable")[:30], (2, 6), False)
    shares[np.ix_(growing, grown)] *= fold
    if design == "by":
        shares[np.ix_(given["y"] == 1, everywhere[:2])] *= 4
    depths = np.rint(random.lognormal(np.log(3000), 0.5, rows.size)).astype(int)
    counts = random.multinomial(depths, shares / shares.sum(axis=1, keepdims=True))
    return pd.DataFrame(counts, columns=table.columns), given, list(table.columns[grown]) * (fold != 1)


def patchy(table_name: str, zeros: str, seed: int) -> tuple[pd.DataFrame, np.ndarray, str]:
    """As ``spiked``, with one of the ten most widespread taxa grown fourfold, and that taxon.

    It is missing from a further third of the samples: at ``random``, or for being too rare for the ``reads``.
    """
    random, table = np.random.default_rng(seed), _shares(table_name)
    dealt, groups = table.iloc[random.choice(len(table), 120, replace=False)], np.repeat([0, 1], 60)
    shares, depths = dealt.to_numpy(copy=True), np.rint(random.lognormal(np.log(3000), 0.5, 120)).astype(int)
    taxon = random.choice(np.argsort(-(shares * depths[:, None] > 5).sum(axis=0), kind="stable")[:10])
    shares[groups == 1, taxon] *= 4
    if zeros == "random":
        shares[random.random(120) < 1 / 3, taxon] = 0
    else:
        expected = (shares[:, taxon] * depths)[shares[:, taxon] > 0]
        shares[:, taxon] *= brentq(lambda scale: np.exp(-scale * expected).mean() - 1 / 3, 0, 1e3)
    counts = random.multinomial(depths, shares / shares.sum(axis=1, keepdims=True))
    return pd.DataFrame(counts, dealt.index, dealt.columns), groups, dealt.columns[taxon]


@cache
def _followed_subjects() -> tuple[pd.DataFrame, pd.Series]:
    table = whole_table("uc-calprotectin")
    metadata = pd.read_csv(data_file("uc-calprotectin") / "metadata.tsv", sep="\t", index_col=0)
    subjects = metadata.loc[table.index, "subject"]
    subjects = subjects[subjects.map(subjects.value_counts()) >= 3]
    table = table.loc[subjects.index]
    return table.loc[:, (table > 0).mean() >= 0.1], subjects


def within(seed: int) -> tuple[pd.DataFrame, np.ndarray, pd.Series, list[str], list[str]]:
    """Counts (samples × features), the outcome, the subjects, the four taxa that act and the four decoys.

    The samples are uc-calprotectin's, from subjects with three or more. A contrast of four taxa acts on the
    outcome, with an SD of 1 within subjects. The subject means of a contrast of four others go with the
    subjects' levels, with an SD of 2. Subject noise and sample noise have an SD of 1. The eight are drawn
    from the 30 taxa seen most often, and each four alternates in sign, starting with plus.
    """
    random, (table, subjects) = np.random.default_rng(seed), _followed_subjects()
    codes, ratios = pd.factorize(subjects)[0], centred_log_ratios(table.to_numpy(float))
    commonest = np.argsort(-(table.to_numpy() > 0).sum(axis=0), kind="stable")[:30]
    acting, decoys = random.choice(commonest, (2, 4), replace=False)

    def subject_means(values: np.ndarray) -> np.ndarray:
        return np.bincount(codes, values) / np.bincount(codes)

    signs = np.array([1.0, -1.0, 1.0, -1.0])
    signal, levels = ratios[:, acting] @ signs, subject_means(ratios[:, decoys] @ signs)
    signal /= (signal - subject_means(signal)[codes]).std()
    levels = 2 * levels / levels.std() + random.standard_normal(levels.size)
    outcome = signal + levels[codes] + random.standard_normal(codes.size)
    return table.copy(), outcome, subjects.copy(), list(table.columns[acting]), list(table.columns[decoys])


def lost_events(
    table_name: str, faulty: bool, seed: int, samples: int = 200, anywhere: bool = False
) -> tuple[np.ndarray, pd.DataFrame, np.ndarray]:
    """A whole table, the records of its first ``samples``, and everyone's true log hazard.

    Six of the twenty most variable taxa give a log hazard with an SD of 1.5. Times are exponential, and the
    study ends when a quarter are left. If ``faulty``, 10 of the 40 at highest risk are recorded as censored
    in its last fifth; the records' column ``lost`` marks them. With ``anywhere``, the 10 are drawn at
    random among all events.
    """
    random, table = np.random.default_rng(seed), _shares(table_name)
    table = whole(table_name).loc[table.index, (table > 0).mean() >= 0.1].to_numpy(float)
    table = table[random.permutation(len(table))]
    ratios = centred_log_ratios(table / table[table > 0].min())
    risks = ratios[:, random.choice(np.argsort(-ratios.var(axis=0))[:20], 6, replace=False)] @ np.tile(
        [1, -1], 3
    )
    risks = 1.5 * (risks - risks.mean()) / risks.std()
    times = random.exponential(np.exp(-risks[:samples]))
    end, lost = np.quantile(times, 0.75), np.zeros(samples, bool)
    among = np.flatnonzero(times <= end) if anywhere else np.argsort(-risks[:samples])[:40]
    lost[random.choice(among, 10 * faulty, replace=False)] = True
    records = {"time": np.where(lost, end * random.uniform(0.8, 1, samples), np.minimum(times, end))}
    return table, pd.DataFrame(records | {"event": (times <= end) & ~lost, "lost": lost}), risks
