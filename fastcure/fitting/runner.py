"""Running a batch of strata: here or on an executor, with a progress bar."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from fastcure.fitting.sample import Job, Sample
from fastcure.results.estimates import Estimates, concatenate

if TYPE_CHECKING:
    from fastcure.models.base import Model

_PATIENCE = 1.0  # seconds before a progress bar appears
_TASKS = 32
_TASK_NUMBERS = 1_000_000  # in the rows that one task is sent: Dask warns of more than 10 MB


@contextmanager
def progress_bar(
    total: int, shown: bool | None = None, unit: str = " strata"
) -> Iterator[Callable[[int], None] | None]:
    """A function to tell of work done. By default a bar appears only on long work in a terminal."""
    if not (sys.stderr is not None and sys.stderr.isatty() if shown is None else shown):
        yield None
        return
    due, done, bar = time.monotonic() + (0 if shown else _PATIENCE), 0, None

    def advance(count: int) -> None:
        nonlocal done, bar
        done += count
        if bar is not None:
            bar.update(count)
        elif time.monotonic() >= due:
            from tqdm import tqdm

            bar = tqdm(total=total, initial=done, unit=unit, leave=False, file=sys.stderr)

    try:
        yield advance
    finally:
        if bar is not None:
            bar.close()


def run(model: "Model", sample: Sample, job: Job, executor: Any, progress: bool | None) -> Estimates:
    """The estimates of every stratum."""
    with progress_bar(len(sample), progress) as advance:
        if executor is None:
            return model._estimate(sample, job._replace(progress=advance))
        if not hasattr(executor, "submit"):
            raise TypeError(f"`executor` must be a concurrent.futures executor or a Dask client, not {executor!r}.")
        executor = executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor
        width = len(sample.arrays) + sum(x is not None for columns in sample.columns.values() for x in columns)
        rows = min(_TASK_NUMBERS // width, len(sample.times) // _TASKS + 1)
        futures, pieces = [], []
        try:
            for part in sample.chunks(rows):
                futures.append(executor.submit(model._estimate, sample.select(part).compact(), job))
            for future in futures:
                pieces.append(future.result())
                if advance:
                    advance(len(pieces[-1]))
        finally:
            for future in futures:
                future.cancel()
        return concatenate(pieces)
