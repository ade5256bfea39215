import pytest
from nl_writer import MINUS, POWER, SUM, TIMES, Function, Model, disc

import eqtr
from eqtr._interfaces.ampl.reader import read_model
from eqtr._interfaces.ampl.solving import adjusted_problem, solve_model
from eqtr._interfaces.ampl.suffixes import bound_duals
from eqtr._interfaces.ipopt.options import translate_options


@pytest.fixture
def read(tmp_path):
    def read(model, form="g"):
        (tmp_path / "model.nl").write_bytes(model.encode(form))
        return read_model(tmp_path / "model.nl")

    return read


def suffix(name, kind, values):
    return [("S", kind, len(values), name.encode()), *values.items()]


@pytest.mark.parametrize("form", ["g", "b"])
def test_scaling_factors_become_sizes(read, form):
    extra = suffix("scaling_factor", 4, {0: 0.0, 1: 100.0}) + suffix("scaling_factor", 2, {0: 4})
    extra += suffix("scaling_factor", 5, {1: -0.5})
    rows = [Function(0.0, {0: 2.0, 1: 300.0}), Function(0.0, {0: 1.0})]
    model = read(disc(x0=[4.0, 0.0], constraints=rows, constraint_bounds=None, extra=extra), form)
    assert model.problem.variable_sizes.tolist() == [4, 0.01]
    assert model.problem.constraint_sizes.tolist() == [8, 2]
    assert model.problem.objective_size == 0.25
    other_scaling = translate_options({"nlp_scaling_method": "gradient-based"})
    assert adjusted_problem(model, other_scaling).variable_sizes is None


def test_a_start_at_the_rounding_of_zero_counts_as_zero(read):
    rows = [Function(0.0, {0: 0.3}), Function((TIMES, 1, 1), {0: 1.0})]
    limits = [("4", 0.0), ("4", 2.0)]
    model = Model([1e-15, 1.0], [], rows, bounds=[("2", 0.0)] * 2, constraint_bounds=limits)
    model.extra = suffix("scaling_factor", 4, {0: 1.0, 1: 1.0})
    result = solve_model(read(model), translate_options({"max_iter": 25}))
    assert result.status == "optimal"
    assert result.x == pytest.approx([0, 2**0.5])


def boxed(sign=1.0, **changes):
    """The nearest point to (-1, 3, 2) in the unit cube with z <= 0.5 is (0, 1, 0.5)."""
    squares = ((POWER, (MINUS, j, target), 2.0) for j, target in enumerate((-1.0, 3.0, 2.0)))
    return Model(
        **{"x0": [0.5] * 3, **changes},
        objectives=[Function((TIMES, sign, (SUM, *squares)))],
        constraints=[Function((POWER, 2, 2.0))],
        bounds=[("0", 0.0, 1.0), ("0", 0.0, 1.0), ("2", 0.0)],
        constraint_bounds=[("1", 0.25)],
        maximize=sign < 0,
    )


@pytest.mark.parametrize("sign", [1.0, -1.0])
def test_bound_duals_are_rates_of_change_and_start_a_warm_solve(read, sign, monkeypatch):
    model = read(boxed(sign))
    cold = solve_model(model, translate_options({}))
    duals = bound_duals(model.problem, cold)
    assert duals["ipopt_zL_out"] == pytest.approx({0: 2 * sign, 1: 0, 2: 0}, abs=1e-7)
    assert duals["ipopt_zU_out"] == pytest.approx({0: 0, 1: -4 * sign}, abs=1e-7)

    extra = [("d", 1), (0, -3.0 * sign)]
    for name, values in duals.items():
        extra += suffix(name.replace("out", "in"), 4, values)
    model = read(boxed(sign, x0=[0.0, 1.0, 0.45], extra=extra))
    starts = []

    def solve(problem, start, **options):
        starts.append(start)
        return eqtr.solve(problem, start=start, **options)

    monkeypatch.setattr("eqtr._interfaces.ampl.solving.solve", solve)
    for options in ({}, {"warm_start_init_point": "no"}):
        result = solve_model(model, translate_options(options))
        assert result.success
        assert result.x == pytest.approx([0, 1, 0.5], abs=1e-8)
    warm, refused = starts
    assert warm.multipliers == pytest.approx(cold.multipliers)
    assert warm.bound_multipliers == pytest.approx(cold.bound_multipliers, abs=1e-7)
    assert refused.multipliers is refused.bound_multipliers is None
