import json

import numpy as np
import pytest

from tests.snapshot.results import CASES, FILE, computed


@pytest.mark.filterwarnings("ignore::q2_robregcc.StudyWarning")
@pytest.mark.parametrize("case", CASES)
def test_these_libraries_give_the_numbers_of_the_snapshot(case):
    stored = json.loads(FILE.read_text(encoding="utf-8"))
    for name, values in computed(case).items():
        # The folds of curves are solved coarsely, and the later splits behind a gain in single precision.
        tolerance = 2e-3 if "curves" in name or "gain" in name else 1e-5
        np.testing.assert_allclose(values, stored[name], rtol=tolerance, atol=tolerance, err_msg=name)
