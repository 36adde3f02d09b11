"""Does the procedure predict, is that more than chance, and which findings are stable?"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pandas as pd

from q2_robregcc._version import __version__
from q2_robregcc.evaluation.advice import design_notices, one_subject, vetted
from q2_robregcc.evaluation.confounding import find_suspects, gain_again, metadata_columns, run_checks
from q2_robregcc.evaluation.constants import ASSESSING
from q2_robregcc.evaluation.groupings import SUBJECT_NAME, Grouping, Suspects
from q2_robregcc.evaluation.held_out import (
    Splitter,
    accuracy_by_size,
    against_nothing,
    at_each_size,
    cross_validate,
    measure_gain,
)
from q2_robregcc.evaluation.permutation_test import permutation_test, units_needed
from q2_robregcc.evaluation.ranks import choose_rank
from q2_robregcc.evaluation.stability import feature_stability, outlier_frequency, refit_resample
from q2_robregcc.evaluation.units import with_found_units
from q2_robregcc.families.base import Family, read_request
from q2_robregcc.families.settings import BRIEF, Settings, check_count, check_size
from q2_robregcc.notices import once_each
from q2_robregcc.records.model import Assessment
from q2_robregcc.records.summaries import check_notices, too_few_notice
from q2_robregcc.records.verdict import (
    COLUMN,
    Check,
    Gain,
    looks_real,
    over_best_baseline,
)
from q2_robregcc.runtime import NOT_CONVERGED, Tasks, one_blas_thread, progress_bar
from q2_robregcc.study.request import Request
from q2_robregcc.study.study import Study

_FOLDS, _PERMUTATIONS, _RESAMPLES = range(3)  # Each kind of task has its own stream of seeds.


@dataclass(frozen=True)
class Effort:
    permutations: int
    resamples: int
    outer_folds: int

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            check_count(name, value, 2 if name == "outer_folds" else 0)


def assess_study(
    family: Family,
    request: Request,
    settings: Settings,
    effort: Effort,
    stored: dict[str, Any],
    metadata: Any = None,
) -> Assessment:
    """``stored`` are the settings to record."""
    study = with_found_units(read_request(family, request, settings), settings, metadata)
    other_columns = metadata_columns(metadata, study)
    check_size(study, None if study.sampling.cohort else effort.outer_folds, "outer_folds")
    # Each fold chooses its own rank. The resamples keep this one, since they ask about its taxa.
    ranked = choose_rank(study, settings)
    whole = family.fit(ranked, replace(settings, shortcuts=BRIEF))
    keys, coefficients = [*study.outcome.strata, whole.design.remoteness], whole.predictor.leading
    notices, tuning = whole.notices(ranked), whole.tuning
    del whole  # Its design is the largest thing in memory.
    splitter = Splitter(keys, effort.outer_folds, ASSESSING.splits, [settings.random_state, _FOLDS])
    splits, needed = splitter.splits(study), units_needed(study)

    single = replace(settings, n_jobs=1, verbose=False, shortcuts=BRIEF)
    expected = (len(splits) + 1) * (int(splits[0].max()) + 1)
    with progress_bar(expected + effort.resamples, "Assessing", settings.verbose) as bar:
        tasks = Tasks(settings.n_jobs, bar)
        held_out = cross_validate(family, study, single, splits, tasks, partial(at_each_size, family, single))
        (plain,) = cross_validate(family, study, single.non_robust(), splits[:1], tasks)
        gain, sizes = measure_gain(study, held_out), accuracy_by_size(family, study, single, held_out[0])
        permutations, seed = 0 if needed else effort.permutations, [settings.random_state, _PERMUTATIONS]
        permuted = permutation_test(family, study, single, permutations, seed)
        checks = against_nothing(study, held_out, gain)
        lesser = over_best_baseline(gain, checks)
        with one_blas_thread():
            suspects = find_suspects(study, single, other_columns)
            advice = design_notices(family, study, suspects, other_columns)
            if not needed and looks_real(lesser, permuted.p_value, effort.permutations):
                measure = partial(
                    gain_again, family, single, replace(splitter, times=ASSESSING.check_splits), tasks
                )
                checks += [
                    check for check, _ in run_checks(family, study, suspects, held_out[0], lesser, measure)
                ]
        seeds = [[settings.random_state, _RESAMPLES, number] for number in range(effort.resamples)]
        resamples = tasks.map(partial(refit_resample, family, ranked, single, tuning), seeds)

    if not all(split.converged for split in (*held_out, plain)):
        notices += (NOT_CONVERGED,)
    said = check_notices(checks, gain, study.outcome.name, _unit_flag(study, checks, lesser, suspects))
    said += [too_few_notice(study.sampling.count, needed, study.sampling.unit)] if needed else []
    vet = partial(
        vetted, family=family, settings=settings, request=request, study=study, columns=other_columns
    )
    notices = one_subject(vet(once_each(notices, said, advice)))
    robust, folds = held_out[0], splits[0]
    scores = family.score(study, robust, plain)
    columns = scores.columns | {"fold": folds * 1.0, "outlier_frequency": outlier_frequency(study, resamples)}
    samples = pd.DataFrame(columns, study.rows).reindex(range(len(study.all_sample_ids)))
    return Assessment(
        **vars(scores.performance),
        version=__version__,
        settings=stored,
        outcome=study.outcome.name,
        sampling=study.sampling.without_samples(),
        covariates=tuple(study.covariate_coding.columns),
        gain_over_covariates=gain,
        splits=len(splits),
        checks=tuple(checks),
        p_value=permuted.p_value,
        tested_ratio=permuted.ratio,
        null_ratios=tuple(permuted.null_ratios.tolist()),
        samples=samples.set_axis(list(study.all_sample_ids)),
        features=feature_stability(ranked, coefficients, resamples),
        notices=notices,
        family=family.name,
        tuning=settings.tuning,
        sizes=sizes,
        units_needed=needed,
        fold_ranks=tuple(robust.ranks) if len(study.ranks) > 1 else (),
    )


def _unit_flag(study: Study, checks: list[Check], gain: Gain, suspects: Suspects | None) -> str | None:
    """The flag to advise for a column whose groups were held out: ``subject``, ``cluster`` or None.

    A cluster must hold the present units whole, so that advice cannot lead round in a circle.
    """
    held = [check for check in checks if check.kind == COLUMN]
    # Numbers that samples happen to share, such as days, are not advised unless they erase the gain.
    if held and not any(
        each.erases(gain) or each.reference is None or SUBJECT_NAME.search(each.column or "") for each in held
    ):
        return None
    if study.sampling.unit is None or suspects is None:
        return "subject"
    units = Grouping(None, study.sampling.units)
    columns = [check.column for check in held]
    nested = all(each.contains(units) for each in suspects.named if each.column in columns)
    return "cluster" if nested else None
