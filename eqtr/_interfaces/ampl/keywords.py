"""Options as AMPL's solvers take them: `name=value`, `name = value` or `name value`."""

import re
from collections.abc import Iterable
from typing import Any

from eqtr._options import OPTIONS, suggestion

_SETTING = re.compile(r"""\s*([^\s=]+)\s*=?\s*(?:"([^"]*)"|'([^']*)'|([^\s=]+)(?![^\s]))?""")


def parse_keywords(texts: Iterable[str]) -> dict[str, Any]:
    """A later setting replaces an earlier one."""
    settings = {}
    for text in texts:
        for match in _SETTING.finditer(text):
            name, value = match[1].lower(), match[2] or match[3] or match[4]
            if name not in OPTIONS:
                raise ValueError(
                    f"Unknown option {name!r}.{suggestion(name, OPTIONS)} `eqtr -=` lists them."
                )
            if value is None:
                raise ValueError(f"Option {name!r} needs a value: {name}=VALUE.")
            settings[name] = _typed(value)
    return settings


def _typed(word: str) -> Any:
    for kind in (int, float):
        try:
            return kind(word)
        except ValueError:
            pass
    return word


def keyword_list() -> str:
    """One line for each option, with its default on the command line."""
    lines = []
    for name, option in OPTIONS.items():
        default = 1 if name == "verbose" else option.default
        shown = "" if default is None else f" [{default}]"
        methods = [method for method in option.metadata["methods"] if method != "auto"]
        only = f" (only {', '.join(methods)})" if methods else ""
        lines.append(f"{name:<21} {option.metadata['summary']}{only}{shown}")
    return "\n".join(lines)
