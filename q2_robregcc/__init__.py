"""Robust log-contrast regression, classification and survival analysis on microbiome compositions."""

from q2_robregcc._version import __version__ as __version__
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
