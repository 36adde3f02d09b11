"""What each release pickled still loads and works. Mend the code if these fail, never the files."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from q2_robregcc import plots
from tests.released import designs

pytestmark = pytest.mark.filterwarnings("ignore::q2_robregcc.StudyWarning")


@cache
def pickled(version):
    return pd.read_pickle(Path(__file__).with_name(f"pickles-{version}.pkl.gz"))


@pytest.fixture(params=["0.1.0", "0.2.0", "0.3.0"])
def stored(request):
    return pickled(request.param)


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


@pytest.mark.parametrize("design", designs.DESIGNS)
@pytest.mark.parametrize("family", designs.ESTIMATORS)
def test_every_family_and_design_predicts_and_makes_its_pages(family, design, tmp_path):
    stored, new = pickled("0.3.0")["designs"][family, design], designs.make_study(family, design, seed=1)
    estimator, released = stored["estimator"], stored["prediction"]
    now = estimator.predict_table(new["X"], new["covariates"])
    pd.testing.assert_frame_equal(
        *(pd.DataFrame({"value": each.values, **each.columns}) for each in (now, released)), rtol=1e-9
    )
    plots.write_report(tmp_path, estimator.to_model(), stored["assessment"])
    assert stored["assessment"].outcome in (tmp_path / "index.html").read_text(encoding="utf-8")
    plots.write_validation(tmp_path, estimator.to_model(), stored["validation"])
    assert "96" in (tmp_path / "index.html").read_text(encoding="utf-8")
