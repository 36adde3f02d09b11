import warnings

import pytest

from q2_robregcc import RobustLogContrastClassifier, StudyWarning
from q2_robregcc.simulate import simulate_classes


@pytest.fixture(scope="session")
def fit():
    def fit(X, y, covariates=None, groups=None, **parameters):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", StudyWarning)
            return RobustLogContrastClassifier(**parameters).fit(X, y, covariates, groups)

    return fit


@pytest.fixture(scope="session")
def separate():
    """Two classes far apart. The first four samples are mislabelled."""
    return simulate_classes(samples=80, features=25, outliers=4)


@pytest.fixture(scope="session")
def overlapping():
    return simulate_classes(samples=120, features=25, outliers=0, shift=2.0)


@pytest.fixture(scope="session")
def three():
    return simulate_classes(samples=120, features=25, outliers=3, shift=10.0, classes=3)
