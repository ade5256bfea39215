import signal
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "eqtr"


def pytest_sessionstart():
    """A compiled module hides its source, so a stale one would be tested in its place."""
    for built in PACKAGE.rglob("*.so"):
        source = built.with_name(built.name.split(".")[0] + ".py")
        if source.exists() and source.stat().st_mtime > built.stat().st_mtime:
            pytest.exit(f"{source} is newer than its compiled module: run `make build`.", 1)


@pytest.fixture(autouse=True, scope="session")
def ctrl_c_raises():
    """A shell starts its background jobs with SIGINT ignored, and Python leaves it so."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)
