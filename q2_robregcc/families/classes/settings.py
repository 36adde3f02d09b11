"""The classifier's parameters, checked."""

from dataclasses import dataclass, replace

from q2_robregcc.families.settings import Settings, check_choice, check_share
from q2_robregcc.families.signature import check_rule


@dataclass(frozen=True, kw_only=True)
class ClassSettings(Settings):
    folds: int = 10
    mixing: float | None = None
    robust: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_rule(self)
        check_choice("robust", self.robust, (True, False))
        if self.mixing is not None:
            check_share("mixing", self.mixing, 1)

    def non_robust(self) -> "ClassSettings":
        return replace(self, robust=False)
