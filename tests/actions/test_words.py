"""What the terminal advises and shows while it works."""

import io

import numpy as np
import pytest
from tqdm import tqdm

from q2_robregcc.families.numeric.outcome import suits_logs
from q2_robregcc.runtime import Tasks


def test_the_bar_never_goes_back_and_ends_full():
    bar = tqdm(total=4, file=io.StringIO())
    tasks = Tasks(1, bar)
    shown = []
    for more in (0, 0, 5, 0, 0, 0, 0, 0, 0):
        tasks.expect(more)
        tasks.map(abs, [1])
        shown.append(bar.n / bar.total)
    assert np.all(np.diff(shown) > 0)
    assert shown[-1] == pytest.approx(1)


def test_logs_are_advised_for_amounts_and_not_for_a_ph_or_a_score():
    random = np.random.default_rng(0)
    assert suits_logs(random.lognormal(3, 1, 80))
    assert not suits_logs(4 + random.exponential(0.6, 80))
    assert not suits_logs(random.poisson(1.5, 80).astype(float))
