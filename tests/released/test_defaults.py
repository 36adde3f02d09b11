"""Today's default results against those of release 0.2.0. Mend the code if these fail, never the file."""

from pathlib import Path

import numpy as np
import pytest

from tests.released.defaults import CASES

pytestmark = pytest.mark.filterwarnings("ignore::q2_robregcc.StudyWarning")


@pytest.fixture(scope="module")
def golden():
    with np.load(Path(__file__).with_name("golden-0.2.0.npz")) as stored:
        return dict(stored)


@pytest.mark.parametrize("case", CASES)
def test_the_results_are_the_released_ones(case, golden):
    # A fit to classes stops at a tolerance, so another BLAS can end it a step sooner.
    tolerance = 1e-5 if "classes" in case else 1e-7
    for name, value in CASES[case]().items():
        value, released = np.asarray(value, float), golden[f"{case}/{name}"]
        if name == "p_value":
            # Other shuffles may be drawn. A sequential p-value's log has an SD of about 1/√20.
            np.testing.assert_allclose(np.log(value), np.log(released), atol=0.7, err_msg=name)
        else:
            np.testing.assert_allclose(value, released, rtol=tolerance, atol=tolerance, err_msg=name)
