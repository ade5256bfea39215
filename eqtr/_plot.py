"""The picture of a result's history."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

_ERRORS = {"constr_violation": "violation", "optimality": "optimality error"}
_STEPS = {"step_norm": "step length", "radius": "trust radius", "parameter": "barrier or penalty"}


def plot_history(history: Sequence[Any], title: str, axes: Any = None) -> Any:
    """Draw the errors, the objective and the steps, as far as `axes` has room for them."""
    try:
        from matplotlib.ticker import MaxNLocator
    except ImportError as error:
        raise ImportError("result.plot() needs matplotlib: pip install matplotlib") from error
    if axes is None:
        from matplotlib import pyplot

        _, axes = pyplot.subplots(3, sharex=True, figsize=(7, 7), layout="constrained")
    panels = list(np.ravel(axes))
    if not 1 <= len(panels) <= 3 or not all(hasattr(panel, "plot") for panel in panels):
        raise ValueError("axes must be one, two or three matplotlib Axes.")

    def column(name: str) -> Any:
        return np.array([getattr(record, name) for record in history], float)

    iterations = column("nit")
    style = {"marker": "." if iterations.size <= 100 else "", "linewidth": 1.2}
    _draw_logarithmic(panels[0], iterations, _ERRORS, column, style, "error")
    if len(panels) > 1:
        panels[1].plot(iterations, column("fun"), color="0.2", **style)
        panels[1].set_ylabel("objective")
    if len(panels) > 2:
        _draw_logarithmic(panels[2], iterations, _STEPS, column, style, "size")
    for panel in panels:
        panel.grid(alpha=0.25)
        panel.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        for before, after in pairwise(history):
            if before.method != after.method:
                panel.axvline(after.nit, color="0.5", linestyle=":")
    panels[0].set_title(title)
    panels[-1].set_xlabel("iteration")
    return panels[0].figure


def _draw_logarithmic(
    panel: Any, iterations: Any, labels: dict[str, str], column: Any, style: Any, title: str
) -> None:
    """A logarithmic axis has no place for zero, so zeros are triangles on its lower edge."""
    for name, label in labels.items():
        values = column(name)
        drawable = np.isfinite(values) & (values > 0)
        zeros = iterations[values == 0] if name in _ERRORS else iterations[:0]
        if not drawable.any() and not zeros.size:
            continue
        label += " (\N{BLACK DOWN-POINTING TRIANGLE} is 0)" if zeros.size else ""
        (line,) = panel.plot(iterations, np.where(drawable, values, np.nan), label=label, **style)
        if drawable.any():
            panel.set_yscale("log")
        if zeros.size:
            edge = {"transform": panel.get_xaxis_transform(), "clip_on": False}
            panel.plot(zeros, 0 * zeros, "v", color=line.get_color(), markersize=4, **edge)
    panel.set_ylabel(title)
    if panel.lines:
        panel.legend(fontsize="small")
