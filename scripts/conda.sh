#!/usr/bin/env bash
# Builds the recipe, installs that package among QIIME 2 2026.10's libraries, and uses it outside the checkout.
# Usage: conda.sh [PYTEST ARGUMENTS]
set -euo pipefail
cd "$(dirname "$0")/.."
root=$PWD
builder=$root/.lanes/conda-build
home=$root/.lanes/conda
python=$home/bin/python
site=$home/lib/python3.12/site-packages
debian=/usr/lib/python3/dist-packages
channel=(--override-channels --channel conda-forge)
export PIP_DISABLE_PIP_VERSION_CHECK=1 PYTHONNOUSERSITE=1

manager=$(command -v micromamba || command -v mamba || type -P conda || echo "${MAMBA_EXE:-${CONDA_EXE:-}}")
if [[ ! $manager ]]; then
    echo "'make conda' needs conda, mamba or micromamba, and found none on PATH." >&2
    exit 1
fi
scripts/set_up.sh framework
if [[ ! -d $debian/q2_types || ! -d $debian/q2cli ]]; then
    echo "'make conda' takes q2-types and q2cli from Debian 12's packages, since conda-forge has neither." >&2
    exit 1
fi

# On early Python 3.12 releases rachis can exit holding a lock in the temporary folder, which would stall
# the next QIIME 2 process for minutes.
TMPDIR=$(mktemp -d)
trap 'rm -rf "$TMPDIR"' EXIT
export TMPDIR XDG_CONFIG_HOME=$TMPDIR/config
unset PYTHONDONTWRITEBYTECODE PYTHONPATH NUMBA_CACHE_DIR CONDA_PREFIX

create() {
    rm -rf "$1"
    "$manager" create --quiet --yes --prefix "$1" "${channel[@]}" "${@:2}" >/dev/null
}

# The framework's own channel is not used. PyPI has rachis, and Debian's q2-types and q2cli are pure Python.
add_framework() {
    "$python" scripts/installed_versions.py >"$TMPDIR/held.txt"
    "$python" -m pip install --quiet --no-compile --root-user-action ignore -c "$TMPDIR/held.txt" \
        'rachis>=2026.4' -r requirements/test.txt
    cp -R "$debian"/q2_types "$debian"/q2_types-*.egg-info "$debian"/q2cli "$debian"/q2cli-*.egg-info "$site"
    cp scripts/rachis_as_qiime2.py "$site"
    echo 'import rachis_as_qiime2' >"$site/rachis_as_qiime2.pth"
    # That q2cli is older than the type Threads.
    sed -i "s/'Int': 'INTEGER',/& 'Threads': 'NTHREADS',/" "$site/q2cli/core/state.py"
}

inputs=$(pwd | cat - scripts/conda.sh scripts/rachis_as_qiime2.py requirements/{conda-2026.10,test}.txt | cksum)
if [[ ! -f $home/set-up || $(<"$home/set-up") != "$inputs" ]]; then
    create "$builder" python=3.12 conda-build
    create "$home" --file requirements/conda-2026.10.txt
    add_framework
    echo "$inputs" >"$home/set-up"
fi

# From a copy, since the recipe would take the checkout's environments for source.
mkdir "$TMPDIR/source"
cp -R pyproject.toml setup.py README.md LICENSE q2_robregcc recipe "$TMPDIR/source"
"$builder/bin/conda-build" "$TMPDIR/source/recipe" "${channel[@]}" --no-test --no-anaconda-upload \
    --croot "$TMPDIR/build" --output-folder "$TMPDIR/channel" >"$TMPDIR/build.log" 2>&1 ||
    { cat "$TMPDIR/build.log" >&2 && exit 1; }
package=$(echo "$TMPDIR"/channel/noarch/q2-robregcc-*.conda)
mkdir -p dist && cp "$package" dist

# A package file is installed as it is, so the qiime2 that conda-forge lacks is not asked for.
"$manager" remove --quiet --yes --force --prefix "$home" q2-robregcc >/dev/null 2>&1 || true
rm -rf "$site/q2_robregcc"
CONDA_PKGS_DIRS=$TMPDIR/packages "$manager" install --quiet --yes --prefix "$home" "$package" >/dev/null
if "$python" -m pip check | grep '^q2.robregcc'; then exit 1; fi
echo "Built dist/${package##*/}, which runs on $("$python" --version) with" $(
    "$python" scripts/installed_versions.py | grep -E '^(rachis|numpy|scipy|pandas|numba|scikit-learn|altair)=='
)

mkdir "$TMPDIR/elsewhere"
cp -R scripts/demo.py tests benchmarks docs pyproject.toml "$TMPDIR/elsewhere"
cd "$TMPDIR/elsewhere"
"$python" -c "import q2_robregcc as package; assert package.__file__.startswith('$site')"
"$python" demo.py demo >demo.log 2>&1 || { cat demo.log >&2 && exit 1; }
grep -E '^(\$ qiime robregcc (regress|classify|survival|screen) |Flagged .*:)' demo.log | cut -c -100

# What depends on the framework or on the libraries' versions. The snapshot stands for the numbers.
(($#)) || set -- tests/actions tests/artifacts tests/snapshot tests/study tests/test_families.py \
    tests/estimators/test_scikit_learn.py tests/plots/test_browser.py
ROBREGCC_DATA=${ROBREGCC_DATA:-$root/../shared/data} ROBREGCC_CASES=${ROBREGCC_CASES:-$root/../shared/cases} \
    "$python" -m pytest -q --disable-warnings -m 'not cli' "$@"
