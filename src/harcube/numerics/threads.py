"""Spreads NumPy work over the cores of one process."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import TypeVar

from threadpoolctl import threadpool_limits

Item = TypeVar("Item")
Result = TypeVar("Result")

# There is one level of parallelism: a worker's numerical libraries keep to one thread.
ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA", "NUMEXPR")}
ONE_THREAD |= {"VECLIB_MAXIMUM_THREADS": "1", "PJRT_NPROC": "1"}
# Between NumPy's calls a thread holds the interpreter's lock, so more would only wait for it.
_MOST_THREADS = 3


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def keep_freed_memory() -> None:
    """Has the allocator keep freed memory for reuse.

    Or each round of NumPy's temporary arrays goes back to the system, and is faulted in again.

    glibc keeps twice the largest block under 32 MB that it has freed, so this frees one.
    """
    bytes(30 << 20)


def map_ahead(work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """`map`, with the work on other threads while this one makes the next items. Few wait at a time."""
    is_worker = ONE_THREAD.items() <= os.environ.items()
    n_threads = 1 if is_worker else min(usable_cores(), _MOST_THREADS)
    pending: deque[Future[Result]] = deque()
    keep_freed_memory()
    with threadpool_limits(1), ThreadPoolExecutor(n_threads) as pool:
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > n_threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
