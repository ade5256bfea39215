"""Find the C libraries that the kernels link, by compiling against them.

`python scripts/libraries.py` exits with 0 if SuiteSparse is found.
This runs before anything is installed, so it uses the standard library alone.
"""

import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

USUAL_PREFIXES = ("/usr", "/usr/local", "/opt/homebrew", "/opt/local")


@dataclass(frozen=True)
class Library:
    override: str  # the environment variable that names its prefix
    packages: tuple[str, ...]  # its names in pkg-config
    header: str
    header_folders: tuple[str, ...]  # under include/
    symbol: str
    names: tuple[tuple[str, ...], ...]  # each is one way to link it


@dataclass(frozen=True)
class Flags:
    compile: list[str] = field(default_factory=list)
    link: list[str] = field(default_factory=list)
    names: tuple[str, ...] = ()


SUITESPARSE = Library(
    override="EQTR_SUITESPARSE",
    packages=("SPQR", "CHOLMOD", "AMD", "SuiteSparse_config"),
    header="SuiteSparseQR_C.h",
    header_folders=("suitesparse", ""),
    symbol="SuiteSparseQR_C",
    names=(("spqr", "cholmod", "amd", "suitesparseconfig"),),
)


def compiler() -> list[str]:
    return shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")


def find(library: Library) -> Flags | None:
    """The first flags with which a program that uses the library compiles and links."""
    for compile_flags, link_flags in _candidates(library):
        for names in library.names:
            flags = Flags(compile_flags, link_flags, names)
            if _links(library, flags):
                return flags
    return None


def _candidates(library: Library) -> Iterator[tuple[list[str], list[str]]]:
    # An override is the only candidate: a mistake in it must not pick some other copy.
    if override := os.environ.get(library.override):
        yield from _under(library, override)
        return
    for prefix in dict.fromkeys((os.environ.get("CONDA_PREFIX"), sys.prefix, sys.base_prefix)):
        if prefix and prefix not in USUAL_PREFIXES:
            yield from _under(library, prefix)
    yield from _from_pkg_config(library)
    for prefix in USUAL_PREFIXES:
        yield from _under(library, prefix)
    yield [], []  # CPPFLAGS and LDFLAGS alone


def _under(library: Library, prefix: str) -> Iterator[tuple[list[str], list[str]]]:
    root = Path(prefix).expanduser().absolute()
    folders = [] if prefix == "/usr" else [root / "lib", root / "lib64"]
    for name in library.header_folders:
        if (root / "include" / name / library.header).is_file():
            yield [f"-I{root / 'include' / name}"], _search_flags(folders)


def _from_pkg_config(library: Library) -> Iterator[tuple[list[str], list[str]]]:
    if shutil.which("pkg-config"):
        command = ["pkg-config", "--cflags-only-I", "--libs-only-L", *library.packages]
        answer = subprocess.run(command, capture_output=True, text=True, check=False)
        if answer.returncode == 0:
            words = shlex.split(answer.stdout)
            folders = [Path(word[2:]) for word in words if word.startswith("-L")]
            yield [word for word in words if word.startswith("-I")], _search_flags(folders)


def _search_flags(folders: list[Path]) -> list[str]:
    present = (folder for folder in folders if folder.is_dir())
    return [flag for folder in present for flag in (f"-L{folder}", f"-Wl,-rpath,{folder}")]


def _links(library: Library, flags: Flags) -> bool:
    users = shlex.split(" ".join(os.environ.get(n, "") for n in ("CPPFLAGS", "CFLAGS", "LDFLAGS")))
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "probe.c")
        source.write_text(
            f'#include "{library.header}"\n'
            f"void *volatile address = (void *){library.symbol};\n"
            "int main(void) { return !address; }\n"
        )
        command = [*compiler(), *flags.compile, *flags.link, *users, "-w", str(source)]
        command += ["-o", str(source.with_suffix("")), *(f"-l{name}" for name in flags.names)]
        try:
            return subprocess.run(command, capture_output=True, check=False).returncode == 0
        except FileNotFoundError:
            return False


if __name__ == "__main__":
    sys.exit(find(SUITESPARSE) is None)
