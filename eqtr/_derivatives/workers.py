"""The `workers` option as a map function."""

import os
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

Mapper: TypeAlias = Callable[[Callable[..., Any], list[Any]], Iterable[Any]]


class Workers:
    """An executor or a map function stays the user's. A count starts processes on first use."""

    def __init__(self, workers: Any) -> None:
        self.map: Mapper | None
        self._pool: Any = None
        self._closed, self.count = False, 1
        if workers is None or isinstance(workers, int):
            self.count = (os.cpu_count() or 1) if workers == -1 else workers or 1
            self.map = self._map_on_processes if self.count > 1 else None
            return
        self.count = os.cpu_count() or 1
        if hasattr(workers, "submit"):
            # A Dask client's `map` returns futures; `submit` means the same on every executor.
            self._executor = workers
            self.map = self._map_on_executor
        else:
            self.map = getattr(workers, "map", workers)

    def close(self) -> None:
        """Later calls run in this process."""
        self._closed = True
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)
            self._pool = None

    def _map_on_executor(self, function: Callable[..., Any], points: list[Any]) -> Iterable[Any]:
        futures = [self._executor.submit(function, point) for point in points]
        try:
            return [future.result() for future in futures]
        except BaseException:
            for future in futures:
                future.cancel()
            raise

    def _map_on_processes(self, function: Callable[..., Any], points: list[Any]) -> Iterable[Any]:
        if self._closed:
            return map(function, points)
        if self._pool is None:
            from concurrent.futures import ProcessPoolExecutor

            self._pool = ProcessPoolExecutor(self.count)
        _require_pickle(function)
        return self._pool.map(function, points, chunksize=1 + len(points) // (4 * self.count))


def _require_pickle(function: Callable[..., Any]) -> None:
    import pickle

    try:
        pickle.dumps(function)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise ValueError(
            f"A count for workers starts processes, and a function cannot be sent to them "
            f"({error}). Define it at the top of a module, or pass a ThreadPoolExecutor."
        ) from None
