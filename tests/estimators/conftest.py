import pytest

from q2_robregcc.simulate import simulate_study


@pytest.fixture(scope="session")
def simulation():
    return simulate_study(100, 40, outliers=8, random_state=1)


@pytest.fixture
def study(simulation):
    """A table without zeros, and an outcome whose first eight samples are outliers."""
    return simulation.table.to_numpy(copy=True), simulation.truth["outcome"].to_numpy(copy=True)
