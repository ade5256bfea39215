#!/bin/sh
# Make sure of a compiler, Python and SuiteSparse.
# With apt it installs what is missing, and says so first. Elsewhere it names the packages.
set -eu
cd "$(dirname "$0")"
python=${PYTHON:-python3}
updated=

has() { command -v "$1" >/dev/null 2>&1; }
python_can() { "$python" -c "$1" >/dev/null 2>&1; }

install() {
    sudo=
    [ "$(id -u)" = 0 ] || sudo=sudo
    if [ -n "$sudo" ] && ! has sudo; then
        echo "eqtr needs system packages. As root, run: apt-get install $*" >&2
        return 1
    fi
    echo "eqtr needs system packages. Installing them with: ${sudo:+sudo }apt-get install $*"
    [ -n "$updated" ] || $sudo apt-get update -qq || echo "Going on with the old package lists."
    updated=yes
    $sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@" \
        > /dev/null
}

name_packages() {
    cat >&2 <<END
$1 Install these, then try again:
  Debian, Ubuntu:  apt-get install build-essential python3-dev python3-venv libsuitesparse-dev libopenblas0-pthread
  Fedora:          dnf install gcc gcc-c++ python3-devel suitesparse-devel
  macOS:           xcode-select --install; brew install python suite-sparse
  conda:           conda install -c conda-forge c-compiler cxx-compiler suitesparse
END
    exit 1
}

if python_can "import sys; assert sys.version_info < (3, 10)"; then
    echo "eqtr needs Python 3.10 or later. Name one, as in: make PYTHON=python3.12 demo" >&2
    exit 1
fi

tools=
compiler=${CC:-cc}
has "${compiler%% *}" || tools="$tools build-essential"
python_can "import ensurepip, venv" || tools="$tools python3-venv"
python_can "import sysconfig; open(sysconfig.get_path('include') + '/Python.h')" ||
    tools="$tools python3-dev"
if [ -n "$tools" ]; then
    has apt-get || name_packages "eqtr needs a C compiler, and Python with its headers."
    install $tools
fi

if ! "$python" libraries.py; then
    has apt-get || name_packages "eqtr needs SuiteSparse."
    # Left to itself, apt would add the reference BLAS, which slows a wide QR several times over.
    install libsuitesparse-dev libopenblas0-pthread
fi
