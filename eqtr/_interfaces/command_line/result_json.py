"""A result as JSON."""

import json
import math
from typing import Any

import numpy as np

from eqtr._problem import Problem
from eqtr._result import Result
from eqtr._version import __version__

_FIELDS = (
    "success status message method fun optimality constr_violation nit nfev njev nhev "
    "timings x constraints multipliers bound_multipliers history"
).split()


def json_text(problem: Problem, result: Result) -> str:
    document = {
        "format_version": 1,
        "eqtr_version": __version__,
        **{name: _plain(getattr(result, name)) for name in _FIELDS},
        "variable_names": problem._names.variables,
        "constraint_names": problem._names.constraints,
    }
    lines = (f'  "{key}": {json.dumps(value, allow_nan=False)}' for key, value in document.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def _plain(value: Any) -> Any:
    """JSON has no NaN or infinity: they become null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if hasattr(value, "_asdict"):
        return {name: _plain(entry) for name, entry in value._asdict().items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return value
