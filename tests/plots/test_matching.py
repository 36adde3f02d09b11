"""A report refuses the assessment of another analysis."""

from dataclasses import replace

import pandas as pd
import pytest

from q2_robregcc.plots import write_report
from q2_robregcc.plots.frame.matching import check_assessment

CHANGES = {
    "outcome is .* and 'bmi'": lambda a: {"outcome": "bmi"},
    "subject is None": lambda a: {
        "sampling": replace(a.sampling, subjects=pd.Series(name="infant", dtype=object))
    },
    r"covariates .*\['age'\]": lambda a: {"covariates": ("age",)},
    "penalty is 'adaptive' in the model and 'hard-ridge'": lambda a: {
        "settings": {**a.settings, "penalty": "hard-ridge"}
    },
    r"1 sample \('sample01'\)": lambda a: {"samples": a.samples.iloc[1:]},
    r"1 feature \('feature01'\)": lambda a: {"features": a.features.iloc[1:]},
    "different values": lambda a: {"samples": a.samples.assign(observed=a.samples["observed"] + 0.01)},
    "coefficients differ": lambda a: {"features": a.features.assign(coefficient=0.0)},
}


@pytest.mark.parametrize("message", CHANGES)
def test_the_difference_is_named_and_nothing_is_written(tmp_path, model, assessment, message):
    with pytest.raises(ValueError, match=f"not of this model: .*{message}"):
        write_report(tmp_path, model, replace(assessment, **CHANGES[message](assessment)))
    assert not list(tmp_path.iterdir())


def test_a_fit_without_cross_validation_is_another_procedure(fit, assessment):
    with pytest.raises(ValueError, match="only the assessment chose its penalty by cross-validation"):
        check_assessment(fit(), assessment)


def test_order_and_samples_left_out_of_both_make_no_difference(model, assessment):
    samples = assessment.samples.reindex(["left out", *assessment.samples.index[::-1]])
    check_assessment(model, replace(assessment, samples=samples, features=assessment.features.iloc[::-1]))
