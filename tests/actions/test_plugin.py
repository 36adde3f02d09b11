import inspect
import subprocess
import sys
from pathlib import Path

import pytest
from qiime2.sdk import PluginManager
from qiime2.sdk.usage import ExecutionUsage

from q2_robregcc import RobustLogContrast, RobustLogContrastCox, RobustLogContrastCV, assess, check_samples
from q2_robregcc.simulate import simulate_study

ACTIONS = PluginManager().plugins["robregcc"].actions
FIXTURE = Path(__file__).parents[1] / "fixtures" / "format-1" / "model.qza"


# The two that hand predictions to q2-sample-classifier have no example. test_names.py runs them.
@pytest.mark.parametrize("name", sorted(ACTIONS.keys() - {"confusion_matrix", "scatterplot"}))
def test_usage_examples(name):
    assert ACTIONS[name].examples
    for example in ACTIONS[name].examples.values():
        example(ExecutionUsage())


@pytest.mark.parametrize(
    ("action", "counterparts"),
    [
        ("robust_fit", [RobustLogContrast]),
        ("robust_cv", [RobustLogContrastCV]),
        ("assess", [RobustLogContrastCV, assess]),
        ("regress", [RobustLogContrastCV, assess]),
        ("robust_cox", [RobustLogContrastCox]),
        ("check_samples", [check_samples]),
        ("simulate", [simulate_study]),
    ],
)
def test_parameters_and_defaults_equal_pythons(action, counterparts):
    theirs = {
        name: parameter.default
        for counterpart in counterparts
        for name, parameter in inspect.signature(counterpart).parameters.items()
        if name not in ("verbose", "model", "X", "y")
        and name not in ("groups", "clusters", "cohorts", "periods", "baseline", "visits", "by", "load")
        and name not in ("covariates", "taxonomy", "metadata")
    }
    ours = {
        name: spec.default
        for name, spec in ACTIONS[action].signature.parameters.items()
        if name
        not in (
            "metadata",
            "outcome",
            "subject",
            "cluster",
            "cohort",
            "period",
            "by",
            "load",
            "ignore_columns",
            "show_columns",
            "covariates",
            "constraint_rank",
            "outcome_type",
            "classes",
            "survival",
            "skip_checks",
            "keep_flagged",
            "baseline",
        )
    }
    # The actions name these columns as they do an outcome's, and `robust-cox` tunes the rest by itself.
    for name in (
        "time",
        "event",
        "event_value",
        "blanks",
        *(("mixing", "robust") if action == "robust_cox" else ()),
    ):
        ours.pop(name, None), theirs.pop(name, None)
    assert ours == theirs


def test_a_stored_model_is_an_estimator_and_loading_the_plugin_spares_altair():
    """In a fresh interpreter, since what matters is what has been imported."""
    script = (
        f"import sys, qiime2; model = qiime2.Artifact.load({str(FIXTURE)!r})\n"
        "from q2_robregcc import RobustLogContrastCV\n"
        "print(len(model.view(RobustLogContrastCV).coef_), 'q2_robregcc.plots' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == ["24", "False"]
