"""Today's results against those of release 0.1.0. Mend the code if these fail, never the file."""

from pathlib import Path

import numpy as np
import pytest

from tests.released.results import ASSESSMENTS, FITS, assess_results, fit_results

pytestmark = pytest.mark.filterwarnings("ignore::q2_robregcc.StudyWarning")

# The permutation test of release 0.1.0 used the plain mean error, which a few outliers could decide.
CORRECTED = ("p_value", "null_ratios")


@pytest.fixture(scope="module")
def golden():
    with np.load(Path(__file__).with_name("golden-0.1.0.npz")) as stored:
        return dict(stored)


def assert_golden(results, golden, case):
    key = "/".join(case)
    expected = np.split(golden[key], np.cumsum(golden[f"{key}/sizes"])[:-1])
    for (name, value), released in zip(results.items(), expected, strict=True):
        if name not in CORRECTED:
            np.testing.assert_allclose(np.ravel(value), released, rtol=1e-8, atol=1e-8, err_msg=name)


@pytest.mark.parametrize("case", FITS, ids="-".join)
def test_fits_and_predictions(case, golden):
    assert_golden(fit_results(*case, noise="normal"), golden, case)


# Release 0.1.0 gave the calibrated refit ten folds, whatever number was asked for. In this one case its
# result also depends on R-CV having had three, a pairing that can no longer be asked for.
MIXED_FOLDS = ("counts", "elastic-net", "calibrated")


@pytest.mark.parametrize("case", [case for case in ASSESSMENTS if case != MIXED_FOLDS], ids="-".join)
def test_assessments(case, golden):
    folds = 10 if case[-1] == "calibrated" else 3
    assert_golden(assess_results(*case, noise="normal", folds=folds), golden, case)
