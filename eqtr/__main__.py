"""`python -m eqtr` is the `eqtr` command."""

import sys

from eqtr._interfaces.command_line.main import main

if __name__ == "__main__":
    sys.exit(main())
