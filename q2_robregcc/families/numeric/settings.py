"""The regressors' own parameters, checked."""

from dataclasses import dataclass

from q2_robregcc.families.numeric.published.penalties import ROBUST_PENALTIES
from q2_robregcc.families.settings import Settings, check_choice, check_share


@dataclass(frozen=True, kw_only=True)
class NumericSettings(Settings):
    penalty: str
    mixing: float
    refit: str
    log_outcome: bool
    strength: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("penalty", self.penalty, (*ROBUST_PENALTIES, "non-robust"))
        check_choice("refit", self.refit, ("calibrated", "two-stage", "none"))
        check_share("mixing", self.mixing, 1.0)
        if self.strength is not None:
            check_share("strength", self.strength, 1.0)
