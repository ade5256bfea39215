"""A one-line progress bar on standard error."""

import math
import sys
import time

_WIDTH = 24
_REDRAW_SECONDS = 0.1


class ProgressBar:
    def __init__(self, total: int, shown: bool | None) -> None:
        """`shown=None` shows it on a terminal."""
        if shown is None:
            shown = sys.stderr is not None and sys.stderr.isatty()
        self._shown = shown and total > 0
        self._total = total
        self._done = self._failed = self._length = 0
        self._began = time.monotonic()
        self._drawn = -math.inf
        self.refresh()

    def advance(self, success: bool) -> None:
        self._done += 1
        self._failed += not success
        self.refresh()

    def refresh(self) -> None:
        if time.monotonic() - self._drawn >= _REDRAW_SECONDS:
            self._draw("")

    def close(self) -> None:
        self._draw("\n")

    def _draw(self, end: str) -> None:
        if not self._shown:
            return
        self._drawn = time.monotonic()
        seconds = self._drawn - self._began
        bar = "#" * (_WIDTH * self._done // self._total)
        line = f"[{bar:-<{_WIDTH}}] {self._done}/{self._total}, {seconds:.0f} s"
        if 0 < self._done < self._total:
            line += f", {seconds * (self._total / self._done - 1):.0f} s left"
        if self._failed:
            line += f", {self._failed} not solved"
        try:
            print(f"\r{line:<{self._length}}", end=end, file=sys.stderr, flush=True)
        except OSError:  # the terminal is gone, but the solves matter more
            self._shown = False
        self._length = len(line)
