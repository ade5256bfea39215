"""SuiteSparse and its BLAS must neither take the process's signals nor hang it."""

import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads Linux's /proc")


def run(program, *arguments):
    command = [sys.executable, "-c", program, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


DISSECTION = """
import os, signal, sys, threading
import numpy as np
from eqtr._kernels.basics.patterns import from_entries
from eqtr._kernels.ldl.graph import Graph
from eqtr._kernels.ldl.dissection import through_cholmod

def caught():
    with open("/proc/self/status") as status:
        return next(line for line in status if line.startswith("SigCgt"))

nodes = np.arange(20**3).reshape(20, 20, 20)
rows = np.concatenate([np.delete(nodes, 0, axis).ravel() for axis in range(3)])
columns = np.concatenate([np.delete(nodes, -1, axis).ravel() for axis in range(3)])
lower = from_entries((nodes.size, nodes.size), rows, columns, np.ones(rows.size))
graph = Graph(lower, from_entries((0, nodes.size), [], [], []))
number, heard = getattr(signal, sys.argv[1]), []
signal.signal(number, lambda *_: heard.append(number))
worker = threading.Thread(target=through_cholmod, args=(graph, True))
worker.start()
masks, sent = set(), 0
while not sent or worker.is_alive():
    masks.add(caught())
    os.kill(os.getpid(), number)
    sent += 1
    while len(heard) < sent:
        worker.join(0.001)
print(len(masks | {caught()}), len(heard) == sent)
"""


@pytest.mark.parametrize("name", ["SIGTERM", "SIGABRT"])
def test_nested_dissection_leaves_signals_to_their_handlers(name):
    assert run(DISSECTION, name) == ["1", "True"]


SHORT_OF_MEMORY = """
import resource, sys
import numpy as np
from eqtr._kernels.basics.patterns import from_entries
from eqtr._kernels.qr.qr import lower_factor

rows, columns = np.indices((200, 300)).reshape(2, -1)
matrix = from_entries((200, 300), rows, columns, np.random.default_rng(0).normal(size=rows.size))
with open("/proc/self/statm") as file:
    used = int(file.read().split()[0]) * resource.getpagesize()
hard = resource.getrlimit(resource.RLIMIT_AS)[1]
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))  # a hang must not outlive the test
for limit in (used + int(sys.argv[1]) * 2**20, hard):
    resource.setrlimit(resource.RLIMIT_AS, (limit, hard))
    try:
        print(lower_factor(matrix).rows)
    except MemoryError:
        print("MemoryError")
"""


@pytest.mark.parametrize("megabytes", [20, 100, 130, 200])
def test_qr_short_of_address_space_ends_or_raises_and_works_again(megabytes):
    limited, free = run(SHORT_OF_MEMORY, megabytes)
    assert limited in ("200", "MemoryError")
    assert free == "200"
