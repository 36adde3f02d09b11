"""The scikit-learn estimators, and the assessment of their findings."""

from q2_robregcc.checks.procedure import check_samples
from q2_robregcc.estimators.assessment import assess, screen
from q2_robregcc.estimators.classifier import RobustLogContrastClassifier
from q2_robregcc.estimators.regressors import RobustLogContrast, RobustLogContrastCV
from q2_robregcc.estimators.scoring import CovariateScorer
from q2_robregcc.estimators.survival import RobustLogContrastCox
from q2_robregcc.estimators.validation import validate
from q2_robregcc.runtime import StudyWarning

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
