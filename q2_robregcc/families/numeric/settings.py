"""The regressors' own parameters, checked."""

from dataclasses import dataclass, replace

from q2_robregcc.families.numeric.published.penalties import ROBUST_PENALTIES
from q2_robregcc.families.settings import Settings, check_choice, check_share
from q2_robregcc.notices import Notice
from q2_robregcc.records.layouts import CURVES
from q2_robregcc.records.model import CRITERION, CROSS_VALIDATION, FIXED

DEFAULT_MIXING, DEFAULT_LEVEL = 0.95, 0.05


@dataclass(frozen=True, kw_only=True)
class NumericSettings(Settings):
    penalty: str
    mixing: float
    refit: str
    log_outcome: bool
    strength: float | None = None
    noise: str = "auto"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("penalty", self.penalty, (*ROBUST_PENALTIES, "non-robust"))
        check_choice("refit", self.refit, ("calibrated", "two-stage", "none"))
        check_choice("noise", self.noise, ("auto", "normal"))
        check_share("mixing", self.mixing, 1.0)
        if self.strength is not None:
            check_share("strength", self.strength, 1.0)
        published = {
            "penalty": self.penalty not in ("adaptive", "non-robust"),
            "mixing": self.mixing != DEFAULT_MIXING,
            "refit": self.refit != "calibrated",
        }
        for name in filter(published.get, published if self.shape == CURVES else ()):
            raise ValueError(
                f"--p-{name} {getattr(self, name)} ({name}) belongs to the published procedure, which fits a "
                "log-contrast and takes no part in --p-shape curves (shape='curves'). Leave one of them out."
            )
        if self.max_features is not None and self.refit != "calibrated":
            raise ValueError(
                f"--p-refit {self.refit} (refit={self.refit!r}) reports the published coefficients, "
                "which --p-max-features (max_features) would replace by a signature. Leave one of them out."
            )

    @property
    def tuning(self) -> str:
        if self.folds is not None:
            return CROSS_VALIDATION
        return CRITERION if self.strength is None else FIXED

    def non_robust(self) -> "NumericSettings":
        return replace(self, penalty="non-robust")

    def for_prediction(self) -> "NumericSettings":
        return replace(self, noise="normal")

    def idle_notices(self) -> list[Notice]:
        """For each setting that was changed but cannot affect the reported model, what to do instead."""
        calibrated, robust = self.refit == "calibrated", self.penalty != "non-robust"
        published = "use --p-refit none (refit='none')"
        notices = []
        if self.mixing != DEFAULT_MIXING and not robust:
            notices.append(
                Notice(
                    "idle-setting",
                    "--p-mixing (mixing) has no effect on the non-robust penalty, which is a plain lasso. "
                    "Choose another --p-penalty to mix in a ridge.",
                )
            )
        elif self.mixing != DEFAULT_MIXING and calibrated:
            notices.append(
                Notice(
                    "idle-setting",
                    "--p-mixing (mixing) shapes the published procedure's solution (`penalized`), not the "
                    f"reported coefficients. To report that solution, {published}.",
                    advice=None if self.max_features else {"refit": "none"},
                )
            )
        if self.strength is not None and self.refit == "two-stage":
            notices.append(
                Notice(
                    "idle-setting",
                    "The strength sets the penalised solution only: the two-stage refit chooses the final "
                    "features itself. For the coefficients at this strength, read `penalized` or "
                    f"{published}.",
                    advice={"refit": "none"},
                )
            )
        if self.rule == "1se" and self.refit == "two-stage":
            notices.append(
                Notice(
                    "idle-setting",
                    "The 1se rule sets the penalised solution only: the two-stage refit chooses the final "
                    "features itself. For a shorter list, use --p-refit calibrated (refit='calibrated').",
                    advice={"refit": "calibrated"},
                )
            )
        for flag, changed in (
            ("--p-outlier-level (outlier_level)", self.outlier_level != DEFAULT_LEVEL),
            ("--p-noise (noise)", self.noise != "auto" and not calibrated),
        ):
            if changed and not (calibrated and robust):
                needed = "a robust --p-penalty" if calibrated else "--p-refit calibrated (refit='calibrated')"
                notices.append(
                    Notice(
                        "idle-setting",
                        f"{flag} does not change which samples are flagged here. It needs {needed}.",
                    )
                )
        return notices
