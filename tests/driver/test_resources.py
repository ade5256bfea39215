"""Signals and exhausted memory inside the kernels, each in a process of its own."""

import gc
import subprocess
import sys
import weakref

import pytest

import eqtr


def run(program):
    done = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, timeout=120, check=False
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_a_signal_stops_a_factorisation_before_its_end():
    program = """
import signal
import numpy as np
from eqtr._kernels.ldl.ldl import LDL
from eqtr._kernels.basics.patterns import from_entries
from eqtr._linalg.analysis import analyze

n = 1500
rows, columns = np.tril_indices(n)
lower = from_entries((n, n), rows, columns, np.ones(rows.size))
none = from_entries((0, n), [], [], [])
solver = LDL(analyze(lower, none))
signal.signal(signal.SIGALRM, signal.default_int_handler)
try:
    signal.setitimer(signal.ITIMER_REAL, 0.005)
    solver.factor(lower.values, none.values, np.ones(n))
except KeyboardInterrupt:
    print(solver.positive)
print(solver.factor(lower.values, none.values, np.ones(n))[0])
"""
    assert run(program) == ["0", "1500"]


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limit on the address space")
def test_running_out_of_memory_is_a_memory_error():
    program = """
import resource
import numpy as np
import scipy.sparse
import eqtr

eqtr.solve(eqtr.problems.elliptic_control(10, 3))  # loads the BLAS and its buffers
n = 40_000  # a random pattern, whose factor needs gigabytes
rows, columns = np.random.default_rng(0).integers(0, n, (2, 6 * n))
part = scipy.sparse.csr_matrix((np.ones(6 * n), (rows, columns)), (n, n))
form = part + part.T + 100 * scipy.sparse.identity(n)
problem = eqtr.Problem(
    x0=np.ones(n),
    objective=lambda x: x @ (form @ x) / 2,
    gradient=lambda x: form @ x,
    hessian=lambda x, y, weight: weight * form,
)
with open("/proc/self/statm") as file:
    used = int(file.read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**28, resource.RLIM_INFINITY))
try:
    eqtr.solve(problem)
except MemoryError as error:
    print(error.result.status)
print(eqtr.solve(eqtr.problems.genhs28(10)).status)
"""
    assert run(program) == ["stopped", "optimal"]


def test_a_result_does_not_keep_its_problem_alive():
    problem = eqtr.problems.dtoc2(10)
    objective = problem.objective
    problem.objective = lambda x: objective(x)  # noqa: PLW0108  a function of its own to watch
    watched = weakref.ref(problem.objective)
    result = eqtr.solve(problem)
    del problem
    gc.collect()
    assert result.success
    assert watched() is None
