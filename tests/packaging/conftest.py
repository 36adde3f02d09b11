"""Built packages, and clean environments outside the checkout to put them in."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
DEBIAN_PYTHON = "/usr/bin/python3"


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


class Environment:
    """A new virtual environment, whose commands run in ``folder`` and see nothing of the checkout."""

    def __init__(self, folder, base, *options):
        self.folder = folder
        run(base, "-m", "venv", *options, folder / "venv")
        (self.site_packages,) = folder.glob("venv/lib/python*/site-packages")
        # Bytecode is cached on import, not by pip. With CONDA_PREFIX, q2cli would keep its cache there.
        dropped = ("PYTHONPATH", "PYTHONDONTWRITEBYTECODE", "CONDA_PREFIX")
        self.variables = {name: value for name, value in os.environ.items() if name not in dropped}

    def python(self, *arguments, **variables):
        python = self.folder / "venv" / "bin" / "python"
        variables = {**self.variables, "PYTHONNOUSERSITE": "1", **variables}
        return run(python, *arguments, cwd=self.folder, env=variables)

    def install(self, *arguments):
        self.python("-m", "pip", "install", "--no-compile", *arguments)

    def qiime(self, command):
        return self.python("-m", "q2cli", *command.split(), XDG_CONFIG_HOME=str(self.folder / "config"))

    def versions(self):
        return self.python(ROOT / "scripts" / "installed_versions.py").split()


@pytest.fixture(scope="session")
def repository(tmp_path_factory):
    """The working tree less what git ignores, as a new repository, so that uncommitted work is checked."""
    folder = tmp_path_factory.mktemp("repository")
    listed = run("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT)
    for name in listed.split("\0"):
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    settings = ["-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false"]
    for command in (["init"], ["add", "."], [*settings, "commit", "--message", "Snapshot"]):
        run("git", *command, cwd=folder)
    return folder


@pytest.fixture(scope="session")
def sources(repository, tmp_path_factory):
    """What to give pip, for each way of installing. The wheel is built from the sdist."""
    folder = tmp_path_factory.mktemp("dist")
    run(sys.executable, "-m", "build", "--outdir", folder, repository, cwd=folder)
    (wheel,), (sdist,) = folder.glob("*.whl"), folder.glob("*.tar.gz")
    return {"wheel": wheel, "sdist": sdist, "git": f"git+{repository.as_uri()}"}


@pytest.fixture(scope="session")
def libraries(tmp_path_factory):
    """The libraries that a QIIME 2 distribution ships and Debian's packages lack, installed once."""
    if not Path("/usr/lib/python3/dist-packages/q2cli").is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Debian's QIIME 2 is not installed.")
    environment = Environment(tmp_path_factory.mktemp("libraries"), DEBIAN_PYTHON, "--system-site-packages")
    pins = ROOT / "requirements" / "pins-debian-12.txt"
    environment.install(
        "-c", pins, "altair", "joblib>=1.4", "numba", "psutil", "scikit-learn", "statsmodels", "tqdm"
    )
    return environment.site_packages


@pytest.fixture
def with_qiime(libraries, tmp_path):
    """QIIME 2 and its pinned libraries, without the plugin."""
    environment = Environment(tmp_path, DEBIAN_PYTHON, "--system-site-packages")
    (environment.site_packages / "libraries.pth").write_text(f"{libraries}\n")
    return environment


@pytest.fixture
def without_qiime(tmp_path):
    return Environment(tmp_path, sys.executable)
