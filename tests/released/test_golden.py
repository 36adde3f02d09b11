"""Today's results against those of release 0.1.0. Mend the code if these fail, never the file."""

from pathlib import Path

import numpy as np
import pytest

from tests.released.results import ASSESSMENTS, FITS, assess_results, fit_results

pytestmark = pytest.mark.filterwarnings("ignore::q2_robregcc.StudyWarning")


@pytest.fixture(scope="module")
def golden():
    with np.load(Path(__file__).with_name("golden.npz")) as stored:
        return dict(stored)


def assert_golden(results, golden, case):
    key = "/".join(case)
    expected = np.split(golden[key], np.cumsum(golden[f"{key}/sizes"])[:-1])
    for (name, value), released in zip(results.items(), expected, strict=True):
        np.testing.assert_allclose(np.ravel(value), released, rtol=1e-8, atol=1e-8, err_msg=name)


@pytest.mark.parametrize("case", FITS, ids="-".join)
def test_fits_and_predictions(case, golden):
    assert_golden(fit_results(*case), golden, case)


@pytest.mark.parametrize("case", ASSESSMENTS, ids="-".join)
def test_assessments(case, golden):
    assert_golden(assess_results(*case), golden, case)
