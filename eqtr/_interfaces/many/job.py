"""One solve of many: what goes to a worker, and what comes back if it fails."""

import pickle
import traceback
from typing import Any

from eqtr._driver.solve import solve
from eqtr._problem import Problem
from eqtr._result import Result


class Failure:
    """Stands in for the result of a solve that raised, or whose worker died."""

    success = False
    status = "error"

    def __init__(self, error: BaseException) -> None:
        self.error = error
        self.message = f"{type(error).__name__}: {error}"
        self.traceback = "".join(traceback.format_exception(error))
        # The frames would keep the solve's arrays alive.
        traceback.clear_frames(error.__traceback__)

    def __getstate__(self) -> dict[str, Any]:
        try:
            pickle.loads(pickle.dumps(self.error))
        except Exception:  # it would break the pool that carries it
            return {**self.__dict__, "error": RuntimeError(self.message)}
        return self.__dict__

    def __repr__(self) -> str:
        return f"<Failure {self.message}>"


class Job:
    """A plain class, because Dask takes apart the containers and dataclasses that it is given."""

    def __init__(self, problem: Problem, start: Any, options: dict[str, Any]) -> None:
        self.problem, self.start, self.options = problem, start, options


def run(job: Job) -> Result | Failure:
    """Only Ctrl-C gets out."""
    try:
        return solve(job.problem, start=job.start, **job.options)
    except (Exception, SystemExit) as error:
        return Failure(error)


def run_in_worker(job: Job) -> Result | Failure:
    """A terminal sends Ctrl-C to worker processes too. Their best point so far is the answer."""
    try:
        return run(job)
    except KeyboardInterrupt as interrupt:
        return getattr(interrupt, "result", None) or Failure(interrupt)
