#!/usr/bin/env bash
# Installs whatever a purpose still lacks, into the environment of PYTHON or else into .venv.
# Usage: set_up.sh demo|test|benchmarks [PYTHON], or set_up.sh framework for Debian's QIIME 2 alone.
set -euo pipefail
cd "$(dirname "$0")/.."
purpose=$1
active=${2:-}
export PIP_DISABLE_PIP_VERSION_CHECK=1

is_debian_12() {
    grep -qs '^VERSION_CODENAME=bookworm$' /etc/os-release
}

apt_install() {
    local package missing=() apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=120)
    for package in "$@"; do
        [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] || missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    ((EUID == 0)) || apt=(sudo "${apt[@]}")
    echo "Installing Debian packages: ${missing[*]}"
    # One unreachable source fails the update, yet the packages may all come from the others.
    "${apt[@]}" update || echo "Going on with the package lists at hand." >&2
    "${apt[@]}" install -y --no-install-recommends "${missing[@]}" >/dev/null
}

install_system_packages() {
    # Debian's default BLAS is the slow reference one.
    local packages=(qiime q2cli q2-types q2templates q2-feature-table python3-venv libopenblas0-pthread)
    [[ $purpose != test && $purpose != framework ]] || packages+=(q2-taxa chromium fonts-dejavu-core git)
    [[ $purpose != test ]] || packages+=(q2-sample-classifier)
    apt_install "${packages[@]}"
}

install_python_packages() {
    local python=$1 constraints=$2 wanted=(--editable .)
    case $purpose in
        test) wanted+=(-r requirements/test.txt -r requirements/tools.txt) ;;
        benchmarks) wanted+=(-r requirements/test.txt) ;;
    esac
    echo "Installing the Python packages for 'make $purpose' with $python"
    "$python" -m pip install --quiet -c "$constraints" "${wanted[@]}"
    # The peers. c-lasso asks for its own documentation and test tools, which it does not need to run, and
    # scikit-survival would upgrade the framework's NumPy and pandas. In a user's environment, tests use what it has.
    [[ $purpose == demo || ($purpose == test && $active) ]] ||
        "$python" -m pip install --quiet -c "$constraints" --no-deps c-lasso numexpr==2.8.7 scikit-survival==0.23.0
}

set_up_active_environment() {
    # The install checks stand on Debian's QIIME 2, whichever environment is active.
    if [[ $purpose == test ]] && is_debian_12; then install_system_packages; fi
    held=$(mktemp)
    trap 'rm -f "$held"' EXIT
    "$active" scripts/installed_versions.py --or-else requirements/pins-tools.txt >"$held"
    install_python_packages "$active" "$held"
}

set_up_venv() {
    if ! is_debian_12; then
        echo "No QIIME 2 environment is active, and one can be built on Debian 12 only." >&2
        echo "Activate yours and try again: see docs/install.md." >&2
        exit 1
    fi
    install_system_packages
    # Only the system's own Python sees Debian's QIIME 2; the first one on PATH may be another build.
    [[ -x .venv/bin/pip ]] || /usr/bin/python3 -m venv --system-site-packages .venv
    if [[ ! -x .venv/bin/qiime ]]; then
        # Debian's `qiime` does not see the environment.
        printf '%s\n' '#!/bin/sh' 'exec "$(dirname "$0")/python" -m q2cli "$@"' >.venv/bin/qiime
        chmod +x .venv/bin/qiime
    fi
    local stamp=.venv/set-up-$purpose inputs
    inputs=$(pwd | cat - scripts/set_up.sh pyproject.toml q2_robregcc/_version.py requirements/*.txt | cksum)
    if [[ ! -f $stamp || $(<"$stamp") != "$inputs" ]]; then
        .venv/bin/python -m pip install --quiet -c requirements/pins-debian-12.txt setuptools
        install_python_packages .venv/bin/python requirements/pins-debian-12.txt
        echo "$inputs" >"$stamp"
    fi
}

if [[ $purpose == framework ]]; then
    if is_debian_12; then install_system_packages; fi
elif [[ $active ]]; then
    set_up_active_environment
else
    set_up_venv
fi
