#!/bin/sh
# Install a wheel with one framework's extra at a time, outside the checkout, and solve through it.
set -eu
if [ ! -f "$1" ]; then
    echo "There is no wheel: run 'make wheel' first." >&2
    exit 1
fi
wheel=$(realpath "$1")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cp scripts/check_extra.py "$work"
cd "$work"
unset PYTHONPATH
for extra in casadi cvxpy jax openmdao pyomo; do
    ${PYTHON:-python3} -m venv --clear venv
    venv/bin/pip --disable-pip-version-check install -q --no-compile "$wheel[$extra]"
    venv/bin/python check_extra.py "$extra"
done
