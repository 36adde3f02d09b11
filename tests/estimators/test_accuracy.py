"""Seeded slices of the benchmarks, with room for their sampling error.."""

import numpy as np
import pytest

from benchmarks import real_studies, simulation
from benchmarks.studies import real_study
from q2_robregcc import RobustLogContrastCV
from q2_robregcc.simulate import simulate_study

CELLS = [(8, 0, 100, 0), (6, 0, 100, 20), (8, 1, 100, 20), (6, 0, 300, 30), (8, 1, 300, 30)]
# What the authors' R package finds in sCD14: positions in the table from 1, and coefficients' signs.
ALWAYS_SHIFTED = [54, 66, 89, 101, 106]
SIGNS = {
    "g_Subdoligranulum": 1,
    "f_Lachnospiraceae_g_Incertae_Sedis": 1,
    "g_Collinsella": -1,
    "f_Lachnospiraceae_g_unclassified": -1,
}


def test_a_slice_of_the_papers_simulation():
    scores = simulation.run(CELLS, 8, [*simulation.PENALTIES, "nonrobust", "calibrated"])
    means = scores.mean()
    assert simulation.mistakes(scores, "calibrated").mean() <= 0.6
    assert means["calibrated_er"] <= 0.6 and means["calibrated_false_features"] <= 2
    # The published means of these cells, and half as much again.
    for method, mistakes, error in [
        ("adaptive", 0.79, 0.91),
        ("hard_ridge", 1.19, 0.90),
        ("elastic_net", 5.48, 1.11),
    ]:
        assert simulation.mistakes(scores, method).mean() <= 1.5 * mistakes + 1
        assert means[f"{method}_er"] <= 1.5 * error
        assert means[f"{method}_er"] < means["nonrobust_er"]


def test_the_simulation_is_the_papers():
    study = simulate_study(4000, 30, outliers=40, shift=6, leveraged=True)
    truth, logs = study.truth, np.log(study.table.to_numpy()[20:])
    noise = np.sqrt(np.mean(truth["true_mean"] ** 2)) / 3
    np.testing.assert_allclose(np.corrcoef(logs.T)[0, 1:4], [0.5, 0.25, 0.125], atol=0.05)
    np.testing.assert_allclose(logs.mean(axis=0), [np.log(15)] * 5 + [0] * 25, atol=0.07)
    np.testing.assert_allclose(truth["true_shift"].abs().iloc[[0, 39, 40]], np.array([7, 6, 0]) * noise)
    assert (truth["outcome"] - truth["true_mean"] - truth["true_shift"]).std() == pytest.approx(
        noise, rel=0.05
    )
    assert (
        study.table.iloc[0, 10] == study.table.iloc[:, 10].max()
        and study.table.iloc[0, 11] == study.table.iloc[:, 11].min()
    )


@pytest.mark.usefixtures("data_dir")
def test_scd14_agrees_with_the_paper_in_most_seeds():
    table, outcome, _ = real_study("scd14")
    published = {"refit": "none", "pseudocount": 0.5}
    models = [RobustLogContrastCV(random_state=seed, **published).fit(table, outcome) for seed in range(20)]
    rows, columns = np.array(ALWAYS_SHIFTED) - 1, table.columns.get_indexer(list(SIGNS))
    assert sum(model.mean_shift_[rows].all() for model in models) > 10
    assert (
        sum((np.sign(model.penalized_coef_[columns]) == list(SIGNS.values())).all() for model in models) > 10
    )


@pytest.mark.usefixtures("data_dir")
def test_swapped_labels_cost_far_less_than_the_lassos_on_ecam():
    pytest.importorskip("biom")
    table, outcome, _ = real_study("ecam")
    ours, lasso = real_studies.held_out_errors(table.to_numpy(), outcome, swapped=True, seed=0)
    assert ours < 0.8 * lasso
