"""`return float(value)`, the one conversion to a plain number that loses nothing.

Python insists on a real float there. So the trace hands out a new one, where nothing but `return`
can follow, and knows it again by its identity.
"""

import dis
from types import FrameType


def only_returns_follow(frame: FrameType | None) -> bool:
    """Whether this frame, and each above it in the traced function, just returns its call."""
    while frame is not None:
        module = frame.f_globals.get("__name__", "")
        if module == "eqtr._expressions.symbols":
            return frame.f_code.co_name == "record"
        if not module.startswith("eqtr._interfaces") and not _returns_next(frame):
            return False
        frame = frame.f_back
    return False


def _returns_next(frame: FrameType) -> bool:
    steps = list(dis.get_instructions(frame.f_code))
    done = sum(step.offset <= frame.f_lasti for step in steps)
    done += steps[done - 1].opname == "PRECALL"  # Python 3.11 calls in two steps
    return done < len(steps) and steps[done].opname == "RETURN_VALUE"
