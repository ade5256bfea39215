"""The build stops with one sentence when a library is missing, and every kernel has a stub."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
pytestmark = pytest.mark.skipif(not (ROOT / "setup.py").exists(), reason="needs the source tree")


@pytest.mark.parametrize(
    ("variable", "value", "words"),
    [
        ("EQTR_SUITESPARSE", "none", "libsuitesparse-dev"),
        ("EQTR_SUITESPARSE", "no/such/prefix", "EQTR_SUITESPARSE=no/such/prefix"),
        ("CC", "no-such-compiler", "C compiler"),
    ],
)
def test_a_missing_tool_is_named_in_one_sentence(variable, value, words):
    pytest.importorskip("setuptools")
    answer = subprocess.run(
        [sys.executable, "-W", "ignore", "setup.py", "--name"],
        cwd=ROOT,
        env=os.environ | {variable: value},
        capture_output=True,
        text=True,
        check=False,
    )
    assert answer.returncode == 1
    assert words in answer.stderr
    assert len(answer.stderr.splitlines()) == 1


def test_every_kernel_has_a_stub():
    kernels = list(ROOT.glob("eqtr/_kernels/**/*.pyx"))
    assert kernels
    assert [path.name for path in kernels if not path.with_suffix(".pyi").exists()] == []


def wheel_environment(platform, path):
    """The variables of a wheel's build, as cibuildwheel itself works them out."""
    options = pytest.importorskip("cibuildwheel.options")
    arguments = options.CommandLineArguments.defaults()
    arguments.package_dir = ROOT
    settings = options.Options(platform, arguments, env={}).build_options(None)
    return settings.environment.as_dictionary({"PATH": path})


@pytest.mark.parametrize(("release", "target"), [("14.6.1", "14.0"), ("26.0", "26.0")])
def test_the_macos_wheel_is_for_the_release_that_builds_it(release, target, tmp_path):
    tool = tmp_path / "sw_vers"
    tool.write_text(f'#!/bin/sh\n[ "$*" = -productVersion ] && echo {release}\n')
    tool.chmod(0o755)
    environment = wheel_environment("macos", f"{tmp_path}{os.pathsep}{os.defpath}")
    assert environment["MACOSX_DEPLOYMENT_TARGET"] == target


def test_the_linux_wheel_looks_where_its_libraries_are_built():
    environment = wheel_environment("linux", os.defpath)
    assert environment["EQTR_SUITESPARSE"] == f"/opt/suitesparse_{environment['SUITESPARSE_TAG']}"
