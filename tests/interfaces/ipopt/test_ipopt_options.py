import re
import subprocess
import sys

import pytest

import eqtr
from eqtr._interfaces.ipopt.options import translate_options
from eqtr._interfaces.ipopt.statuses import RETURN_STATUSES

IPOPTS_LIMITS = {"constraint_tol": 1e-4, "acceptable_constraint_tol": 1e-2}


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({}, {}),
        ({"max_iter": "500", "tol": "1d-6"}, {"maxiter": 500, "tol": 1e-6}),
        ({b"MAX_ITER": 5e2, "sb": b"yes", "tol": None}, {"maxiter": 500}),
        ({"maxiter": 1, "max_iter": 0}, {"maxiter": 0}),
        ({"max_iter": 1, "maxiter": 2}, {"maxiter": 2}),
        ({"max_cpu_time": 5, "max_wall_time": "9"}, {"max_time": 5}),
        ({"print_level": 0}, {"verbose": 0}),
        ({"print_level": "5"}, {"verbose": 1}),
        ({"hessian_approximation": "exact"}, {"hessian": "auto"}),
        ({"hessian_approximation": "limited-memory"}, {"hessian": "bfgs"}),
        (
            {"hessian_approximation": "limited-memory", "limited_memory_update_type": "SR1"},
            {"hessian": "sr1"},
        ),
        ({"limited_memory_max_history": 9}, {"memory": 9}),
        ({"mu_init": 1e-3, "max_soc": 0}, {"initial_barrier": 1e-3, "correction": False}),
        ({"nlp_scaling_method": "none"}, {"scaling": False}),
        ({"constr_viol_tol": 1e-4}, {}),
        ({"constr_viol_tol": 1e-11}, {"constraint_tol": 1e-11}),
        ({"constraint_tol": 1}, {"constraint_tol": 1, "acceptable_constraint_tol": 1}),
        ({"dual_inf_tol": 1e-11}, {"tol": 1e-11, "acceptable_tol": 1e-6}),
        ({"acceptable_constr_viol_tol": 1e-7}, {"acceptable_constraint_tol": 1e-7}),
        (
            {"acceptable_iter": 0, "tol": 1e-7},
            {"tol": 1e-7, "acceptable_tol": 1e-7, "acceptable_constraint_tol": 1e-4},
        ),
        ({"acceptable_tol": 1e20, "sb": "yes"}, {"acceptable_tol": 1e-2}),
        ({"acceptable_tol": 0.1, "step": "cg"}, {"acceptable_tol": 0.1, "step": "cg"}),
    ],
)
def test_options_are_translated(given, expected):
    translation = translate_options(given)
    assert translation.options == IPOPTS_LIMITS | expected
    assert not translation.note


def test_one_line_names_all_that_have_no_effect(capsys):
    idle = {"linear_solver": "ma57", "ma57_pivtol": 1e-5, "resto.tol": 1, "mu_init": 1}
    translation = translate_options({**idle, "method": "hybrid"})
    assert translation.options == IPOPTS_LIMITS | {"method": "hybrid"}
    translation.announce()
    (line,) = capsys.readouterr().err.splitlines()
    assert line.endswith(f"no effect: {', '.join(idle)}.")


@pytest.mark.parametrize(
    ("given", "complaint"),
    [
        ({"mu_stratgy": "adaptive"}, "Unknown option 'mu_stratgy'. Did you mean 'mu_strategy'"),
        ({"resto.nothing": 1}, "Unknown option"),
        ({3: 1}, "Unknown option '3'"),
        ({"max_iter": "many"}, "max_iter must be a whole number"),
        ({"max_cpu_time": -1}, "max_cpu_time must be a positive number"),
        ({"hessian_approximation": "limited_memory"}, "Did you mean 'limited-memory'"),
        ({"obj_scaling_factor": -1}, "negate the objective"),
        ({"obj_scaling_factor": "big"}, "must be a number"),
        ({"norm": 2}, "needs method='hybrid'"),
        ({"option_file_name": "no such file"}, "cannot be read"),
    ],
)
def test_mistakes_are_errors(given, complaint):
    with pytest.raises(ValueError, match=complaint):
        translate_options(given)


def test_what_only_an_interface_can_do_is_handed_to_it():
    given = {
        "warm_start_init_point": "yes",
        "nlp_scaling_method": "user-scaling",
        "obj_scaling_factor": "-1",
    }
    translation = translate_options(given, can_reverse=True)
    assert translation.warm_start is translation.user_scaling is True
    assert translation.reverses_objective
    assert translate_options({}).warm_start is None


def test_an_option_file_overrides_the_rest(tmp_path):
    path = tmp_path / "ipopt.opt"
    path.write_text('# limits\nmax_iter 7 # few\n\noutput_file "a #b"\ntol\t1e-5\n')
    translation = translate_options({"option_file_name": path, "max_iter": 9, "step": "cg"})
    assert translation.options == IPOPTS_LIMITS | {"maxiter": 7, "step": "cg", "tol": 1e-5}
    assert translation.without_effect == ("output_file",)
    path.write_text("max_iter\n")
    with pytest.raises(ValueError, match="pairs of a name and a value"):
        translate_options({"option_file_name": path})


def test_every_option_that_ipopt_documents_is_accepted_at_its_default():
    pytest.importorskip("casadi")
    script = (
        "import casadi; x = casadi.SX.sym('x'); "
        "asked = {'print_options_documentation': 'yes', 'print_advanced_options': 'yes'}; "
        "casadi.nlpsol('s', 'ipopt', {'x': x, 'f': x * x}, {'ipopt': asked})"
    )
    manual = subprocess.check_output([sys.executable, "-c", script], text=True)
    defaults = dict(re.findall(r'(?m)^([a-z]\w+)[-+.\d\w <=]*\(\s*"?([^"()]*)"?\)', manual))
    defaults.pop("option_file_name")
    assert len(defaults) > 250
    assert translate_options(defaults).options["maxiter"] == 3000


def test_only_success_has_one_of_ipopts_codes_for_it():
    succeeding = {status for status in eqtr.Status if RETURN_STATUSES[status].code in (0, 1, 6)}
    assert succeeding == {"optimal", "acceptable"}
