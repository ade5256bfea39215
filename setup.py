"""Compile every NAME.pyx under eqtr/_kernels, with any NAME_*.c beside it.

An installed build also compiles the Python of a default solve, with mypyc. A checkout does not.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError

sys.path.insert(0, str(Path(__file__).resolve().parent / "scripts"))
import libraries

KERNELS = Path("eqtr/_kernels")
# One copy of Cython's memoryview code for all kernels, which cuts build time and size to a third.
SHARED = "eqtr._kernels._shared"
SANITIZE = os.environ.get("EQTR_SANITIZE") == "1"
DIRECTIVES = (
    f"boundscheck={SANITIZE},initializedcheck={SANITIZE},"
    "wraparound=False,cdivision=True,auto_pickle=False,show_performance_hints=False"
)
SANITIZER = ["-fsanitize=address", "-fno-omit-frame-pointer"] if SANITIZE else []
OPTIMISE = ["-O1", "-g1"] if SANITIZE else ["-O3", "-g0"]
# Without traps, a loop that chooses between two numbers can be vectorised. No result changes.
COMPILE = ["-fwrapv", "-fno-math-errno", "-fno-trapping-math", *OPTIMISE]
# On a small problem the interpreter would take half of the time.
COMPILED_PYTHON = """
    _arguments _check/* _driver/attempt _driver/context _driver/going_on _driver/log
    _driver/progress _driver/strategy _functions/callback _functions/evaluator _functions/function
    _functions/hessians _functions/limits _functions/matrices _functions/probes _functions/sample
    _linalg/inertia_correction _linalg/kkt _linalg/reanalysis _methods/interior_point/*
    _methods/measure _methods/monitor _methods/protocol _methods/trust_region/* _model/*
    _methods/equality/*
""".split()
SUITESPARSE_PARTS = {
    "SuiteSparseQR_C.h": ["spqr", "cholmod", "suitesparseconfig", "dl"],
    "cholmod.h": ["cholmod", "suitesparseconfig"],
    "amd.h": ["amd", "suitesparseconfig"],
}


def interfaces(sources: list[Path]) -> set[Path]:
    """The declarations and headers that the sources read, directly or through one another."""
    headers = {path.name: path for path in KERNELS.rglob("*.h")}
    found, unread = set(), list(sources)
    while unread:
        path = unread.pop()
        text = path.read_text(encoding="utf-8")
        modules = re.findall(r"^\s*from (eqtr[\w.]+) cimport", text, re.MULTILINE)
        named = {Path(*module.split(".")).with_suffix(".pxd") for module in modules}
        for name in re.findall(r'(?:include|extern from) "(.+?)"', text):
            named.add(headers.get(name, path.parent / name))
        if path.suffix == ".pyx":
            named.add(path.with_suffix(".pxd"))
        new = {each for each in named - found if each.exists()}
        found |= new
        unread += new
    return found


def kernel(name: str, sources: list[Path], flags: libraries.Flags) -> Extension:
    # A kernel may cimport from another folder, whose declarations name a header there.
    includes = sorted({f"-I{path.parent}" for path in KERNELS.rglob("*.h")})
    threads = ["-pthread"] if name.endswith(".ldl") else []
    if name.endswith(".span"):
        import numpy

        includes += [f"-I{numpy.get_include()}", "-DNPY_NO_DEPRECATED_API=NPY_1_7_API_VERSION"]
    return Extension(
        name,
        [str(path) for path in sources],
        depends=sorted(str(path) for path in interfaces(sources)),
        libraries=list(flags.names),
        extra_compile_args=[*COMPILE, *SANITIZER, *includes, *flags.compile],
        extra_link_args=[*SANITIZER, *flags.link, *threads],
    )


def kernels(suitesparse: libraries.Flags) -> list[Extension]:
    found = [kernel(SHARED, [], libraries.Flags(names=("m",)))]
    # The longest go first, so that the cores finish together.
    for path in sorted(KERNELS.rglob("*.pyx"), key=lambda path: -path.stat().st_size):
        headers = re.findall(r'extern from "(.+?)"', path.read_text(encoding="utf-8"))
        parts = [part for header in headers for part in SUITESPARSE_PARTS.get(header, [])]
        flags = libraries.Flags(names=("m",))
        if parts:
            flags = libraries.Flags(suitesparse.compile, suitesparse.link, (*parts, "m"))
        sources = [path, *sorted(path.parent.glob(f"{path.stem}_*.c"))]
        found.append(kernel(".".join(path.with_suffix("").parts), sources, flags))
    return found


def compiled_python() -> list[Extension]:
    in_checkout = {"--inplace", "editable_wheel", "develop"} & set(sys.argv)
    builds = {"build", "build_ext", "bdist_wheel", "install"} & set(sys.argv)
    if in_checkout or not builds or SANITIZE or os.environ.get("EQTR_PLAIN_PYTHON") == "1":
        return []
    from mypyc.build import mypycify

    paths = [path for name in COMPILED_PYTHON for path in sorted(Path("eqtr").glob(f"{name}.py"))]
    # NumPy's stubs differ between its versions, and must not decide whether eqtr builds.
    flags = "--config-file= --no-site-packages --ignore-missing-imports --follow-imports=silent"
    sources = [str(path) for path in paths if path.stem != "__init__"]
    arguments = [*flags.split(), "--cache-dir=build/mypyc-cache", *sources]
    return mypycify(
        arguments,
        opt_level="1",
        debug_level="0",
        group_name="eqtr._python",
        target_dir="build/mypyc",
    )


def find_suitesparse() -> libraries.Flags:
    # Metadata and source archives need no libraries.
    if {"egg_info", "dist_info", "sdist"} & set(sys.argv):
        return libraries.Flags()
    if not shutil.which(compiler := libraries.compiler()[0]):
        sys.exit(f"eqtr needs a C compiler, and {compiler} was not found: install one, or set CC.")
    library = libraries.SUITESPARSE
    if (flags := libraries.find(library)) is not None:
        return flags
    if (prefix := os.environ.get(library.override, "")) not in ("", "none"):
        sys.exit(f"{library.override}={prefix} has no usable {library.header} and library.")
    sys.exit(
        "eqtr needs SuiteSparse, which was not found: install it (apt: libsuitesparse-dev, "
        "dnf: suitesparse-devel, brew: suite-sparse, conda: suitesparse) "
        "or set EQTR_SUITESPARSE to its prefix."
    )


class BuildKernels(build_ext):
    """Translates and compiles on every core, and only what has changed."""

    def finalize_options(self) -> None:
        super().finalize_options()
        self.parallel = self.parallel or int(os.environ.get("EQTR_JOBS") or os.cpu_count() or 1)
        if self.inplace:  # pip would use a new temporary folder, and compile everything again
            folder = Path("build", f"{'sanitize' if SANITIZE else 'kernels'}-{sys.hexversion:x}")
            self.build_lib, self.build_temp = str(folder / "lib"), str(folder / "temp")

    def build_extensions(self) -> None:
        # Other settings make everything stale.
        record = Path(self.build_temp, "settings.txt")
        links = sorted({word for each in self.extensions for word in each.extra_link_args})
        settings = repr((DIRECTIVES, COMPILE, links))
        self.force = self.force or (record.exists() and record.read_text("utf-8") != settings)
        super().build_extensions()
        record.write_text(settings, "utf-8")

    def build_extension(self, extension: Extension) -> None:
        from Cython import __version__

        if not extension.name.startswith("eqtr._kernels."):
            super().build_extension(extension)
            return
        # All kernels must come from the Cython that made the shared module.
        name = Path(*extension.name.split(".")[1:])
        translated = Path(self.build_temp, f"cython-{__version__}", f"{name}.c")
        translated.parent.mkdir(parents=True, exist_ok=True)
        own, others = extension.sources[:1], extension.sources[1:]
        declarations = [path for path in extension.depends if not path.endswith(".h")]
        newest = max((os.path.getmtime(path) for path in own + declarations), default=0)
        if self.force or not translated.exists() or translated.stat().st_mtime < newest:
            self.translate(own, translated)
        original, extension.sources = extension.sources, [str(translated), *others]
        try:
            super().build_extension(extension)
        finally:
            extension.sources = original

    @staticmethod
    def translate(source: list[str], target: Path) -> None:
        command = [sys.executable, "-m", "cython", "-3", "-X", DIRECTIVES]
        if source:
            command += [f"--shared={SHARED}", "-I.", *source, "-o", str(target)]
        else:
            command += [f"--generate-shared={target}"]
        if subprocess.run(command, check=False).returncode:
            target.unlink(missing_ok=True)
            raise CompileError(f"Cython could not translate {target.stem}.")


setup(
    ext_modules=[*kernels(find_suitesparse()), *compiled_python()],
    cmdclass={"build_ext": BuildKernels},
)
