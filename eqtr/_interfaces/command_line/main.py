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

from eqtr._interfaces.ampl.files import plain_text, stub_of
from eqtr._version import __version__

SOLVED, NOT_SOLVED, REFUSED, INTERRUPTED = 0, 1, 2, 130
_VARIABLE = "eqtr_options"  # the name that AMPL and Pyomo give it
# Pyomo takes any line that begins with a number for a row of Ipopt's log, and fails on ours.
_MARGIN = "| "

_EPILOG = """\
example:
  eqtr model.nl tol=1e-6 max_time=60 --json result.json

Options are read from the environment variable eqtr_options, then from the arguments.
Ipopt's names work too, and option_file_name=FILE reads a file of them.
The exit status is 0 if solved, 1 if not, 2 for bad input, and 130 after Ctrl-C, which
still writes the best point so far. With -AMPL it is 0 whenever the .sol file is written."""


def main(arguments: Sequence[str] | None = None) -> int:
    parser = _parser()
    words = list(sys.argv[1:] if arguments is None else arguments)
    if "-=" in words:  # argparse would split it at the =
        from eqtr._interfaces.ampl.keywords import keyword_list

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
    # None of these is loaded for `--version`, which Pyomo asks first.
    from eqtr._interfaces.ampl.keywords import parse_keywords
    from eqtr._interfaces.ampl.reader import find_model, read_model
    from eqtr._interfaces.ampl.solution import solution_text
    from eqtr._interfaces.ampl.solving import adjusted_problem, solve_model
    from eqtr._interfaces.ipopt.options import translate_options

    keywords = parse_keywords(os.environ.get(_VARIABLE, ""), command.keywords)
    translation = translate_options(keywords, can_reverse=True)
    verbose = translation.options.setdefault("verbose", 1)
    path = find_model(command.model, is_stub=command.ampl)
    model = read_model(path)
    sol_path = stub_of(path) + ".sol" if command.ampl or command.sol else None
    for output in (sol_path, command.json):
        if output not in (None, "-"):
            _check_writable(Path(output), path)

    translation.announce()
    stream = sys.stderr if command.json == "-" else sys.stdout
    log = _Log(stream, _MARGIN if command.ampl and verbose else "")
    try:
        with redirect_stdout(log):
            result = solve_model(model, translation)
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

    if command.ampl and verbose:  # Pyomo looks for these words
        print(f"Number of Iterations: {result.nit}", file=log)

    problem, wrote_sol, wrote_json = adjusted_problem(model, translation), False, False
    if sol_path is not None:
        wrote_sol = _save(sol_path, solution_text(model.header, problem, result))
    if command.json is not None:
        from eqtr._interfaces.command_line.result_json import json_text

        wrote_json = _save(command.json, json_text(problem, result))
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
    print(f"eqtr: {plain_text(str(message))}", file=sys.stderr)


class _Log(io.TextIOBase):
    """Output whose reader may leave, as in `eqtr model.nl | head`, without ending the solve."""

    def __init__(self, stream: TextIO, margin: str = "") -> None:
        self._stream, self._margin, self._at_line_start = stream, margin, True

    def write(self, text: str) -> int:
        for line in text.splitlines(keepends=True):
            self._put(self._margin * self._at_line_start + line)
            self._at_line_start = line.endswith("\n")
        return len(text)

    def _put(self, text: str) -> None:
        try:
            print(text, end="", file=self._stream, flush=True)
        except UnicodeEncodeError:
            self._put(text.encode("ascii", "backslashreplace").decode())
        except OSError:
            # Python flushes the stream again at exit.
            with suppress(OSError), open(os.devnull, "w") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())
