"""What a numeric fit tells its user about its samples and its path."""

from typing import Any

import numpy as np

from q2_robregcc.families.numeric.procedure import NumericFit
from q2_robregcc.families.numeric.published.tuning import Tuned
from q2_robregcc.families.recording import doubtful_notices
from q2_robregcc.notices import NOTE, ROUTINE, Notice
from q2_robregcc.study.study import Study, pick
from q2_robregcc.study.wording import count, listing

_MANY_FLAGGED = 0.15


def fit_notices(study: Study, fit: NumericFit, tuned: Tuned | None, settings: dict[str, Any]) -> list[Notice]:
    return _sample_notices(study, fit, settings) + (
        _path_notices(study, fit, tuned, settings) if tuned else []
    )


def _sample_notices(study: Study, fit: NumericFit, settings: dict[str, Any]) -> list[Notice]:
    verdict, doubt = fit.refit.verdict, "with a large residual that falls short of an outlier"
    notices = doubtful_notices(study, fit.refit.used, verdict.outliers, doubt)
    if (
        settings["penalty"] == "non-robust"
        and (far := verdict.normal_p_values <= settings["outlier_level"]).any()
    ):
        notices.append(
            Notice(
                "steered",
                f"The non-robust fit flags nothing, and is steered by {count(far.sum(), 'sample')} far from "
                f"it: {listing(pick(study.sample_ids, np.flatnonzero(far)), 10)}. Compare with a robust "
                "penalty.",
                NOTE,
                {"penalty": "adaptive"},
            )
        )
    if verdict.outliers.mean() > _MANY_FLAGGED:
        notices.append(
            Notice(
                "many-flagged",
                f"{verdict.outliers.mean():.0%} of the samples are flagged. So many may mean a batch, a "
                "missing covariate or heavy-tailed noise rather than single errors: look for what they share "
                "before dropping them.",
                NOTE,
            )
        )
    return notices


def _path_notices(study: Study, fit: NumericFit, tuned: Tuned, settings: dict[str, Any]) -> list[Notice]:
    notices, features = [], slice(fit.problem.p)
    if (units := study.sampling.count) < settings.get("folds", 0):
        kind = study.sampling.noun
        notices.append(
            Notice(
                "fewer-folds",
                f"With {units} {kind}, cross-validation used {units} folds, not {settings['folds']}.",
                ROUTINE,
            )
        )
    if (path := fit.refit.path) is None:
        missed = fit.refit.coefficients[features].any() or settings["refit"] == "none"
        if tuned.curve and missed and not tuned.path.coefficients[tuned.chosen, features].any():
            notices.append(
                Notice(
                    "rcv-empty",
                    "R-CV chose a penalty that selects no feature. It compares scales, not predictions, so "
                    "that is no evidence against a signal: go by the calibrated refit, and by `assess`.",
                    NOTE,
                )
            )
        return notices
    if settings["penalty"] in ("hard-ridge", "elastic-net"):
        notices.append(
            Notice(
                "idle-setting",
                f"The {settings['penalty']} penalty shapes the published procedure's solution (`penalized`), "
                "and only tells the calibrated refit which samples to start without. To report that "
                "solution, use --p-refit none (refit='none').",
                NOTE,
                None if settings.get("max_features") else {"refit": "none"},
            )
        )
    elif settings.get("random_state"):
        notices.append(
            Notice(
                "idle-setting",
                "--p-random-state (random_state) does not change the reported model, since the calibrated "
                "refit is not random. To see how stable the model is, use `assess`, whose resamples it "
                "seeds.",
                NOTE,
            )
        )
    if not np.array_equal(path.coefficients[path.chosen] != 0, path.coefficients[path.minimum] != 0):
        return notices
    kept = count(np.count_nonzero(path.coefficients[path.chosen]), "feature")
    if settings.get("rule") == "1se" and path.coefficients[path.chosen].any():
        notices.append(
            Notice(
                "idle-setting",
                f"The 1se rule keeps the same {kept} as the minimum. For a shorter list, give `robust-fit` a "
                f"--p-strength (strength) above {path.strengths[path.chosen]:.2g}.",
                NOTE,
            )
        )
    if settings.get("strength") is not None and fit.refit.kind == "sparse":
        notices.append(
            Notice(
                "idle-setting",
                f"At this strength the elastic net holds {count(path.candidates[path.chosen], 'feature')}, "
                f"and pruning leaves the same {kept} as by default. For an unpruned solution, use --p-refit "
                "none (refit='none').",
                NOTE,
                None if settings.get("max_features") else {"refit": "none"},
            )
        )
    return notices
