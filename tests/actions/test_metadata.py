"""The ways on that errors about metadata name, followed with flags and a file."""

import numpy as np
import pytest

from q2_robregcc.model import Model


def test_a_reference_level_keeps_a_label_that_may_be_missing(run, columns):
    metadata = columns.assign(diet=["ND", "HFD", "LFD"] * 20)
    flags = {"action": "robust_classify", "metadata": metadata, "outcome": "diet", "folds": 3}
    with pytest.raises(ValueError, match="may stand for a missing value"):
        run(**flags)
    model = run(**flags, reference_levels=["diet::ND"]).model.view(Model)
    assert list(model.class_names) == ["ND", "HFD", "LFD"]


def test_a_measured_value_that_looks_like_a_code_can_be_kept(fit_model, columns):
    first = np.arange(60) == 0
    with pytest.raises(ValueError, match=r"write it as 999\.01"):
        fit_model(metadata=columns.assign(outcome=columns["outcome"].mask(first, 999)))
    model = fit_model(metadata=columns.assign(outcome=columns["outcome"].mask(first, 999.01)))
    assert model.samples["outlier"].iloc[0]


def test_numbers_that_follow_no_line_can_be_levels_or_a_score(fit_model, columns):
    room = np.arange(60) % 4
    metadata = columns.assign(outcome=columns["outcome"] + 50 * (room % 2), room=room, room_score=room)
    with pytest.raises(ValueError, match="straight line"):
        fit_model(metadata=metadata, covariates=["room"])
    levels = fit_model(metadata=metadata, covariates=["room"], reference_levels=["room::0"])
    assert len(levels.covariate_coefficients) == 3
    assert len(fit_model(metadata=metadata, covariates=["room_score"]).covariate_coefficients) == 1


def test_the_event_can_be_named(plugin, counts, columns, as_table, as_metadata):
    study = as_table(counts), as_metadata(columns.assign(ok=1 * (np.arange(60) % 4 == 0))), "age", "ok"
    with pytest.raises(ValueError, match="--p-event-value"):
        plugin.actions["robust_cox"](*study)
    model = plugin.actions["robust_cox"](*study, event_value="0", folds=3).model.view(Model)
    assert model.samples["event"].sum() == 45


def test_a_visit_that_is_misspelt_or_unknown_is_no_later_visit(fit_model, columns):
    visits = ["baseline", "after"] * 29
    flags = {"subject": "host", "baseline": "visit::baseline"}
    with pytest.raises(ValueError, match="'baseline' and 'BL'"):
        fit_model(metadata=columns.assign(visit=[*visits, "BL", "after"]), **flags)
    model = fit_model(metadata=columns.assign(visit=[*visits, "baseline", "unknown"]), **flags)
    assert model.samples["observed"].count() == 29
