import numpy as np
import pandas as pd
import pytest

from q2_robregcc import screen


@pytest.fixture(scope="session")
def panel():
    """Outcome k of the first six follows the ratio of F(2k) to F(2k + 1), and is far off in sample S00."""
    random, ids = np.random.default_rng(0), [f"S{row:02}" for row in range(80)]
    logs = random.standard_normal((80, 20))
    linked = logs[:, 0:12:2] - logs[:, 1:12:2] + 0.3 * random.standard_normal((80, 6))
    linked[0] += 8
    outcomes = pd.DataFrame(np.c_[linked, random.standard_normal((80, 6))], ids).add_prefix("m")
    outcomes["m1"] = np.exp(outcomes["m1"])
    outcomes.iloc[60:, 2] = np.nan
    outcomes = outcomes.assign(
        zeros=np.maximum(logs[:, 12] - logs[:, 13], 0), constant=1.0, empty=np.nan, words=["low", "high"] * 40
    )
    return pd.DataFrame(np.exp(logs), ids).add_prefix("F"), outcomes


@pytest.fixture(scope="session")
def screening(panel):
    with pytest.warns(UserWarning, match="Could not screen 3 outcomes"):
        return screen(*panel)
