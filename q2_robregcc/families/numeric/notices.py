"""What a numeric fit tells its user about its samples and its path."""

from typing import Any

import numpy as np

from q2_robregcc.families.numeric.procedure import NumericFit
from q2_robregcc.families.numeric.published.tuning import Tuned
from q2_robregcc.study import Study
from q2_robregcc.study.wording import count, listing

_MANY_FLAGGED = 0.15


def fit_notices(study: Study, fit: NumericFit, tuned: Tuned | None, settings: dict[str, Any]) -> list[str]:
    return _sample_notices(study, fit, settings) + (
        _path_notices(study, fit, tuned, settings) if tuned else []
    )


def _sample_notices(study: Study, fit: NumericFit, settings: dict[str, Any]) -> list[str]:
    verdict, notices = fit.refit.verdict, []

    def named(chosen: np.ndarray) -> str:
        return listing([study.sample_ids[row] for row in np.flatnonzero(chosen)], 10)

    if (doubtful := ~fit.refit.used & ~verdict.outliers).any():
        notices.append(
            f"The final coefficients {'also ' if verdict.outliers.any() else ''}leave out "
            f"{count(doubtful.sum(), 'sample')} with a large residual that falls short of an outlier: "
            f"{named(doubtful)}."
        )
    if (
        settings["penalty"] == "non-robust"
        and (far := verdict.normal_p_values <= settings["outlier_level"]).any()
    ):
        notices.append(
            f"The non-robust fit flags nothing, and is steered by {count(far.sum(), 'sample')} far from it: "
            f"{named(far)}. Compare with a robust penalty."
        )
    if verdict.outliers.mean() > _MANY_FLAGGED:
        notices.append(
            f"{verdict.outliers.mean():.0%} of the samples are flagged. So many may mean a batch, a missing "
            "covariate or heavy-tailed noise rather than single errors: look for what they share before "
            "dropping them."
        )
    return notices


def _path_notices(study: Study, fit: NumericFit, tuned: Tuned, settings: dict[str, Any]) -> list[str]:
    notices, features = [], slice(fit.problem.p)
    if (units := study.sampling.count) < settings.get("folds", 0):
        kind = study.sampling.noun
        notices.append(f"With {units} {kind}, cross-validation used {units} folds, not {settings['folds']}.")
    if (path := fit.refit.path) is None:
        missed = fit.refit.coefficients[features].any() or settings["refit"] == "none"
        if tuned.curve and missed and not tuned.path.coefficients[tuned.chosen, features].any():
            notices.append(
                "R-CV chose a penalty that selects no feature. It compares scales, not predictions, so that "
                "is no evidence against a signal: go by the calibrated refit, and by `assess`."
            )
        return notices
    if settings["penalty"] in ("hard-ridge", "elastic-net"):
        notices.append(
            f"The {settings['penalty']} penalty shapes the published procedure's solution (`penalized`), and "
            "only tells the calibrated refit which samples to start without. To report that solution, use "
            "--p-refit none (refit='none')."
        )
    elif settings.get("random_state"):
        notices.append(
            "--p-random-state (random_state) does not change the reported model, since the calibrated refit "
            "is not random. To see how stable the model is, use `assess`, whose resamples it seeds."
        )
    if not np.array_equal(path.coefficients[path.chosen] != 0, path.coefficients[path.minimum] != 0):
        return notices
    kept = count(np.count_nonzero(path.coefficients[path.chosen]), "feature")
    if settings.get("rule") == "1se" and path.coefficients[path.chosen].any():
        notices.append(
            f"The 1se rule keeps the same {kept} as the minimum. For a shorter list, give `robust-fit` a "
            f"--p-strength (strength) above {path.strengths[path.chosen]:.2g}."
        )
    if settings.get("strength") is not None and fit.refit.kind == "sparse":
        notices.append(
            f"At this strength the elastic net holds {count(path.candidates[path.chosen], 'feature')}, and "
            f"pruning leaves the same {kept} as by default. For an unpruned solution, use --p-refit none "
            "(refit='none')."
        )
    return notices
