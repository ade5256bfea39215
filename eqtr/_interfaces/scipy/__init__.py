"""`minimize`: SciPy's arguments in, and its result out."""
