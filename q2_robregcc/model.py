"""A fitted model, its assessment and its validation, as the reference names them."""

from q2_robregcc.records.model import Assessment, Model
from q2_robregcc.records.sharing import without_samples
from q2_robregcc.records.validation import Validation

__all__ = ["Assessment", "Model", "Validation", "without_samples"]
