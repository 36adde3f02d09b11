"""Today's default results against those of release 0.2.0. Mend the code if these fail, never the file."""

from pathlib import Path

import numpy as np
import pytest

from tests.released.defaults import CASES

pytestmark = pytest.mark.filterwarnings("ignore::q2_robregcc.StudyWarning")

# Release 0.2.0 missed labels from a distant class, and let them flatten its probabilities. Where such a label
# is now flagged, these results must still be the same.
UNMOVED = (
    "sample_weights_",
    "strength_",
    "baseline_error",
    "nonrobust_error",
    "folds",
    "selection_frequency",
)
CORRECTED = ("three classes", "assessment, two classes", "assessment, three classes")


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
        if case in CORRECTED and name not in UNMOVED:
            if name == "gain":
                assert value[0] == pytest.approx(released[0], abs=0.02)
            elif name == "coef_":  # Only the calibration's slope differs.
                unit = np.linalg.norm(released) / np.linalg.norm(value)
                np.testing.assert_allclose(value * unit, released, atol=tolerance)
            elif name == "outliers_":
                assert not released.any() and list(np.flatnonzero(value)) == [0]
        elif name == "p_value":
            # Other shuffles may be drawn. A sequential p-value's log has an SD of about 1/√20.
            np.testing.assert_allclose(np.log(value), np.log(released), atol=0.7, err_msg=name)
        else:
            np.testing.assert_allclose(value, released, rtol=tolerance, atol=tolerance, err_msg=name)
