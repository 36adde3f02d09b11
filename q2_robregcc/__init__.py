"""Robust log-contrast regression, classification and survival analysis on microbiome compositions."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from q2_robregcc._version import __version__ as __version__

__all__ = [
    "CovariateScorer",
    "RobustLogContrast",
    "RobustLogContrastCV",
    "RobustLogContrastClassifier",
    "RobustLogContrastCox",
    "StudyWarning",
    "assess",
    "check_samples",
    "screen",
    "validate",
]

if TYPE_CHECKING:
    from q2_robregcc.estimators import (
        CovariateScorer,
        RobustLogContrast,
        RobustLogContrastClassifier,
        RobustLogContrastCox,
        RobustLogContrastCV,
        StudyWarning,
        assess,
        check_samples,
        screen,
        validate,
    )


def __getattr__(name: str) -> Any:
    # Every `qiime` command imports this package, so numba and scikit-learn load on first use only.
    if name in __all__:
        return getattr(import_module("q2_robregcc.estimators"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
