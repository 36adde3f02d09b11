"""Each way of installing gives a whole plugin, and leaves the rest of the environment as it was."""

import re
import zipfile
from pathlib import Path

import pandas as pd
import pytest

import q2_robregcc

pytestmark = pytest.mark.installs

ESTIMATORS_ALONE = """
import importlib.util
from q2_robregcc import RobustLogContrastCV
from q2_robregcc.simulate import simulate_study

assert importlib.util.find_spec("qiime2") is None
study = simulate_study(samples=60, features=25, outliers=3, shift=12.0)
model = RobustLogContrastCV(folds=3).fit(study.table, study.truth["outcome"])
print(*study.table.index[model.outliers_])
"""
PLANTED = ["sample01", "sample02", "sample03"]


def files_in(folder):
    """Each file's content, by its place."""
    found = (path for path in folder.rglob("*") if path.is_file() and "__pycache__" not in path.parts)
    return {path.relative_to(folder): path.read_bytes() for path in found}


def unpack(archive):
    folder = archive.with_suffix("")
    with zipfile.ZipFile(archive) as contents:
        contents.extractall(folder)
    (root,) = folder.iterdir()
    return root


def install_whole(source, repository, environment):
    before = environment.versions()
    assert {"numba==0.59.1", "numpy==1.24.2"} <= set(before)
    environment.install(source)
    assert environment.versions() == before

    package = Path(environment.python("-c", "import q2_robregcc; print(*q2_robregcc.__path__)").strip())
    assert package.parent.samefile(environment.site_packages)
    assert files_in(package) == files_in(repository / "q2_robregcc")
    assert (package.parent / f"q2_robregcc-{q2_robregcc.__version__}.dist-info").is_dir()


@pytest.mark.parametrize("source", ["sdist", "git"])
def test_a_source_gives_the_same_files_and_qiime_finds_them(source, sources, repository, with_qiime):
    install_whole(sources[source], repository, with_qiime)
    assert "robust-cv" in with_qiime.qiime("robregcc --help")


def test_the_wheel_runs_the_main_jobs_through_qiime(sources, repository, with_qiime):
    install_whole(sources["wheel"], repository, with_qiime)
    with_qiime.qiime(
        "robregcc simulate --p-samples 60 --p-features 25 --p-outliers 3 --p-shift 12 --output-dir study"
    )
    with_qiime.qiime(
        "robregcc regress --i-table study/table.qza --m-metadata-file study/metadata.qza --p-outcome outcome "
        "--p-folds 3 --p-permutations 3 --p-resamples 3 --output-dir results"
    )
    results = with_qiime.folder / "results"
    residuals = pd.read_csv(unpack(results / "residuals.qza") / "data/residuals.tsv", sep="\t", index_col=0)
    assert list(residuals.index[residuals["outlier"] == "yes"]) == PLANTED

    report = unpack(results / "report.qzv")
    page = (report / "data" / "index.html").read_text(encoding="utf-8")
    assets = re.findall(r'(?:src|href)="(assets/[^"]+)"', page)
    assert {"assets/vega.min.js", "assets/vega-lite.min.js", "assets/page.css"} <= set(assets)
    assert all((report / "data" / asset).stat().st_size for asset in assets)
    assert "pages = {107315}" in (report / "provenance" / "citations.bib").read_text(encoding="utf-8")
    check_classes_and_many_outcomes(with_qiime)


def check_classes_and_many_outcomes(environment):
    environment.qiime(
        "robregcc simulate --p-samples 60 --p-features 25 --p-outliers 2 --p-classes 2 --output-dir cases"
    )
    environment.qiime(
        "robregcc classify --i-table cases/table.qza --m-metadata-file cases/metadata.qza "
        "--p-outcome outcome --p-permutations 0 --p-resamples 0 --output-dir classes"
    )
    labels = pd.read_csv(
        unpack(environment.folder / "classes" / "labels.qza") / "data/labels.tsv", sep="\t", index_col=0
    )
    assert list(labels.index[labels["outlier"] == "yes"]) == PLANTED[:2]
    environment.qiime(
        "robregcc screen --i-table study/table.qza --m-metadata-file study/metadata.qza "
        "--p-outcome-columns outcome true_mean --o-screening screening.qza"
    )
    outcomes = pd.read_csv(unpack(environment.folder / "screening.qza") / "data/outcomes.tsv", sep="\t")
    assert list(outcomes["verdict"]) == ["predicts", "predicts"]


def test_the_estimators_work_without_qiime(repository, without_qiime):
    without_qiime.install(repository)
    assert without_qiime.python("-c", ESTIMATORS_ALONE).split() == PLANTED
