#!/bin/sh
# For cibuildwheel: build SuiteSparse, which manylinux images lack.
# It gets a prefix of its own that holds its licence, where repair_wheel.py looks for it.
set -eu
dnf install -y --setopt=tsflags= openblas-devel

build() {
    repository=$1 tag=$2 prefix=$3
    shift 3
    source=$(mktemp -d)
    git clone --depth 1 --branch "$tag" --recurse-submodules "https://github.com/$repository" "$source"
    cmake -S "$source" -B "$source/out" -DCMAKE_BUILD_TYPE=Release -DBUILD_SHARED_LIBS=ON \
        -DCMAKE_INSTALL_PREFIX="$prefix" -DCMAKE_INSTALL_LIBDIR=lib -DCMAKE_INSTALL_RPATH="$prefix/lib" "$@"
    cmake --build "$source/out" --parallel "$(nproc)"
    cmake --install "$source/out"
    cp "$source"/LICENSE* "$prefix"
}

build DrTimothyAldenDavis/SuiteSparse "$SUITESPARSE_TAG" "$EQTR_SUITESPARSE" \
    -DSUITESPARSE_ENABLE_PROJECTS="suitesparse_config;amd;camd;colamd;ccolamd;cholmod;spqr" \
    -DBUILD_STATIC_LIBS=OFF -DSUITESPARSE_USE_CUDA=OFF -DSUITESPARSE_USE_OPENMP=OFF \
    -DBLAS_LIBRARIES=/usr/lib64/libopenblasp.so -DLAPACK_LIBRARIES=/usr/lib64/libopenblasp.so
