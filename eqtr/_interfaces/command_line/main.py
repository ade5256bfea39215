"""The `eqtr` command."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import redirect_stdout, suppress
from pathlib import Path
from typing import Any, TextIO

from eqtr._interfaces.ampl.files import stub_of
from eqtr._interfaces.ampl.keywords import keyword_list, parse_keywords
from eqtr._interfaces.ampl.reader import find_model, read_model
from eqtr._interfaces.ampl.solution import solution_text
from eqtr._interfaces.command_line.result_json import json_text
from eqtr._options import parse_options
from eqtr._version import __version__

SOLVED, NOT_SOLVED, REFUSED, INTERRUPTED = 0, 1, 2, 130
_VARIABLE = "eqtr_options"  # the name that AMPL and Pyomo give it

_EPILOG = """\
example:
  eqtr model.nl tol=1e-6 max_time=60 --json result.json

Options are read from the environment variable eqtr_options, then from the arguments.
The exit status is 0 if solved, 1 if not, 2 for bad input, and 130 after Ctrl-C, which
still writes the best point so far. With -AMPL it is 0 whenever the .sol file is written."""


def main(arguments: Sequence[str] | None = None) -> int:
    parser = _parser()
    words = list(sys.argv[1:] if arguments is None else arguments)
    if "-=" in words:  # argparse would split it at the =
        print(keyword_list(), file=_Log(sys.stdout))
        return SOLVED
    command = parser.parse_intermixed_args(words)
    if command.model is None:
        parser.error("name a model, as in `eqtr model.nl`. `eqtr --help` tells more.")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _complain(f"warning: {message}")
            return _run(command)
    except OSError as error:
        _complain(f"{error.filename}: {error.strerror}." if error.filename else error)
    except MemoryError:
        _complain("out of memory.")
    except (ValueError, ImportError, RuntimeError) as error:
        _complain(error)
    except KeyboardInterrupt:
        _complain("interrupted.")
        return INTERRUPTED
    return REFUSED


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="eqtr",
        usage="eqtr MODEL [option=value ...] [--json FILE] [-s] [-AMPL]",
        description="Find a local optimum of a model in AMPL's .nl format.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        add_help=False,
    )
    add = parser.add_argument
    add("model", nargs="?", metavar="MODEL", help="an .nl, .nl.gz or .nl.xz file")
    add("keywords", nargs="*", metavar="option=value", help="options of eqtr.solve; -= lists them")
    add("--json", metavar="FILE", help="write the result as JSON; - is standard output")
    add("-s", dest="sol", action="store_true", help="write a .sol file beside the model")
    add("-AMPL", dest="ampl", action="store_true", help="act as a solver for AMPL or Pyomo")
    add("-v", "--version", action="version", version=f"eqtr {__version__}")
    add("-h", "-?", "--help", action="help", help="show this help and exit")
    return parser


def _run(command: argparse.Namespace) -> int:
    from eqtr._driver.solve import solve  # not for `--version`, which Pyomo asks first

    keywords = parse_keywords([os.environ.get(_VARIABLE, ""), " ".join(command.keywords)])
    options = {"verbose": 1, **keywords}
    verbose = parse_options(options).verbose
    path = find_model(command.model, is_stub=command.ampl)
    problem, header = read_model(path)
    sol_path = stub_of(path) + ".sol" if command.ampl or command.sol else None
    for output in (sol_path, command.json):
        if output not in (None, "-"):
            _check_writable(Path(output), path)

    log = _Log(sys.stderr if command.json == "-" else sys.stdout)
    try:
        with redirect_stdout(log):
            result = solve(problem, **options)
        if not verbose:  # the log ends with the summary
            print(result, file=log)
        status = SOLVED if result.success else NOT_SOLVED
    except (KeyboardInterrupt, MemoryError) as interruption:
        if not hasattr(interruption, "result"):
            raise
        result = interruption.result
        status = NOT_SOLVED if isinstance(interruption, MemoryError) else INTERRUPTED
        _complain("out of memory." if status == NOT_SOLVED else "interrupted.")
        print(result, file=log)

    wrote_sol = sol_path is not None and _save(sol_path, solution_text(header, result))
    wrote_json = command.json is not None and _save(command.json, json_text(problem, result))
    if command.ampl:
        return SOLVED if wrote_sol else REFUSED
    if (sol_path and not wrote_sol) or (command.json and not wrote_json):
        return REFUSED
    return status


def _check_writable(output: Path, model: Path) -> None:
    """Fail before the solve, not after it."""
    if stub_of(output) != str(output) or (output.exists() and output.samefile(model)):
        raise ValueError(f"{output} is the name of a model; choose another for the result.")
    if not output.exists():
        output.touch()
        output.resolve().unlink()
    elif output.is_dir() or not os.access(output, os.W_OK):
        raise ValueError(f"{output} cannot be written.")


def _save(name: str, text: str) -> bool:
    """A failure leaves the other output its chance."""
    try:
        if name == "-":
            print(text, end="", flush=True)
        else:
            Path(name).write_text(text, encoding="utf-8")
    except OSError as error:
        _complain(f"{name} was not written: {error.strerror}.")
        return False
    return True


def _complain(message: Any) -> None:
    print(f"eqtr: {message}", file=sys.stderr)


class _Log(io.TextIOBase):
    """Output whose reader may leave, as in `eqtr model.nl | head`, without ending the solve."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        try:
            print(text, end="", file=self._stream, flush=True)
        except UnicodeEncodeError:
            self.write(text.encode("ascii", "backslashreplace").decode())
        except OSError:
            # Python flushes the stream again at exit.
            with suppress(OSError), open(os.devnull, "w") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())
        return len(text)
