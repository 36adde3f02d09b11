#!/usr/bin/env bash
# Runs tests on the Python and libraries of the oldest supported distribution, 2024.10, in .lanes/.
# Usage: lane.sh [PYTEST ARGUMENTS]
set -euo pipefail
cd "$(dirname "$0")/.."
lane=2024.10 version=3.10
home=$PWD/.lanes/$lane
python=$home/bin/python
export PIP_DISABLE_PIP_VERSION_CHECK=1

cannot_run() {
    if [[ ${CI:-} ]]; then
        echo "The $lane lane cannot run: $1" >&2
        exit 1
    fi
    echo "Skipping the $lane lane: $1"
    exit 0
}

candidates() {
    type -ap "python$version"
    printf '%s\n' "${PYENV_ROOT:-$(pyenv root || echo ~/.pyenv)}/versions/$version".*/bin/python | sort -rV
    uv python find "$version"
}

find_python() {
    local candidate
    while read -r candidate; do
        # Each is tried, since pyenv puts a shim on PATH even for a version that it will not run.
        if [[ $("$candidate" --version 2>/dev/null) == "Python $version."* ]]; then
            echo "$candidate"
            return
        fi
    done < <(if [[ ${PYTHON_310:-} ]]; then echo "$PYTHON_310"; else candidates 2>/dev/null || true; fi)
    # Last, because it downloads.
    if [[ ! ${PYTHON_310:-} ]] && command -v uv >/dev/null && uv python install "$version" >&2; then
        uv python find "$version"
    fi
}

build_environment() {
    local base
    base=$(find_python)
    [[ $base ]] || cannot_run "Python $version was not found. Set PYTHON_310 to its path."
    "$base" -m venv --clear "$home"
    # From a copy, since a build writes into its source folder while other checks are reading ours.
    mkdir "$TMPDIR/source"
    cp -R pyproject.toml setup.py README.md LICENSE q2_robregcc "$TMPDIR/source"
    "$python" -m pip install --quiet --no-compile "$TMPDIR/source" -r requirements/test.txt \
        -c requirements/pins-2024.10.txt
}

TMPDIR=$(mktemp -d)
trap 'rm -rf "$TMPDIR"' EXIT
# Two numba releases that share a cache keep overwriting each other's index.
export TMPDIR NUMBA_CACHE_DIR=$home/numba-cache
# pip is told not to byte-compile everything, so Python must be free to cache what the tests do import.
unset PYTHONDONTWRITEBYTECODE

inputs=$(echo "$PWD ${PYTHON_310:-}" | cat - pyproject.toml requirements/*.txt | cksum)
if [[ ! -x $python || ! -f $home/set-up || $(<"$home/set-up") != "$inputs" ]]; then
    build_environment
    echo "$inputs" >"$home/set-up"
fi

echo "The $lane lane runs $("$python" --version) with" $(
    "$python" scripts/installed_versions.py | grep -E '^(numpy|scipy|pandas|numba|scikit-learn|altair)=='
)
# What depends on the libraries' versions. The snapshot stands for the numbers.
(($#)) || set -- tests/snapshot tests/study tests/test_families.py tests/estimators/test_scikit_learn.py
"$python" -m pytest -q -o cache_dir="$home/pytest-cache" "$@"
