"""What each release pickled still loads and works. Mend the code if these fail, never the files."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from q2_robregcc import plots

pytestmark = pytest.mark.filterwarnings("ignore::q2_robregcc.StudyWarning")


@pytest.fixture(scope="module", params=["0.1.0", "0.2.0"])
def stored(request):
    return pd.read_pickle(Path(__file__).with_name(f"pickles-{request.param}.pkl.gz"))


def test_the_estimators_predict_what_they_did(stored):
    table, _, covariates, _ = stored["arguments"]
    for name, estimator in stored["estimators"].items():
        predicted, released = estimator.predict(table, covariates), stored["predictions"][name]
        if name == "classes":
            assert list(predicted) == list(released)
        else:
            np.testing.assert_allclose(predicted, released, rtol=1e-10)


def test_the_estimators_can_be_cloned_and_fitted_again(stored):
    for name in ("tuned", "restored", "fixed"):
        estimator = stored["estimators"][name]
        assert np.corrcoef(clone(estimator).fit(*stored["arguments"]).coef_, estimator.coef_)[0, 1] > 0.5


def test_the_results_make_their_reports(stored, tmp_path):
    plots.write_report(tmp_path, stored["estimators"]["tuned"].to_model(), stored["assessment"])
    assert "feature01" in (tmp_path / "index.html").read_text(encoding="utf-8")
    if "screening" in stored:
        plots.write_screen_report(tmp_path, stored["screening"])
        assert stored["gain"] == stored["assessment"].gain
        np.testing.assert_array_equal(stored["prediction"].values, stored["predictions"]["tuned"])
