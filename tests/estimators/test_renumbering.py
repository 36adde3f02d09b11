"""Features that were numbered anew stop a prediction, and those that keep their numbers do not."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.renumbering import by_abundance, by_appearance, stops
from benchmarks.studies import with_metadata
from q2_robregcc import RobustLogContrastCV, validate

pytestmark = pytest.mark.filterwarnings("ignore::q2_robregcc.StudyWarning")


@pytest.mark.parametrize("form", ["ASV{}", "OTU_{}", "Otu{:04}", "Zotu{}", "{}"])
def test_the_renumbered_case(cases_dir, form):
    def read(name):
        return pd.read_csv(cases_dir / "renumbered-asvs" / f"{name}.tsv", sep="\t", index_col=0)

    table, same, anew = (
        read(name).T.rename(columns=lambda each: form.format(int(each[3:]))).sort_index(axis=1)
        for name in ("table", "table-new-same", "table-new")
    )
    y = read("metadata-new")["y"]
    model = RobustLogContrastCV().fit(table, read("metadata")["y"])
    assert np.abs(model.predict(same) - y).mean() == pytest.approx(0.44, abs=0.03)
    assert np.isfinite(model.predict(table)).all()
    assert np.abs(model.with_same_ids().predict(anew) - y).mean() > 1.67
    np.testing.assert_allclose(model.predict(anew.to_numpy()), model.with_same_ids().predict(anew))
    for use in (model.predict, lambda new: validate(model, new, y)):
        with pytest.raises(ValueError, match=r"numbered anew.*--p-rank.*sequence.*--p-same-ids"):
            use(anew)


@pytest.mark.parametrize("order", [by_abundance, by_appearance])
@pytest.mark.parametrize(("name", "column"), [("crc", "studyID"), ("body-sites", "original_env_package")])
def test_another_cohort_or_site_stops_only_if_numbered_anew(data_dir, name, column, order):
    table, metadata = with_metadata(name)
    whole = table.to_numpy(float)
    whole = whole[:, order(whole)]
    for rows in metadata.groupby(column).indices.values():
        old = np.delete(whole, rows, axis=0)
        run = whole[rows]
        assert not stops(old, run)
        assert not stops(old, whole)
        assert stops(old[:, order(old)], run[:, order(run)])
        # Samples that were removed after the numbering leave it in no exact order.
        assert stops(old[:, by_abundance(old)], run[::2, by_abundance(run)])


def test_features_with_no_pattern_are_seldom_stopped():
    random = np.random.default_rng(0)
    stopped = 0
    for _ in range(150):
        features = random.choice([8, 15, 40])
        logs = random.normal(5, 1, features) + random.normal(0, 1, (60 + random.choice([1, 5, 60]), features))
        whole = random.poisson(np.exp(logs)).astype(float)
        whole = whole[:, by_abundance(whole)]
        stopped += stops(whole[:60], whole[60:])
    assert stopped <= 1
