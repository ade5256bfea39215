"""The library of imported_functions.c, compiled once."""

import shlex
import shutil
import subprocess
import sysconfig
from pathlib import Path

import pytest


def compiled_library(tmp_path_factory):
    library = tmp_path_factory.getbasetemp() / "my functions.so"
    if library.exists():
        return str(library)
    compiler = shlex.split(sysconfig.get_config_var("CC") or "cc")[0]
    if shutil.which(compiler) is None:
        pytest.skip("needs a C compiler")
    source = Path(__file__).with_name("imported_functions.c")
    subprocess.run([compiler, "-shared", "-fPIC", "-o", library, source, "-lm"], check=True)
    return str(library)
