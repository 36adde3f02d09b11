"""Imports run in one direction, for typing and inside functions too. See docs/architecture.md."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import q2_robregcc
from q2_robregcc.records.layouts import LAYOUTS

ROOT = Path(q2_robregcc.__file__).parent
# A part may import only from itself and from the lines below it.
LAYERS = [
    ["__init__", "plugin_setup", "model", "screening"],
    ["actions"],
    ["artifacts"],
    ["estimators", "plots"],
    ["evaluation", "checks"],
    ["families"],
    ["records"],
    ["stats", "runtime", "simulate"],
    ["study"],
    ["solver"],
    ["arrays", "notices", "_version"],
]
DEPTH = {part: depth for depth, parts in enumerate(LAYERS) for part in parts}
SHARED = ("evaluation", "stats", "study", "solver", "plots/frame", "plots/screening", "estimators/base.py")


def module_file(path):
    return next((file for file in (path.with_suffix(".py"), path / "__init__.py") if file.is_file()), None)


def imported(file):
    """The package's files that this one names."""
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            base = file.parents[node.level - 1] if getattr(node, "level", 0) else ROOT.parent
            base = base.joinpath(*(getattr(node, "module", None) or "").split("."))
            for alias in node.names:
                found = module_file(base.joinpath(*alias.name.split("."))) or module_file(base)
                if found and found.is_relative_to(ROOT):
                    yield found.relative_to(ROOT)


@pytest.fixture(scope="module")
def imports():
    return {file.relative_to(ROOT): set(imported(file)) for file in ROOT.rglob("*.py")}


def test_a_part_imports_only_from_below(imports):
    def part(file):
        return file.parts[0].removesuffix(".py")

    pairs = [
        (file, other) for file, others in imports.items() for other in others if part(file) != part(other)
    ]
    assert len(pairs) > 200
    assert [(file, other) for file, other in pairs if DEPTH[part(other)] <= DEPTH[part(file)]] == []


def test_there_is_no_circle_among_the_modules_or_a_parts_folders(imports):
    TopologicalSorter(imports).prepare()  # A circle raises an error that lists it.
    folders = {}
    for file, others in imports.items():
        siblings = {other.parts[:2] for other in others if len(other.parts) > 2} - {file.parts[:2]}
        folders.setdefault(file.parts[:2], set()).update(siblings)
    TopologicalSorter(folders).prepare()


def test_shared_code_names_no_family(imports):
    def families(file):
        return {name.removesuffix(".py") for name in file.parts} & LAYOUTS.keys()

    for file, others in imports.items():
        if file.as_posix().startswith((*SHARED, "families")) or families(file):
            assert set().union(*map(families, others)) <= families(file), file
