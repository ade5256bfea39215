"""What a new process pays, on top of NumPy, before its first answer."""


def timeraw_import():
    return "import eqtr", "import numpy"


def timeraw_first_solve():
    return "import eqtr; eqtr.solve(eqtr.problems.genhs28(10))", "import numpy"
