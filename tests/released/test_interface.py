"""Whatever a release offered is still there, and anything new comes last and has a default."""

import json
import re
from pathlib import Path

import pytest

from tests.released import interface

RELEASES = {
    version: json.loads(Path(__file__).with_name(f"interface-{version}.json").read_text())
    for version in ("0.1.0", "0.2.0", "0.3.0")
}


def names_in(section):
    return [(version, name) for version, sections in RELEASES.items() for name in sections[section]]


@pytest.fixture(scope="module")
def python_names():
    return interface.python_names()


@pytest.fixture(scope="module")
def actions():
    pytest.importorskip("qiime2")
    return interface.actions()


def assert_extends(current, released):
    assert current[: len(released)] == released
    assert [name for name, _, default in current[len(released) :] if default is None] == []


def in_any_order(entries):
    """A type prints its choices and its unions in an order that differs between frameworks.

    ``Threads``, where the framework has it, accepts every number of jobs that the released type did. Newer
    frameworks also have further kinds of feature table, which a screen takes for its outcomes.
    """

    def words(kind):
        found = re.findall(r"[\w.-]+", kind.replace("Threads", "Int % Range(1, None)"))
        return sorted(word for word in found if word not in ("Normalized", "Unconstrained"))

    return [[name, words(kind), default] for name, kind, default in entries]


@pytest.mark.parametrize(("version", "name"), names_in("python"))
def test_python(version, name, python_names):
    assert_extends(python_names[name], RELEASES[version]["python"][name])


@pytest.mark.parametrize(("version", "name"), names_in("actions"))
def test_action(version, name, actions):
    current, released = actions[name], RELEASES[version]["actions"][name]
    assert current["kind"] == released["kind"]
    assert in_any_order(current["outputs"]) == in_any_order(released["outputs"])
    expected = in_any_order(released["arguments"])
    if name == "assess" and version < "0.3.0":  # Its outcome became optional: survival gives a time instead.
        assert expected[2] == ["outcome", ["Str"], None]
        expected[2][2] = "None"
    assert_extends(in_any_order(current["arguments"]), expected)
