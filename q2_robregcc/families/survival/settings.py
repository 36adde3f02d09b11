"""The Cox model's parameters, checked."""

from dataclasses import dataclass
from typing import Any

from q2_robregcc.families.settings import TunedSettings


@dataclass(frozen=True, kw_only=True)
class SurvivalSettings(TunedSettings):
    time: str = "time"
    event: str = "event"
    event_value: Any = None

    @property
    def reading(self) -> dict[str, Any]:
        return super().reading | {name: getattr(self, name) for name in ("time", "event", "event_value")}
