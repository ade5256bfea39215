"""Options as AMPL's solvers take them: `name=value`, `name = value` or `name value`."""

import re
from collections.abc import Iterable

from eqtr._interfaces.ipopt.options import is_ipopt_option
from eqtr._options import OPTIONS

_SETTING = r"""\s*([^\s=]+)\s*=?\s*(?:"([^"]*)"|'([^']*)'|([^\s=]+)(?![^\s]))?"""
_BARE_PATH = r"""((?:option_file_name|output_file|hsllib|pardisolib)=)([^"']*)"""


def parse_keywords(variable: str, arguments: Iterable[str]) -> dict[str, str]:
    """From an environment variable, then from the arguments. A later setting holds."""
    settings: dict[str, str] = {}
    for text in filter(None, (variable, " ".join(map(_quoted, arguments)))):
        for match in re.finditer(_SETTING, text):
            name, value = option_name(match[1]), match[2] or match[3] or match[4] or ""
            is_empty_string = (match[2], match[3]) != (None, None)
            if not (value or is_empty_string) and (name in OPTIONS or is_ipopt_option(name)):
                raise ValueError(f"Option {name!r} needs a value: {name}=VALUE.")
            settings.pop(name, None)
            settings[name] = value
    return settings


def option_name(keyword: str) -> str:
    """Pyomo's users write OF_ before an option that Ipopt takes only from a file."""
    return keyword.lower().removeprefix("of_")


def _quoted(argument: str) -> str:
    """Pyomo passes a path as one argument, with its spaces and no quotes."""
    match = re.fullmatch(_BARE_PATH, argument)
    return f'{match[1]}"{match[2]}"' if match else argument


def keyword_list() -> str:
    """One line for each option, with its default on the command line."""
    lines = []
    for name, option in OPTIONS.items():
        default = 1 if name == "verbose" else option.default
        shown = "" if default is None else f" [{default}]"
        methods = [method for method in option.methods if method != "auto"]
        only = f" (only {', '.join(methods)})" if methods else ""
        lines.append(f"{name:<21} {option.summary}{only}{shown}")
    return "\n".join(lines)
