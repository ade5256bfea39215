#!/bin/sh
# Run the given tests on a copy in build/compiled, whose Python is compiled as an installed one's is.
set -eu
copy=$PWD/build/compiled
rm -rf "$copy"
mkdir -p "$copy"
# The kernels keep their dates, and so are not compiled again.
cp -pR pyproject.toml LICENSE ./*.md benchmarks docs eqtr examples scripts tests "$copy"
python setup.py -q build_ext --build-lib "$copy" \
    --build-temp "build/kernels-$(python -c 'import sys; print(f"{sys.hexversion:x}")')/temp"
cd "$copy"
export PYTHONPATH="$copy"
python -c "
from eqtr._driver import attempt
assert not attempt.__file__.endswith('.py'), f'{attempt.__file__} is not compiled'"
python -m pytest -q "$@"
