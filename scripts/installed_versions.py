"""Print the versions that this Python would import, as pip constraints. The plugin itself is left out."""

import argparse
import re
from importlib.metadata import distributions
from pathlib import Path


def canonical(name: str) -> str:
    return re.sub(r"[-_.]+", "-", name).lower()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--or-else", type=Path, help="pins for the packages that are not installed")
    fallback = parser.parse_args().or_else

    found = [(package.metadata.get("Name"), package.version) for package in distributions()]
    if fallback:
        found += re.findall(r"^([\w.-]+)==(\S+)", fallback.read_text(), flags=re.MULTILINE)
    # Where a package is on the path twice, the first is the one imported.
    versions = {canonical(name): version for name, version in reversed(found) if name}
    versions.pop("q2-robregcc", None)
    for name, version in sorted(versions.items()):
        print(f"{name}=={version}")


if __name__ == "__main__":
    main()
