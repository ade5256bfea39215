"""Each program in examples/ runs, gets the right answer and draws its picture."""

import os
import re
import runpy
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.fixture
def run_with_picture(tmp_path, monkeypatch):
    pytest.importorskip("matplotlib")

    def run(name, succeeded=lambda names: names["result"].success):
        monkeypatch.setattr(sys, "argv", [name, str(tmp_path)])
        names = runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
        assert succeeded(names)
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        return names

    return run


def test_every_example_has_a_test():
    for path in EXAMPLES.glob("*.py"):
        assert any(name.startswith(f"test_{path.stem}_") for name in globals()), path.name


def test_demo_prints_a_log_and_succeeds(capsys):
    with pytest.raises(SystemExit, match="0"):
        runpy.run_path(str(EXAMPLES / "demo.py"), run_name="__main__")
    log = capsys.readouterr().out
    assert "optimal" in log
    assert len(re.findall(r"^ *\d+", log, re.MULTILINE)) > 5


def test_ellipse_fit_recovers_the_ellipse(run_with_picture):
    names = run_with_picture("ellipse_fit")
    for found in ("centre", "semi_axes", "tilt"):
        assert names[found] == pytest.approx(names[found.upper()], abs=0.1)
    assert (abs(names["centre"] - names["CENTRE"]) < 3 * names["centre_error"]).all()
    unmeasured = (names["around"] > 4.2) & (names["around"] < 2 * np.pi - 0.8)
    assert unmeasured[names["half_width"].argmax()]


def test_trajectory_keeps_its_limits(run_with_picture):
    names = run_with_picture("trajectory")
    for centre, radius in names["TOWERS"]:
        assert np.hypot(*(names["path"] - centre).T).min() > radius - 1e-6
    speed, acceleration = names["TOP_SPEED"], names["TOP_ACCELERATION"]
    assert names["speed"].max() == pytest.approx(speed)
    assert names["acceleration"].max() == pytest.approx(acceleration)
    straight = np.hypot(*names["GOAL"]) / speed + speed / acceleration
    assert straight < names["result"].fun < 1.15 * straight


def test_heat_spreader_beats_a_uniform_plate(run_with_picture):
    from scipy.sparse import csc_matrix
    from scipy.sparse.linalg import spsolve

    names = run_with_picture("heat_spreader")
    problem, cells, heat = names["problem"], names["cells"], names["heat"]
    assert names["thickness"].mean() == pytest.approx(names["MEAN_THICKNESS"], rel=1e-6)
    uniform = csc_matrix((problem.jacobian(problem.x0), problem.jacobian_structure))[:cells, :cells]
    assert names["result"].fun < 0.6 * heat @ spsolve(uniform, heat)


def test_predictive_control_moves_the_load_within_its_limits(run_with_picture):
    pytest.importorskip("casadi.casadi")
    names = run_with_picture("predictive_control", lambda names: names["solver"].stats()["success"])
    states, accelerations = names["states"], names["accelerations"]
    assert states[-1] == pytest.approx([names["GOAL"], 0, 0, 0], abs=0.02)
    assert abs(accelerations).max() == pytest.approx(names["TOP_ACCELERATION"])
    assert abs(states[:, 1]).max() == pytest.approx(names["TOP_SPEED"])
    assert np.median(names["iterations"]) <= 3 < names["iterations"][0]


def test_pyomo_reactor_reaches_the_known_yield(monkeypatch):
    pytest.importorskip("pyomo")
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    if not shutil.which("eqtr"):
        pytest.skip("the eqtr command is not installed")
    model = runpy.run_path(str(EXAMPLES / "pyomo_reactor.py"), run_name="__main__")["model"]
    assert model.product() == pytest.approx(0.6108, abs=2e-4)
