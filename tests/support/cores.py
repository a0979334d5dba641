"""Linear algebra as on a machine with another number of cores."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from threadpoolctl import threadpool_info, threadpool_limits


def blas_threads():
    return {one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas"}


def _set(count):
    # A living thread that sets a limit owns it, where a machine's own number is free to change.
    with ThreadPoolExecutor(1) as passing:
        passing.submit(threadpool_limits, count, "blas").result()


@contextmanager
def blas_cores(count):
    before = max(blas_threads())
    _set(count)
    try:
        yield
    finally:
        _set(before)
