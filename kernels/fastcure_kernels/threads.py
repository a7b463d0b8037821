"""Running kernels that release the GIL on several threads.

Threads are started for each run and no pool outlives it, so forking is safe. The caller's thread only
waits, which leaves it free to notice Ctrl-C.
"""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed


def available_threads() -> int:
    """The number of processors that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_all(
    tasks: Sequence[Callable[[], int]],
    threads: int,
    progress: Callable[[int], None] | None = None,
    cancel: Callable[[], None] | None = None,
) -> None:
    """Run the tasks, passing what each returns to `progress`. `cancel` must make the running ones stop."""
    pool = ThreadPoolExecutor(min(threads, len(tasks)), "fastcure")
    try:
        for future in as_completed([pool.submit(task) for task in tasks]):
            done = future.result()
            if progress:
                progress(done)
    except BaseException:
        if cancel:
            cancel()
        raise
    finally:
        pool.shutdown(cancel_futures=True)
