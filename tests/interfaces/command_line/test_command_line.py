"""The `eqtr` command, by itself and as a solver for AMPL."""

import json
import math
import os
import re
import subprocess
import sys

import pytest
from nl_writer import LOG, Function, disc

import eqtr
from eqtr._interfaces.ampl.keywords import parse_keywords
from eqtr._interfaces.ampl.solution import RESULT_CODES
from eqtr._interfaces.command_line.main import main
from eqtr._options import OPTIONS


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("eqtr_options", raising=False)
    (tmp_path / "disc.nl").write_bytes(disc().encode())
    return tmp_path


def strict_json(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_prints_the_log_and_one_summary(capsys, folder):
    assert main(["disc.nl"]) == 0
    output = capsys.readouterr().out
    assert "iter " in output
    assert output.count("optimal: ") == 1
    assert main(["disc", "verbose=no"]) == 0
    assert capsys.readouterr().out.startswith("optimal: ")
    assert os.listdir(folder) == ["disc.nl"]


def test_json(folder):
    (folder / "disc.col").write_text("x\ny\n")
    assert main(["disc.nl", "--json", "out.json", "tol=1e-10"]) == 0
    result = strict_json((folder / "out.json").read_text())
    assert (result["format_version"], result["status"], result["success"]) == (1, "optimal", True)
    assert result["x"] == pytest.approx([0.6, 0.8])
    assert result["multipliers"] == pytest.approx([2.5])
    assert (result["variable_names"], result["constraint_names"]) == (["x", "y"], None)
    assert result["history"][-1]["nit"] == result["nit"]


def test_json_on_standard_output_has_null_for_nan(folder, capsys):
    (folder / "log.nl").write_bytes(disc(objectives=[Function((LOG, -1.0))]).encode())
    assert main(["log.nl", "--json", "-"]) == 1
    result = strict_json(capsys.readouterr().out)
    assert (result["status"], result["fun"]) == ("evaluation_error", None)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("absent.nl", "absent.nl: No such file"),
        ("disc.nl maxitr=3", "Did you mean 'maxiter'"),
        ("disc.nl tol=-1", "tol must be a positive number"),
        ("disc.nl tol", "'tol' needs a value"),
        ("disc.nl tol= maxiter=3", "'tol' needs a value"),
        ("disc.nl method=hybrid", "interior-point"),
        ("disc.nl --json absent/out.json", "absent/out.json: No such file"),
        ("disc.nl --json disc.nl", "the name of a model"),
        ("disc.nl --json .", "cannot be written"),
        ("disc -AMPL step=fast", "not one of"),
    ],
)
def test_bad_input_is_one_line_before_any_work(capsys, folder, arguments, message):
    assert main(arguments.split()) == 2
    output, errors = capsys.readouterr()
    assert (output, errors.count("\n")) == ("", 1)
    assert message in errors
    assert os.listdir(folder) == ["disc.nl"]


def test_help_and_the_list_of_options(capsys):
    assert main(["-="]) == 0
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()] == list(OPTIONS)
    for arguments, status in ((["--help"], 0), ([], 2)):
        with pytest.raises(SystemExit) as stop:
            main(arguments)
        assert stop.value.code == status
        assert "usage: eqtr MODEL" in "".join(capsys.readouterr())


def test_the_version_through_python_m():
    output = subprocess.check_output([sys.executable, "-m", "eqtr", "-v"], text=True)
    assert re.fullmatch(r"eqtr \d+\.\d+\.\d+\n", output)


def test_the_ways_to_write_an_option():
    arguments = ["maxiter=9", 'method="hybrid"', "OF_mu_init", "1", "output_file=my log"]
    assert parse_keywords("tol = 1e-3\n MaxIter 7 step='cg'", arguments) == {
        "tol": "1e-3",
        "step": "cg",
        "maxiter": "9",
        "method": "hybrid",
        "mu_init": "1",
        "output_file": "my log",
    }


def test_ipopts_options_work_from_all_three_places(folder, monkeypatch, capsys):
    def iterations(*arguments):
        main(["disc.nl", "--json", "out.json", *arguments])
        return strict_json((folder / "out.json").read_text())["nit"]

    monkeypatch.setenv("eqtr_options", "max_iter=1 linear_solver=ma57 print_level=0")
    (folder / "my options.opt").write_text("max_iter 3\nbound_push 1e-8\n")
    assert iterations() == 1
    assert iterations("maxiter=9", "max_iter=2") == 2
    capsys.readouterr()
    assert iterations("option_file_name=my options.opt") == 3
    output, errors = capsys.readouterr()
    assert output.startswith("iteration_limit")
    assert errors == "eqtr: these options of Ipopt have no effect: linear_solver, bound_push.\n"


def test_a_negative_objective_factor_reverses_the_sense(folder):
    assert main(["disc.nl", "obj_scaling_factor=-1", "--json", "out.json"]) == 0
    assert strict_json((folder / "out.json").read_text())["x"] == pytest.approx([0, -1], abs=1e-7)


