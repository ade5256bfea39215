"""The bytes of a model and the names beside it, however they were compressed or encoded."""

import codecs
import io
import warnings
from pathlib import Path

from eqtr._interfaces.ampl.header import parse_header

_FIRST_BYTES = 1 << 16
_GZIP, _XZ = b"\x1f\x8b", b"\xfd7zXZ"


def stub_of(path: Path) -> str:
    """The path without .nl, .nl.gz or .nl.xz."""
    return str(path).removesuffix(".gz").removesuffix(".xz").removesuffix(".nl")


def plain_text(text: str) -> str:
    """With escapes for the characters that would steer a terminal or break a line."""
    if text.isprintable():
        return text
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def read_content(path: Path) -> bytes:
    with open(path, "rb") as file:
        is_compressed = file.peek().startswith((_GZIP, _XZ))
        return _unpack(file) if is_compressed else _read(file)


def _read(stream: io.BufferedIOBase) -> bytes:
    start = stream.read(_FIRST_BYTES)
    if len(start) == _FIRST_BYTES:
        parse_header(_unmarked(start))  # before a huge file of another kind is unpacked
    return _unmarked(start + stream.read())


def _unpack(file: io.BufferedReader) -> bytes:
    import gzip
    import lzma
    import zlib

    try:
        with gzip.open(file) if file.peek().startswith(_GZIP) else lzma.open(file) as stream:
            return _read(stream)
    except (EOFError, gzip.BadGzipFile, lzma.LZMAError, zlib.error) as error:
        raise ValueError(f"the compressed file is cut off or damaged ({error}).") from None


def _unmarked(content: bytes) -> bytes:
    """UTF-8 from text with a byte-order mark, as Windows tools write it."""
    for mark, encoding in (
        (codecs.BOM_UTF32_LE, "utf-32"),
        (codecs.BOM_UTF32_BE, "utf-32"),
        (codecs.BOM_UTF16_LE, "utf-16"),
        (codecs.BOM_UTF16_BE, "utf-16"),
    ):
        if content.startswith(mark):
            return content.decode(encoding, "replace").encode()
    return content.removeprefix(codecs.BOM_UTF8)


def read_names(path: Path, count: int, extra: int = 0) -> tuple[str, ...] | None:
    """The `count` names in a .col or .row file, after which `extra` more may stand.

    Names only label the output, so a file that cannot be used is a warning.
    """
    try:
        lines = [line.strip() for line in _unmarked(path.read_bytes()).splitlines()]
        names = [line.decode() for line in lines if line]
    except FileNotFoundError:
        return None
    except OSError as error:
        fault = f"it cannot be read ({error.strerror})"
    except UnicodeDecodeError:
        fault = "it is not UTF-8 text"
    else:
        if any("\0" in name for name in names):
            fault = "it is not UTF-8 text"
        elif len(names) in (count, count + extra):
            return tuple(map(plain_text, names[:count]))
        else:
            fault = f"it has {len(names)} names, but the model needs {count + extra}"
    warnings.warn(f"{path} is ignored: {fault}.", stacklevel=6)
    return None
