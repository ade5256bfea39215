"""Seeded families with known answers: no false success, and no failure at the answer."""

import numpy as np
import pytest

import eqtr

# Each gives a problem's keywords, its least value or None, and the error that is allowed.


def trend_in_clock_time(rng):
    share = np.linspace(0, 1, 25)
    times = 10 ** rng.uniform(1, 3) * (10 ** rng.uniform(2, 5) + share)
    data = share + rng.normal(0, 0.1, 25)
    least = np.polyfit(share, data, 1, full=True)[1][0]
    return (
        {"x0": [1, 1], "objective": lambda p: np.sum((p[0] + p[1] * times - data) ** 2)},
        least,
        1e-5,
    )


def far_tail_of_a_bell(rng):
    centre = rng.uniform(3, 11, 2)
    return {"x0": [0, 0], "objective": lambda x: -np.exp(-np.sum((x - centre) ** 2) / 2)}, -1, 1e-7


def pole(rng):
    height = 10 ** rng.uniform(-3, 3)
    return {"x0": [0.5, 1], "objective": lambda x: x[1] ** 2 - height * np.tan(x[0])}, None, 0


def acid(rng):
    product, charge = 10 ** rng.uniform(-14, -10), 10 ** rng.uniform(-8, -5)
    hydrogen = charge / 2 + np.sqrt(charge**2 / 4 + product)
    keywords = {
        "x0": np.full(2, 10 ** rng.uniform(-5, 0)),
        "objective": lambda x: -np.log(x[1]),
        "constraints": lambda x: np.stack([x[0] * x[1] - product, x[0] - x[1] - charge]),
        "lower": 0,
    }
    return keywords, np.log(hydrogen / product), 1e-3


def tiny_units(rng):
    length, energy, aim = (
        10 ** rng.uniform(-10, -6),
        10 ** rng.uniform(-24, -16),
        rng.uniform(1, 3, 3),
    )
    keywords = {
        "x0": length * rng.uniform(0, 4, 3),
        "objective": lambda x: energy * (1 + np.sum((x / length - aim) ** 2)),
        "constraints": np.sum,
        "constraint_upper": length * (aim.sum() - 1),
    }
    return keywords, energy * 4 / 3, 1e-6 * energy


def disc_from_afar(rng):
    slope = rng.normal(size=2)
    keywords = {
        "x0": rng.normal(size=2) * 10 ** rng.uniform(5, 9),
        "objective": lambda x: slope @ x,
        "constraints": lambda x: x @ x,
        "constraint_upper": 4,
    }
    return keywords, -2 * np.linalg.norm(slope), 1e-6


def reading_just_past_its_bound(rng):
    reading = -(10 ** rng.uniform(-17, -10.5))
    keywords = {
        "x0": np.zeros(2),
        "objective": lambda x: np.sum((x - 1) ** 2),
        "constraints": lambda x: x[0] - reading,
        "lower": 0,
    }
    return keywords, 1, 1e-7


def small_conflict(rng):
    row, gap = 10 ** rng.uniform(-3, 5) * rng.uniform(1, 2, 2), 10 ** rng.uniform(-4, -1)
    keywords = {
        "x0": rng.normal(size=2) * 10 ** rng.uniform(0, 6),
        "objective": lambda x: x @ x,
        "constraints": lambda x: np.stack([row @ x - row[0] * (1 + gap), row[0] - row @ x]),
        "constraint_lower": 0,
    }
    return keywords, None, 0


FAMILIES = [
    trend_in_clock_time,
    far_tail_of_a_bell,
    pole,
    acid,
    tiny_units,
    disc_from_afar,
    reading_just_past_its_bound,
    small_conflict,
]


@pytest.mark.parametrize("source", ["hessian", "gradient", "values"])
@pytest.mark.parametrize("family", FAMILIES)
def test_the_verdict_is_right(family, source):
    for seed in range(4):
        keywords, least, error = family(np.random.default_rng(seed))
        with np.errstate(all="ignore"):
            problem = eqtr.Problem(**keywords)
            problem = problem if source == "values" else eqtr.trace(problem)
            result = eqtr.solve(
                problem, hessian="bfgs" if source == "gradient" else "auto", maxiter=500
            )
        assert result.success == (least is not None)
        assert least is None or result.fun == pytest.approx(least, abs=error, rel=0)


