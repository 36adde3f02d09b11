"""Whatever release 0.1.0 offered is still there, and anything new comes last and has a default."""

import json
import re
from pathlib import Path

import pytest

from tests.released import interface

RELEASED = json.loads(Path(__file__).with_name("interface.json").read_text())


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

    ``Threads``, where the framework has it, accepts every number of jobs that the released type did.
    """
    return [
        [name, sorted(re.findall(r"[\w.-]+", kind.replace("Threads", "Int % Range(1, None)"))), default]
        for name, kind, default in entries
    ]


@pytest.mark.parametrize("name", RELEASED["python"])
def test_python(name, python_names):
    assert_extends(python_names[name], RELEASED["python"][name])


@pytest.mark.parametrize("name", RELEASED["actions"])
def test_action(name, actions):
    current, released = actions[name], RELEASED["actions"][name]
    assert current["kind"] == released["kind"]
    assert in_any_order(current["outputs"]) == in_any_order(released["outputs"])
    assert_extends(in_any_order(current["arguments"]), in_any_order(released["arguments"]))
