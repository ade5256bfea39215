"""What to tell a user whose function cannot be traced."""

import traceback

BRANCH = (
    "it asks whether a value that depends on x is true, as `if`, `while`, `and`, `max` and "
    "sorting do. Use np.where(condition, a, b), np.maximum, np.minimum, np.clip, `&` or `|`."
)
NUMBER = (
    "it needs a plain float for a value that depends on x, as math.sin, np.asarray(x, float), a "
    "write into np.zeros(n) and compiled code do. Use NumPy's functions, such as np.sin, and leave "
    "out conversions. Make an array to write into with np.zeros_like(x, shape=...), or join the "
    "parts with np.stack or np.concatenate."
)
INDEX = (
    "an index or a mask depends on x. Use np.where(mask, a, b) to choose, and np.interp to look "
    "up a table."
)
IMPURE = (
    "It must depend on x alone, in double precision: no random numbers, no state between calls, no "
    "test of the type of x, and no `except` around what cannot be traced."
)
_OTHER = (
    "Write this step with NumPy's own functions, and use np.stack or np.hstack in place of "
    "np.array and np.r_. If it is compiled code, give its derivatives or leave them to differences."
)
_LIBRARIES = ("numpy", "scipy", "eqtr._")


class TraceError(TypeError, ValueError):
    """Python expects a TypeError of a conversion, and eqtr's users a ValueError of bad input."""


def explained(name: str, error: Exception) -> TraceError:
    """The error, with the innermost line of the user's own code that led to it."""
    frames = [
        (frame, line)
        for frame, line in traceback.walk_tb(error.__traceback__)
        if not frame.f_globals.get("__name__", "").startswith(_LIBRARIES)
    ]
    cause = error.__cause__ if isinstance(error.__cause__, TraceError) else error
    reason = str(cause)
    if not isinstance(cause, TraceError):
        reason = f"with a symbolic x it raised {type(cause).__name__} ({cause}). {_OTHER}"
    inner = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    if any(frame.f_code.co_name in ("logsumexp", "softmax", "log_softmax") for frame in inner):
        reason += " For SciPy's logsumexp, write np.logaddexp.reduce(x); softmax is exp(x - that)."
    place = "".join(traceback.StackSummary.extract(iter(frames[-1:])).format())
    return TraceError(f"{name} cannot be traced: {reason}\n{place}".rstrip())
