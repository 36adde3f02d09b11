"""Today's results against their golden values. Mend the code if these fail; see ``golden`` to correct one."""

import numpy as np
import pytest

from tests.released.designs import VERDICTS
from tests.released.golden import CASES, HERE, agree, computed, golden, read, tolerance

pytestmark = pytest.mark.filterwarnings("ignore::q2_robregcc.StudyWarning")


@pytest.mark.parametrize("case", CASES)
def test_every_result_has_its_golden_value(case):
    results = computed(case)
    assert results.keys() == {key for key in golden() if key.rpartition("/")[0] == case}
    for key, value in results.items():
        within = tolerance(key)
        np.testing.assert_allclose(value, golden()[key], rtol=within, atol=within, err_msg=key)


def test_the_third_release_moved_only_what_it_corrected():
    """Those were labels from a distant class, and the shuffles of the permutation test."""
    before, after = (read(HERE / f"golden-{version}.npz") for version in ("0.2.0", "0.3.0"))
    moved = {key for key in before if not agree(before[key], after[key], tolerance(key))}
    cases = {key.partition("/")[0] for key in moved if not key.endswith("/p_value")}
    assert cases == {"three classes", "assessment, two classes", "assessment, three classes"}


def test_the_pinned_verdicts_and_p_values_could_move_either_way():
    for family in ("numbers", "classes", "survival"):
        with_signal, without = f"{family} by design, plain, assessment", f"{family} by design, no signal"
        assert golden()[f"{with_signal}/verdict"] == VERDICTS.index("predicts")
        assert golden()[f"{without}/verdict"] != VERDICTS.index("predicts")
        assert golden()[f"{with_signal}/p_value"] < golden()[f"{without}/p_value"]
