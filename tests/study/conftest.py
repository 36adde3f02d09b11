import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def counts():
    """40 samples × 12 features, a fifth of them zero, with singletons."""
    random = np.random.default_rng(0)
    values = np.ceil(random.lognormal(4, 1.5, (40, 12))) * (random.random((40, 12)) > 0.2)
    values[:, -1] = np.arange(40) % 2
    return pd.DataFrame(values, [f"S{i:02}" for i in range(40)], [f"F{j}" for j in range(12)])


@pytest.fixture
def outcome(counts):
    return pd.Series(np.random.default_rng(1).normal(25, 3, 40).round(2), counts.index, name="bmi")


@pytest.fixture
def covariates(counts):
    age = np.random.default_rng(2).integers(20, 70, 40).astype(float)
    return pd.DataFrame({"age": age, "diet": ["vegan", "omnivore", "keto", "omnivore"] * 10}, counts.index)
