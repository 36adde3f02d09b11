"""The permutation test keeps its level and finds a weak signal, for every family and design."""

from itertools import product

import numpy as np
import pytest

from benchmarks.levels.shuffling import DESIGNS, ESTIMATORS, planted
from q2_robregcc.evaluation.permutation_test import permutation_test


@pytest.mark.parametrize(("taxa", "least", "most"), [(0, 0.0, 0.12), (2, 0.35, 1.0)])
def test_the_share_of_studies_that_pass(data_dir, taxa, least, most):
    """The bounds are three standard errors from 5%, and from the benchmark's 51%."""
    passed = []
    for seed, (kind, design, _) in enumerate(product(ESTIMATORS, DESIGNS, range(3))):
        result = permutation_test(*planted(kind, design, taxa, seed), 19, [seed])
        passed.append(result.p_value <= 0.05)
        assert passed[-1] == (result.ratio < result.null_ratios.min() - 1e-3)
    assert least < np.mean(passed) <= most
