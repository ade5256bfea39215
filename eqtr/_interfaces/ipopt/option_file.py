"""Ipopt's option file: names and values parted by white space, with comments after #."""

import re
from pathlib import Path

_WORD = r'"([^"\n]*)"|#.*|([^\s#]+)'


def read_option_file(path: str) -> dict[str, str]:
    try:
        text = Path(path).read_text(encoding="utf-8-sig", errors="replace")
    except OSError as error:
        raise ValueError(f"The option file {path!r} cannot be read: {error.strerror}.") from None
    words = [match[match.lastindex] for match in re.finditer(_WORD, text) if match.lastindex]
    if len(words) % 2:
        raise ValueError(f"The option file {path!r} must hold pairs of a name and a value.")
    return dict(zip(words[::2], words[1::2], strict=True))
