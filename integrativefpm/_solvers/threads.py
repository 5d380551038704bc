"""Threads for passes over many rows.

A fit uses as many threads as the user allows BLAS, the linear algebra library, and holds BLAS
itself to one meanwhile. So ``OPENBLAS_NUM_THREADS`` and threadpoolctl control both.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import cached_property
from typing import TypeVar

import numpy as np

Task = TypeVar("Task")
Answer = TypeVar("Answer")

# BLAS's limit belongs to the process, so only one fit at a time may read and lower it.
_BLAS_LIMIT = threading.Lock()


class _Threads(ExitStack):
    """The threads of one fit. Leaving this context stops them, and restores BLAS's own limit."""

    @cached_property
    def pool(self) -> ThreadPoolExecutor | None:
        """The pool, or None if only one thread is allowed. It starts at the first use."""
        from threadpoolctl import ThreadpoolController

        with _BLAS_LIMIT:
            blas = ThreadpoolController().select(user_api="blas")
            allowed = min((library["num_threads"] for library in blas.info()), default=1)
            if allowed < 2:
                return None
            self.enter_context(blas.limit(limits=1))
        return self.enter_context(ThreadPoolExecutor(allowed, "integrativefpm"))


_CURRENT: ContextVar[_Threads | None] = ContextVar("threads", default=None)


@contextmanager
def own_threads() -> Iterator[None]:
    """Within this context or decorator, `in_order` uses threads, and BLAS then uses one."""
    with _Threads() as threads:
        token = _CURRENT.set(_CURRENT.get() or threads)
        try:
            yield
        finally:
            _CURRENT.reset(token)


def in_order(work: Callable[[Task], Answer], tasks: Sequence[Task]) -> Iterator[Answer]:
    """``map(work, tasks)``, run on several threads if called within `own_threads`.

    The answers come in the order of the tasks, so sums over them do not depend on the threads.
    """
    threads = _CURRENT.get() if len(tasks) > 1 else None
    if threads is None or threads.pool is None:
        return map(work, tasks)
    errors = np.geterr()

    def run(task: Task) -> Answer:
        # A pass inside a task stays on its thread, or the pool would wait for itself.
        _CURRENT.set(None)
        with np.errstate(**errors):
            return work(task)

    return threads.pool.map(run, tasks)
