"""Trajectories in Dymos whose optimum is known in closed form."""

import importlib

import numpy as np
import pytest
from scipy.optimize import brentq

dm = pytest.importorskip("dymos")
om = pytest.importorskip("openmdao.api")
Driver = importlib.import_module("eqtr.openmdao").Driver

GRAVITY = 9.81


def equations(*lines, inputs):
    def make(num_nodes):
        names = [*inputs, *(line.split()[0] for line in lines)]
        shapes = {name: {"shape": num_nodes} for name in names}
        return om.ExecComp(lines, has_diag_partials=True, **shapes)

    return make


def optimise(trajectory, guess, tmp_path):
    problem = om.Problem(driver=Driver(disp=False), reports=False, work_dir=tmp_path)
    problem.model.add_subsystem("trajectory", trajectory)
    problem.driver.declare_coloring(show_summary=False)
    problem.setup()
    guess()
    assert problem.run_driver().success, problem.driver.details.message
    return problem


def test_the_brachistochrone_is_a_cycloid(tmp_path):
    across, down = 4.0, 1.5
    bead = equations(
        "across_rate = speed * cos(dip)",
        "down_rate = speed * sin(dip)",
        f"speed_rate = {GRAVITY} * sin(dip)",
        inputs=["speed", "dip"],
    )
    trajectory = dm.Trajectory()
    slide = dm.Phase(ode_class=bead, transcription=dm.GaussLobatto(num_segments=10))
    trajectory.add_phase("slide", slide)
    slide.set_time_options(fix_initial=True, duration_bounds=(0.1, 10), units=None)
    ends = {"across": across, "down": down, "speed": 5.0}
    for name in ends:
        slide.add_state(
            name, rate_source=f"{name}_rate", fix_initial=True, fix_final=name != "speed"
        )
    slide.add_control("dip", lower=-1.5, upper=2.0)
    slide.add_objective("time", loc="final")

    def guess():
        slide.set_time_val(initial=0.0, duration=2.0)
        slide.set_control_val("dip", [1.0, 0.0])
        for name, end in ends.items():
            slide.set_state_val(name, [0.0, end])

    problem = optimise(trajectory, guess, tmp_path)
    turn = brentq(lambda a: (a - np.sin(a)) / (1 - np.cos(a)) - across / down, 0.1, 6.0)
    least = turn * np.sqrt(down / (1 - np.cos(turn)) / GRAVITY)
    assert problem["trajectory.slide.timeseries.time"][-1, 0] == pytest.approx(least, rel=1e-4)


def test_a_rocket_lands_on_the_least_fuel_by_falling_and_then_burning(tmp_path):
    """Two linked phases of free length, with a varying mass, a floor, and scales far apart."""
    height, mass, thrust, exhaust = 2000.0, 8e3, 1.6e5, 2500.0
    rocket = equations(
        "height_rate = 1.0 * speed",
        f"speed_rate = {thrust} * throttle / mass - {GRAVITY}",
        f"mass_rate = -{thrust / exhaust} * throttle",
        inputs=["speed", "mass", "throttle"],
    )
    trajectory, phases = dm.Trajectory(), {}
    for name in ("fall", "burn"):
        first = name == "fall"
        phase = phases[name] = dm.Phase(ode_class=rocket, transcription=dm.Radau(num_segments=4))
        trajectory.add_phase(name, phase)
        phase.set_time_options(
            fix_initial=first, duration_bounds=(1, 60), duration_ref=10.0, units=None
        )
        for state, size in (("height", 1e3), ("speed", 1e2), ("mass", 1e4)):
            scales = {"ref": size, "defect_ref": size}
            phase.add_state(state, rate_source=f"{state}_rate", fix_initial=first, **scales)

    phases["fall"].add_parameter("throttle", opt=False, val=0.0)
    burn = phases["burn"]
    burn.add_control("throttle", lower=0.4, upper=1.0, rate_continuity=False)
    burn.add_path_constraint("height", lower=-1.0, ref=1e3)
    burn.add_boundary_constraint("height", loc="final", equals=0.0, ref=1e3)
    burn.add_boundary_constraint("speed", loc="final", equals=0.0, ref=1e2, linear=True)
    burn.add_objective("mass", loc="final", ref=-1e3)
    trajectory.link_phases(["fall", "burn"], ["time", "height", "speed", "mass"])

    def guess():
        burn.set_control_val("throttle", 0.5)
        for index, phase in enumerate(phases.values()):
            phase.set_time_val(initial=8.0 * index, duration=8.0)
            phase.set_state_val("height", height * np.array([2 - index, 1 - index]) / 2)
            phase.set_state_val("speed", [-50.0 * index, -50.0 * (1 - index)])
            phase.set_state_val("mass", mass)

    def height_at_rest(left):
        """After a fall, and then the full burn that stops it with this share of the mass left."""
        burning, gain = mass * (1 - left) * exhaust / thrust, -exhaust * np.log(left)
        lift = exhaust * burning * (1 + left * np.log(left) / (1 - left))
        return height - gain**2 / (2 * GRAVITY) + lift

    problem = optimise(trajectory, guess, tmp_path)
    left = problem["trajectory.burn.timeseries.mass"][-1, 0] / mass
    assert left == pytest.approx(brentq(height_at_rest, 0.5, 0.999), rel=1e-5)
