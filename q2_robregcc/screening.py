"""The result of a screen, as the reference names it."""

from q2_robregcc.records.screening import Screening

__all__ = ["Screening"]
