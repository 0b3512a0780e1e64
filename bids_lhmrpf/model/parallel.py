"""Sharing a fit's array work between its threads. Each piece is the same at any thread count, and so is the result."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from typing import TypeVar

_NUMBERS_IN_A_SLICE = 2**18  # few enough to stay in cache, and for Ctrl-C to be seen between slices

THREADS = ContextVar("threads", default=1)  # a Runner sets it; within a piece it is 1 again

Item = TypeVar("Item")
Value = TypeVar("Value")


def each(work: Callable[[Item], Value], items: Iterable[Item]) -> list[Value]:
    """In order. If several fail, it is the first one's error that is raised."""
    items = list(items)
    if (threads := min(THREADS.get(), len(items))) < 2:
        return list(map(work, items))
    executor = ThreadPoolExecutor(threads)
    try:
        return list(executor.map(work, items))
    finally:
        executor.shutdown(cancel_futures=True)


def in_slices(work: Callable[[slice], None], nodes: int, numbers_each: int) -> None:
    step = max(64, _NUMBERS_IN_A_SLICE // max(1, numbers_each))
    each(work, (slice(first, first + step) for first in range(0, nodes, step)))