@pytest.mark.parametrize(
    "changes",
    [
        {"bounds": [("0", 3.0, 2.0), ("3",)]},
        {"bounds": [("0", 0.0, -1e-300), ("3",)]},
        {"bounds": [("2", math.inf), ("3",)]},
        {"constraint_bounds": [("0", 1.0, 0.5)]},
        {"constraints": [Function(2.0)]},
    ],
)
def test_a_model_that_is_infeasible_on_its_face_is_answered(folder, changes):
    (folder / "disc.nl").write_bytes(disc(**changes).encode())
    assert main(["disc", "-AMPL"]) == 0
    assert "objno 0 200" in (folder / "disc.sol").read_text().splitlines()
    assert main(["disc", "--json", "out.json"]) == 1
    assert strict_json((folder / "out.json").read_text())["status"] == "infeasible"


def test_bounds_that_cross_by_rounding_fix_the_variable(folder):
    (folder / "disc.nl").write_bytes(disc(bounds=[("0", 0.1 + 0.2, 0.3), ("3",)]).encode())
    assert main(["disc", "--json", "out.json"]) == 0
    assert strict_json((folder / "out.json").read_text())["x"][0] == 0.3


def test_what_a_user_named_stays_plain_text(folder, capsys):
    (folder / "disc.nl").write_bytes(disc(constraint_bounds=[("1", -1.0)]).encode())
    (folder / "disc.row").write_text("\x1b[31mflöw\x9b\u202e\x08\x0c!\ncost\n", encoding="utf-8")
    assert main(["disc", "-s"]) == 1
    assert main(["\x1b[31mabsent"]) == 2
    for text in ("".join(capsys.readouterr()), (folder / "disc.sol").read_text("utf-8")):
        assert r"\x1b[31mflöw\x9b\u202e\x08\x0c!" in text
        assert text.replace("\n", "").isprintable()


def test_a_plain_model_loads_nothing_that_it_does_not_need():
    script = (
        "import sys, numpy; before = set(sys.modules); "  # NumPy 1.24 loads json itself
        "from eqtr._interfaces.command_line.main import main; "
        "main(['disc', '-AMPL']); print(*set(sys.modules) - before)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "eqtr._driver.solve" in loaded
    unneeded = {"scipy", "gzip", "json", "pyomo", "eqtr._interfaces.ampl.imported"}
    assert not unneeded.intersection(loaded)


@pytest.mark.parametrize("form", ["g", "b"])
def test_the_sol_file(folder, form):
    (folder / "disc.nl").write_bytes(disc().encode(form))
    assert main(["disc", "-AMPL"]) == 0
    message, *lines = (folder / "disc.sol").read_text().splitlines()
    assert message.startswith(f"eqtr {eqtr.__version__}: optimal")
    assert lines[:10] == ["", "Options", "3", "1", "1", "0", "1", "1", "2", "2"]
    assert [float(line) for line in lines[10:13]] == pytest.approx([-2.5, 0.6, 0.8])
    assert lines[13:16] == ["objno 0 0", "suffix 4 1 13 0 0", "ipopt_zL_out"]
    assert lines[17:19] == ["suffix 4 1 13 0 0", "ipopt_zU_out"]


def test_the_sol_file_repeats_a_bound_tolerance(folder):
    (folder / "disc.nl").write_bytes(disc().encode().replace(b"g3 1 1 0", b"g3 1 3 0 1e-07"))
    assert main(["disc.nl", "-s"]) == 0
    lines = (folder / "disc.sol").read_text().splitlines()
    assert lines[3:12] == ["5", "1", "3", "0", "1", "1", "2", "2", "1e-07"]


def test_arguments_override_the_environment(folder, monkeypatch):
    monkeypatch.setenv("eqtr_options", "maxiter=1")
    assert main(["disc.nl"]) == 1
    assert main(["disc.nl", "-AMPL"]) == 0
    assert "objno 0 400\n" in (folder / "disc.sol").read_text()
    assert main(["disc.nl", "maxiter=100"]) == 0


def test_every_status_has_its_own_code():
    assert len({RESULT_CODES[status] for status in eqtr.Status}) == len(eqtr.Status)


def test_ctrl_c_keeps_the_best_point(folder, monkeypatch):
    def interrupt(state):
        if state.nit == 2:
            raise KeyboardInterrupt

    solve = eqtr.solve
    monkeypatch.setattr(
        "eqtr._interfaces.ampl.solving.solve", lambda *a, **k: solve(*a, callback=interrupt, **k)
    )
    assert main(["disc.nl", "--json", "out.json"]) == 130
    assert strict_json((folder / "out.json").read_text())["status"] == "stopped"
    assert main(["disc", "-AMPL"]) == 0
    assert "objno 0 402\n" in (folder / "disc.sol").read_text()


def test_a_closed_pipe_does_not_lose_the_result(folder):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "eqtr", "disc.nl", "--json", "out.json"]
    run = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, check=False)
    os.close(writer)
    assert (run.returncode, run.stderr) == (0, b"")
    assert strict_json((folder / "out.json").read_text())["success"]
