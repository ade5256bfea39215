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
