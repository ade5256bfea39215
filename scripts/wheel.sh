#!/bin/sh
# Build a source archive, a wheel from that archive, and repair the wheel into dist/.
set -eu
work=$PWD/build/wheel
rm -rf "$work" dist/eqtr-*
mkdir -p "$work" dist
python -m build --outdir "$work" .

# Debian's default BLAS may be the slow reference one, so bundle OpenBLAS without installing it.
# Its serial flavour would not do: that one has no locks, and eqtr solves in several threads.
if command -v apt-get > /dev/null && (cd "$work" && apt-get download -qq libopenblas0-pthread); then
    package=$(echo "$work"/libopenblas0-pthread_*.deb)
    blas=${package%.deb}
    dpkg -x "$package" "$work/unpacked"
    mv "$work"/unpacked/usr/lib/*/openblas-pthread "$blas"
    cp "$work"/unpacked/usr/share/doc/libopenblas0-pthread/copyright "$blas/LICENSE"
    export LD_LIBRARY_PATH="$blas${LD_LIBRARY_PATH:+:$LD_LIBRARY_PATH}"
else
    echo "Bundling the BLAS that SuiteSparse loads on this machine."
fi

python scripts/repair_wheel.py "$work"/eqtr-*.whl dist
cp "$work"/eqtr-*.tar.gz dist
ls -l dist
