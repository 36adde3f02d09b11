"""Each family's study, read from the arguments of ``fit`` and its estimator's parameters."""

from functools import partial

from q2_robregcc import RobustLogContrastClassifier, RobustLogContrastCox, RobustLogContrastCV
from q2_robregcc.study.request import Request


def _read(kind, X, y, covariates=None, subjects=None, cohorts=None, baseline=None, **parameters):
    settings = kind._family.settings.read(kind(**parameters).get_params())
    return kind._family.read(Request(X, y, covariates, subjects, cohorts, baseline), settings)


read_numeric_study = partial(_read, RobustLogContrastCV)
read_class_study = partial(_read, RobustLogContrastClassifier)
read_survival_study = partial(_read, RobustLogContrastCox)
