"""Put the shared libraries that a wheel needs inside it, each with its licence notice.

Usage: python scripts/repair_wheel.py WHEEL FOLDER. It fails if some library has no notice.
"""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

# SuiteSparseQR makes the whole GPL. NOTICE.md has the details.
SOURCE_LICENSE = "License-Expression: BSD-3-Clause\n"
WHEEL_LICENSE = "License-Expression: BSD-3-Clause AND GPL-2.0-or-later\n"
MACOS = sys.platform == "darwin"


def output(*command: str | Path) -> str:
    """What a query prints, or nothing if it fails or its program is missing."""
    if not shutil.which(command[0]):
        return ""
    answer = subprocess.run(command, capture_output=True, text=True, check=False)
    return "" if answer.returncode else answer.stdout


def unpack(wheel: Path, folder: Path) -> Path:
    subprocess.run([sys.executable, "-m", "wheel", "unpack", "-d", folder, wheel], check=True)
    return next(folder.iterdir())


def stem(library: Path) -> str:
    """Its name without a version, and without the hash that auditwheel adds."""
    return re.split(r"[-.]", library.name)[0]


def linked_libraries(wheel: Path, scratch: Path) -> dict[str, Path]:
    if MACOS:
        paths = output("delocate-listdeps", wheel).splitlines()
    else:
        listing = output("ldd", *unpack(wheel, scratch).rglob("*.so"))
        paths = re.findall(r"=> (/.+) \(0x", listing)
    return {stem(path): path for path in (Path(path).resolve() for path in paths)}


def origin(library: Path) -> tuple[str, list[Path]]:
    """The package that a library came from, and the files that hold its notice."""
    # dpkg may know a file of /usr/lib only under /lib.
    if owner := output("dpkg-query", "-S", library) or output(
        "dpkg-query", "-S", str(library).removeprefix("/usr")
    ):
        package = owner.partition(": ")[0]
        name = output("dpkg-query", "-W", "-f", "${Package}_${Version}", package)
        return name, [Path("/usr/share/doc", package.partition(":")[0], "copyright")]
    if name := output("rpm", "-qf", library).strip():
        # Where one source makes many packages, only one of them may carry the licence.
        source = output("rpm", "-q", "--qf", "%{SOURCERPM}", name)
        listing = output("rpm", "-qa", "--qf", "%{SOURCERPM} %{NAME}\n").splitlines()
        siblings = [line.split()[1] for line in listing if line.split()[0] == source]
        files = (Path(line) for line in output("rpm", "-qL", *siblings).splitlines())
        return name, [path for path in files if path.is_file()]
    for prefix in library.parents[:4]:  # a prefix of its own, as in Homebrew
        if notices := [*prefix.glob("LICENSE*"), *prefix.glob("COPYING*")]:
            return "_".join(prefix.parts[-2:]) if MACOS else prefix.name, notices
    return str(library), []


def add_notices(root: Path, linked: dict[str, Path]) -> None:
    information = next(root.glob("*.dist-info"))
    folder = information / "licenses" / "bundled"
    index = []
    for library in sorted(root.glob("eqtr/.dylibs/*" if MACOS else "eqtr.libs/*")):
        package, notices = origin(linked[stem(library)])
        if not notices:
            sys.exit(f"No licence notice was found for {linked[stem(library)]}.")
        index.append(f"{library.name}: {package}\n")
        own = folder / package.partition("_")[0]
        own.mkdir(parents=True, exist_ok=True)
        for notice in notices:
            shutil.copyfile(notice, own / notice.name)
            # Debian's notices point to the full texts.
            for name in re.findall(r"common-licenses/([\w.-]*\w)", notice.read_text("latin-1")):
                if (text := Path("/usr/share/common-licenses", name)).is_file():
                    shutil.copyfile(text, folder / name)
    (folder / "INDEX.txt").write_text("".join(index))
    metadata = information / "METADATA"
    text = metadata.read_text("utf-8")
    if SOURCE_LICENSE not in text:
        sys.exit(f"The wheel's metadata lacks the line {SOURCE_LICENSE!r}.")
    metadata.write_text(text.replace(SOURCE_LICENSE, WHEEL_LICENSE, 1), "utf-8")


def main(wheel: Path, destination: Path) -> None:
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        linked = linked_libraries(wheel, scratch / "plain")
        repair = ["delocate-wheel"] if MACOS else ["auditwheel", "repair"]
        subprocess.run([*repair, "-w", scratch / "repaired", wheel], check=True)
        root = unpack(next(scratch.glob("repaired/*.whl")), scratch / "whole")
        add_notices(root, linked)
        subprocess.run([sys.executable, "-m", "wheel", "pack", "-d", destination, root], check=True)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
