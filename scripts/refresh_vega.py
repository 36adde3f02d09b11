"""Replace the Vega builds that ship with the plots by the official ones from npm.

Run ``python scripts/refresh_vega.py`` after changing a version below. It needs ``npm``.
"""

import shutil
import subprocess
import tarfile
import tempfile
from pathlib import Path

ASSETS = Path(__file__).resolve().parent.parent / "q2_robregcc" / "plots" / "assets"

# A folder for each major version of Vega-Lite, which is what `altair.VEGALITE_VERSION` begins with.
# Vega 5.33.1 was published without its licence file, hence 5.33.0.
BUILDS = {
    "vega-5": {"vega": "5.33.0", "vega-lite": "5.20.1"},
    "vega-6": {"vega": "6.3.1", "vega-lite": "6.4.1"},
}


def fetch(package: str, version: str, folder: Path) -> None:
    """Copy the package's minified build and its licence, byte for byte."""
    wanted = {f"build/{package}.min.js": f"{package}.min.js", "LICENSE": f"{package}.LICENSE.txt"}
    with tempfile.TemporaryDirectory() as scratch:
        command = ["npm", "pack", "--silent", "--ignore-scripts", f"{package}@{version}"]
        subprocess.run(command, cwd=scratch, check=True)
        with tarfile.open(Path(scratch) / f"{package}-{version}.tgz") as archive:
            for source, target in wanted.items():
                (folder / target).write_bytes(archive.extractfile(f"package/{source}").read())


def main() -> None:
    for name, packages in BUILDS.items():
        # The old builds stay in place until all of the new ones have arrived.
        with tempfile.TemporaryDirectory() as staging:
            for package, version in packages.items():
                fetch(package, version, Path(staging))
            (ASSETS / name).mkdir(exist_ok=True)
            for file in Path(staging).iterdir():
                shutil.copyfile(file, ASSETS / name / file.name)


if __name__ == "__main__":
    main()
