"""The conda recipe, the environment file and the pins agree with pyproject.toml."""

import re
import sys
from pathlib import Path

import jinja2
import pytest
import yaml
from packaging.requirements import Requirement

from q2_robregcc import __version__

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

ROOT = Path(__file__).resolve().parents[2]
PYPROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
PYTHON = "python" + PYPROJECT["project"]["requires-python"]


def by_name(lines):
    return {requirement.name: requirement.specifier for requirement in map(Requirement, lines)}


@pytest.fixture(scope="module")
def recipe():
    def load_file_regex(load_file, regex_pattern):
        return re.search(regex_pattern, (ROOT / load_file).read_text())

    template = jinja2.Template((ROOT / "recipe" / "meta.yaml").read_text(), undefined=jinja2.StrictUndefined)
    return yaml.safe_load(template.render(load_file_regex=load_file_regex, PYTHON="python"))


def test_the_recipe_names_this_release(recipe):
    assert recipe["package"] == {"name": PYPROJECT["project"]["name"], "version": __version__}
    assert recipe["build"]["noarch"] == "python"


def test_the_recipe_requires_what_the_package_does_and_the_framework(recipe):
    run = by_name(recipe["requirements"]["run"])
    for name in ("qiime2", "q2-types", "biom-format"):
        del run[name]
    assert run == by_name([PYTHON, *PYPROJECT["project"]["dependencies"]])
    build = by_name([PYTHON, "pip", *PYPROJECT["build-system"]["requires"]])
    assert by_name(recipe["requirements"]["host"]) == build


@pytest.mark.parametrize("distribution", ["debian-12", "2024.10"])
def test_the_package_accepts_what_a_distribution_pins(distribution):
    text = (ROOT / "requirements" / f"pins-{distribution}.txt").read_text()
    pins = dict(re.findall(r"^([\w-]+)==(\S+)", text, flags=re.MULTILINE))
    accepted = by_name(PYPROJECT["project"]["dependencies"])
    for name in ("altair", "numba", "numpy", "pandas", "scikit-learn", "scipy"):
        assert pins[name] in accepted[name], name


@pytest.mark.parametrize(
    ("distribution", "epoch", "metapackage"),
    [("qiime2", "2026.10", "rachis-qiime2"), ("amplicon", "2024.10", "qiime2-amplicon")],
)
def test_the_environment_files_are_as_the_library_wants_them(distribution, epoch, metapackage):
    file = ROOT / "environment-files" / f"q2-robregcc-rachis-{distribution}-{epoch}.yml"
    environment = yaml.safe_load(file.read_text())
    assert re.fullmatch(
        rf"https://[a-z0-9.]+/qiime2/{epoch}/{distribution}/released", environment["channels"][0]
    )
    assert metapackage in environment["dependencies"] and "name" not in environment


def test_the_docs_link_to_files_and_headings_that_exist():
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
            target = page.parent / path if path else page
            assert target.is_file(), (page.name, path)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), flags=re.MULTILINE)
                slugs = [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
                assert anchor in slugs, (page.name, path, anchor)
