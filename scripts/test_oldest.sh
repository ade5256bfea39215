#!/bin/sh
# Run the tests on a wheel, with the oldest NumPy and SciPy that pyproject.toml allows.
# Those have wheels for Python 3.10 and 3.11 only.
set -eu
wheel=$1
shift
venv=$PWD/build/oldest
python -m venv --clear "$venv"
python scripts/requirements.py oldest test > "$venv/requirements.txt"
"$venv/bin/pip" install -q --only-binary=numpy,scipy -r "$venv/requirements.txt" "$wheel"
"$venv/bin/pip" list 2> /dev/null | grep -E '^(numpy|scipy|eqtr) '
export PATH="$venv/bin:$PATH"
python scripts/check_installation.py
# A Python that a test starts in the checkout would import the checkout, so run from a copy.
mkdir "$venv/project"
cp -R pyproject.toml LICENSE ./*.md benchmarks docs examples scripts tests "$venv/project"
cd "$venv/project"
pytest -q "$@"
