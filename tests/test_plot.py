"""`result.plot()`."""

import dataclasses
import sys

import numpy as np
import pytest

import eqtr

matplotlib = pytest.importorskip("matplotlib")
matplotlib.use("agg")
pyplot = pytest.importorskip("matplotlib.pyplot")


@pytest.fixture
def result():
    yield eqtr.solve(eqtr.Problem(x0=[3.0], objective=lambda x: np.cosh(x[0])))
    pyplot.close("all")


def test_the_panels_show_the_history(result):
    figure = result.plot()
    figure.canvas.draw()
    errors, objective, _ = figure.axes
    lines = {line.get_label().split()[0]: line for line in errors.lines}
    assert errors.get_yscale() == "log"
    assert lines["optimality"].get_ydata()[0] == result.history[0].optimality
    assert "is 0" in lines["violation"].get_label()
    assert list(objective.lines[0].get_ydata()) == [record.fun for record in result.history]
    assert errors.get_title().startswith("optimal")


def test_given_axes(result):
    figure, axes = pyplot.subplots(2, 2)
    assert result.plot(axes[0, 1]) is figure
    assert [bool(panel.lines) for panel in axes.flat] == [False, True, False, False]
    with pytest.raises(ValueError, match="one, two or three"):
        result.plot(axes)


@pytest.mark.parametrize("length", [0, 1])
def test_a_history_with_nothing_to_draw(result, length):
    undefined = result.history[0]._replace(fun=np.nan, optimality=np.inf)
    figure = dataclasses.replace(result, history=(undefined,) * length).plot()
    figure.canvas.draw()
    assert len(figure.axes) == 3


def test_without_matplotlib(result, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.ticker", None)
    with pytest.raises(ImportError, match="needs matplotlib"):
        result.plot()
