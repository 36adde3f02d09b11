#!/usr/bin/env bash
# Runs the tests on other versions than those of the main environment, in .lanes/NAME.
# Usage: lane.sh rachis|2024.10 [PYTEST ARGUMENTS]
set -euo pipefail
cd "$(dirname "$0")/.."
lane=$1
shift
home=$PWD/.lanes/$lane
python=$home/bin/python
debian_packages=/usr/lib/python3/dist-packages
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
    done < <(if [[ ${!override:-} ]]; then echo "${!override}"; else candidates 2>/dev/null || true; fi)
    # Last, because it downloads.
    if [[ ! ${!override:-} ]] && command -v uv >/dev/null && uv python install "$version" >&2; then
        uv python find "$version"
    fi
}

build_environment() {
    local base
    base=$(find_python)
    [[ $base ]] || cannot_run "Python $version was not found. Set $override to its path."
    "$base" -m venv --clear "$home"
    # From a copy, since a build writes into its source folder while other checks are reading ours.
    mkdir "$TMPDIR/source"
    cp -R pyproject.toml setup.py README.md LICENSE q2_robregcc "$TMPDIR/source"
    "$python" -m pip install --quiet --no-compile "$TMPDIR/source" -r requirements/test.txt "${wanted[@]}"
    if [[ $lane == rachis ]]; then
        # q2-types is not on PyPI. Debian's is pure Python, and its egg-info makes it a plugin.
        cp -R "$debian_packages"/q2_types "$debian_packages"/q2_types-*.egg-info "$home/lib/python$version/site-packages"
    fi
}

case $lane in
    rachis)
        version=3.12 override=PYTHON_312 wanted=(-r requirements/rachis.txt)
        [[ -d $debian_packages/q2_types ]] || cannot_run "it needs Debian's q2-types package."
        ;;
    2024.10)
        version=3.10 override=PYTHON_310 wanted=(-c requirements/pins-2024.10.txt)
        ;;
    *)
        echo "There is no lane '$lane'. Choose rachis or 2024.10." >&2
        exit 2
        ;;
esac

# On early Python 3.12 releases rachis can exit holding a lock in the temporary folder, which would stall
# the next QIIME 2 process for minutes.
TMPDIR=$(mktemp -d)
trap 'rm -rf "$TMPDIR"' EXIT
# Two numba releases that share a cache keep overwriting each other's index.
export TMPDIR NUMBA_CACHE_DIR=$home/numba-cache
# pip is told not to byte-compile everything, so Python must be free to cache what the tests do import.
unset PYTHONDONTWRITEBYTECODE

inputs=$(echo "$PWD ${!override:-}" | cat - pyproject.toml requirements/*.txt | cksum)
if [[ ! -x $python || ! -f $home/set-up || $(<"$home/set-up") != "$inputs" ]]; then
    build_environment
    echo "$inputs" >"$home/set-up"
fi

echo "The $lane lane runs $("$python" --version) with" $(
    "$python" scripts/installed_versions.py | grep -E '^(rachis|q2-types|numpy|scipy|pandas|numba|scikit-learn|altair)=='
)
# The golden results show that the numbers are the same here, so the long studies of accuracy and of the verdict
# need no rerun.
"$python" -m pytest -q -o cache_dir="$home/pytest-cache" \
    --ignore tests/packaging --ignore tests/estimators/test_accuracy.py \
    --ignore tests/cases/test_designs.py --ignore tests/cases/test_verdicts.py "$@"