def test_a_trace_species_is_right_to_its_own_digits():
    energies = np.array([0, 1, 22, 27.0])
    problem = eqtr.Problem(
        x0=np.full(4, 0.25),
        objective=lambda x: x @ (energies + np.log(x)),
        constraints=lambda x: np.sum(x) - 1,
        lower=0,
    )
    shares = np.exp(-energies) / np.exp(-energies).sum()
    assert eqtr.solve(eqtr.trace(problem)).x == pytest.approx(shares, rel=0.05, abs=0)


def test_an_answer_far_smaller_than_its_start_is_solved_in_its_own_magnitude():
    problem = eqtr.Problem(
        x0=[1.0, 2.0],
        objective=lambda x: np.sum((x - 3e-9) ** 2),
        constraints=lambda x: 1e9 * (x @ x),
        constraint_upper=2e-9,
    )
    assert eqtr.solve(eqtr.trace(problem)).x == pytest.approx([1e-9, 1e-9], rel=1e-3, abs=0)


@pytest.mark.parametrize("rate", [4, 15, 60])
def test_the_flat_tail_of_a_decay_is_no_minimum(rate):
    times = 10.0 * np.arange(1, 5)
    data = np.exp(-0.05 * times)
    problem = eqtr.Problem(x0=[rate], objective=lambda k: np.sum((np.exp(-k * times) - data) ** 2))
    assert not eqtr.verify(eqtr.trace(problem), [rate]).success
    assert eqtr.solve(eqtr.trace(problem)).x == pytest.approx([0.05])


def test_a_huge_multiplier_lends_no_allowance_for_rounding():
    """Nearly at the cusp of b² = (a - 1)³, where the slope along b is far from balanced."""
    problem = eqtr.Problem(
        x0=[2.0, 2.0],
        objective=lambda x: x[0] + 0.1 * x[1],
        constraints=lambda x: (x[1] - 1) ** 2 - (x[0] - 1) ** 3,
    )
    gap = 2.0**-23
    assert eqtr.verify(eqtr.trace(problem), [1 + gap, 1], [1 / (3 * gap**2)]).optimality > 0.09


def test_a_row_of_tiny_terms_does_not_blind_the_differences_of_another():
    problem = eqtr.Problem(
        x0=[1.0, 1, 1],
        objective=lambda x: np.sum((x - [1, 1, 0]) ** 2),
        constraints=lambda x: np.stack([x[0] + x[1], 2 * x[0] + x[2] - 5]),
    )
    # These multipliers balance the slopes only if the second row's first one is missed.
    assert eqtr.verify(problem, [1e-17, -1e-17, 5], [2, -10]).optimality > 0.5


def test_shares_that_are_fixed_add_up_despite_rounding():
    problem = eqtr.Problem(
        x0=[0.1, 0.2, 1],
        objective=lambda x: x @ x,
        constraints=lambda x: x[0] + x[1] - 0.3,
        lower=[0.1, 0.2, -1],
        upper=[0.1, 0.2, 1],
    )
    assert eqtr.solve(eqtr.trace(problem)).status == "optimal"


@pytest.mark.parametrize(("power", "width"), [(8, 1), (30, 1e3)])
def test_a_steep_rise_to_a_peak_is_not_unbounded(power, width):
    problem = eqtr.Problem(
        x0=[1e-3], objective=lambda x: x[0] ** power * np.exp(-x[0] / width), lower=0, maximize=True
    )
    result = eqtr.solve(eqtr.trace(problem))
    assert result.status != "unbounded"
    assert not result.success or result.x == pytest.approx([power * width])


def test_an_exponential_is_unbounded():
    problem = eqtr.trace(eqtr.Problem(x0=[1.0], objective=lambda x: -np.exp(x[0])))
    assert eqtr.solve(problem).status == "unbounded"


def test_max_time_ends_an_inner_loop(monkeypatch):
    """Each call takes a second on this clock, and every trial point is undefined."""
    now = [0.0]
    for module in ("_interruptible", "_driver.progress", "_driver.solve"):
        monkeypatch.setattr(f"eqtr.{module}.perf_counter", lambda: now[0])

    def objective(x):
        now[0] += 1
        return x[0] if x[0] >= 1 else np.nan

    problem = eqtr.Problem(x0=[1.0], objective=objective, gradient=np.ones_like)
    assert eqtr.solve(problem, max_time=5).status == "time_limit"
    assert now[0] <= 7
