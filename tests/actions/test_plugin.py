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


def python(script):
    """A fresh interpreter, since what matters is what has been imported. The conftest may alias qiime2."""
    setup = f"import runpy, sys; runpy.run_path({str(Path(__file__).parents[1] / 'conftest.py')!r})\n"
    return subprocess.check_output([sys.executable, "-c", setup + script], text=True).split()


@pytest.mark.parametrize("name", ACTIONS)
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
        and name not in ("groups", "cohorts", "baseline", "covariates", "taxonomy", "metadata")
    }
    ours = {
        name: spec.default
        for name, spec in ACTIONS[action].signature.parameters.items()
        if name
        not in (
            "metadata",
            "outcome",
            "subject",
            "cohort",
            "covariates",
            "constraint_rank",
            "outcome_type",
            "classes",
            "survival",
            "skip_checks",
            "baseline",
        )
    }
    # The actions name these columns as they do an outcome's, and `robust-cox` tunes the rest by itself.
    for name in ("time", "event", "event_value", *(("mixing", "robust") if action == "robust_cox" else ())):
        ours.pop(name, None), theirs.pop(name, None)
    assert ours == theirs


def test_loading_the_plugin_imports_nothing_heavy():
    added = python(
        "import qiime2.plugin, q2_types.feature_data, q2_types.feature_table, q2_types.sample_data\n"
        "before = set(sys.modules)\n"
        "import q2_robregcc.plugin_setup\n"
        "print(*set(sys.modules) - before)"
    )
    assert "q2_robregcc.actions.fits" in added
    assert not {"numba", "sklearn", "altair", "jinja2", "joblib", "q2_robregcc.estimators"} & set(added)


@pytest.mark.parametrize("order", [(0, 1), (1, 0), (2, 0, 1)])
def test_a_model_is_an_estimator_in_any_order_of_imports(order):
    steps = [
        "from q2_robregcc import RobustLogContrastCV",
        f"import qiime2; model = qiime2.Artifact.load({str(FIXTURE)!r})",
        "import q2_types.feature_table, q2_robregcc.plugin_setup",
    ]
    script = "\n".join(
        [*(steps[step] for step in order), "print(len(model.view(RobustLogContrastCV).coef_))"]
    )
    assert python(script) == ["24"]
