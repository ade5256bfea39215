#!/bin/sh
# Install a wheel in a bare copy of this machine's Debian or Ubuntu release, which has Python but
# no compiler and no SuiteSparse, and solve there. It needs root and debootstrap.
set -eu
if [ ! -f "$1" ]; then
    echo "There is no wheel: run 'make wheel' first." >&2
    exit 1
fi
if [ "$(id -u)" != 0 ] || ! command -v debootstrap > /dev/null; then
    echo "This needs root and debootstrap (apt-get install debootstrap)." >&2
    exit 1
fi
root=$(mktemp -d)
trap 'rm -rf --one-file-system "$root"' EXIT
. /etc/os-release
[ "$ID" = ubuntu ] && components=main,universe || components=main
debootstrap --variant=minbase --components=$components --include=python3-venv \
    "$VERSION_CODENAME" "$root" > /dev/null

# NumPy and SciPy are fetched out here, so that the bare system needs no network.
${PYTHON:-python3} -m pip download -q --only-binary=:all: --dest "$root/wheels" "$1"
cp scripts/check_installation.py "$root"
unshare --mount --pid --fork --mount-proc="$root/proc" chroot "$root" \
    env -i PATH=/usr/sbin:/usr/bin:/sbin:/bin sh -euc '
    if command -v cc gcc || ldconfig -p | grep -E "spqr|cholmod|blas"; then
        echo "The system is not bare." >&2
        exit 1
    fi
    python3 -m venv /venv
    /venv/bin/pip install -q --no-index --find-links /wheels eqtr
    /venv/bin/python /check_installation.py'
