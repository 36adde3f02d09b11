"""Every name that the manual shows is there, and every parameter of a public name is described."""

import inspect
import pkgutil
import re
from dataclasses import is_dataclass
from pathlib import Path

import pytest

import q2_robregcc
from q2_robregcc import model, plots, screening, simulate
from q2_robregcc.records.checks import Checks

DOCS = Path(__file__).resolve().parents[1] / "docs"
MANUAL = "\n".join(
    page.read_text(encoding="utf-8") for page in DOCS.glob("*.md") if page.stem != "architecture"
)
SIMULATORS = [
    simulate.simulate_study,
    simulate.simulate_classes,
    simulate.simulate_survival,
    simulate.Simulation,
]
PUBLIC = [
    getattr(module, name) for module in (q2_robregcc, model, screening, plots) for name in module.__all__
]
PUBLIC = [each for each in (*PUBLIC, *SIMULATORS, Checks) if each is not q2_robregcc.StudyWarning]
METHODS = [
    method
    for kind in PUBLIC
    for name, method in inspect.getmembers(kind, inspect.isfunction)
    if not name.startswith(("_", "set_")) and method.__module__.startswith("q2_robregcc.estimators")
]


def test_the_manuals_dotted_names_can_be_imported():
    names = set(re.findall(r"\bq2_robregcc(?:\.\w+)+", MANUAL))
    assert "q2_robregcc.model.Model" in names
    for name in names:
        pkgutil.resolve_name(name)


def test_the_manuals_fitted_attributes_exist():
    study = simulate.simulate_study(40, 23, 2)
    classes = simulate.simulate_classes(40, 23, 2)
    survival = simulate.simulate_survival(40, 23, 2)
    fitted = [
        q2_robregcc.RobustLogContrastCV(folds=3).fit(study.table, study.truth["outcome"]),
        q2_robregcc.RobustLogContrastClassifier(folds=3).fit(classes.table, classes.truth["outcome"]),
        q2_robregcc.RobustLogContrastCox(folds=3).fit(survival.table, survival.truth[["time", "event"]]),
    ]
    names = set(re.findall(r"`([a-z][a-z_]+[a-z]_)`", MANUAL))
    assert "coef_" in names
    assert {name for name in names if not any(hasattr(each, name) for each in fitted)} == set()


def test_the_manuals_flags_exist():
    pytest.importorskip("qiime2")
    from q2_robregcc.plugin_setup import plugin

    known = set()
    for action in plugin.actions.values():
        known |= {*action.signature.inputs, *action.signature.parameters, *action.signature.outputs}
    flags = re.findall(r"--[pio]-([a-z-]+)", re.sub(r"qiime (?!robregcc)(.*\\\n)*.*", "", MANUAL))
    assert "outcome" in flags
    assert {flag for flag in flags if flag.replace("-", "_") not in known} == set()


@pytest.mark.parametrize("public", [*PUBLIC, *dict.fromkeys(METHODS)], ids=lambda each: each.__qualname__)
def test_every_parameter_has_a_numpydoc_entry(public):
    text = inspect.getdoc(public)
    is_record = is_dataclass(public) and not hasattr(public, "fit") and "Parameters" not in text
    section = text.partition("Attributes\n----------\n" if is_record else "Parameters\n----------\n")[2]
    entries = re.findall(r"^([\w*, ]+?)(?: : .*)?\n    \S", section.split("\n\n")[0], flags=re.MULTILINE)
    described = {name.strip(" *") for entry in entries for name in entry.split(",")}
    assert set(inspect.signature(public).parameters) - {"self"} == described
