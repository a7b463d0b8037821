"""Running Dask tasks where the caller asked."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import Any

import dask
from dask.base import get_scheduler


def _client(executor: Any) -> Any:
    """The Dask client that an executor is or stands for. No executor stands for the default client, if any."""
    owner = getattr(get_scheduler(), "__self__", None) if executor is None else getattr(executor, "_client", executor)
    return owner if hasattr(owner, "get_executor") else None


def slots(executor: Any, threads: int) -> int:
    """How many tasks can run at once."""
    client = _client(executor)
    return max(1, sum(client.nthreads().values())) if client else getattr(executor, "_max_workers", threads)


def compute(tasks: Sequence[Any], executor: Any, threads: int, advance: Callable[[int], None] | None) -> list[Any]:
    """The results of delayed tasks, on a client, on another executor, or on Dask's current scheduler."""
    if client := _client(executor):
        return _on_cluster(tasks, client, advance)
    if not (executor is None or isinstance(executor, Executor)):
        raise TypeError(f"`executor` must be a concurrent.futures executor or a Dask client, not {executor!r}.")
    options: dict[str, Any] = {"num_workers": threads} if executor is None else {"scheduler": executor}
    if advance:
        keys = {task.key for task in tasks}
        options["callbacks"] = [(None, None, None, lambda key, *_: key in keys and advance(1), None)]
    return list(dask.compute(*tasks, **options))


def _on_cluster(tasks: Sequence[Any], client: Any, advance: Callable[[int], None] | None) -> list[Any]:
    from distributed import as_completed

    futures = client.compute(list(tasks))
    try:
        for future in as_completed(futures, loop=client.loop):
            if future.status == "error":
                future.result()
            if advance:
                advance(1)
        return client.gather(futures)
    finally:
        client.cancel(futures)
