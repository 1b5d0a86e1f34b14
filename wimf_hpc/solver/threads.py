"""The cores that one factorization uses."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, partial
from typing import Any

import scipy.linalg.blas  # noqa: F401  (The kernels' BLAS must be loaded to be controlled.)
from threadpoolctl import ThreadpoolController

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def default_threads() -> int:
    """As many as BLAS may use, so that OMP_NUM_THREADS, threadpoolctl and Slurm are obeyed."""
    caps = [library["num_threads"] for library in _blas().info()] or [os.cpu_count() or 1]
    for name in ("NUMBA_NUM_THREADS", "SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"):
        if os.environ.get(name, "").isdigit():
            caps.append(int(os.environ[name]))
    return max(min(caps), 1)


def blas_threads(threads: int) -> Any:
    return _blas().limit(limits=threads)


@contextmanager
def over_kappa(threads: int) -> Iterator[Mapper]:
    """A `map` for blocks of kappa. BLAS keeps to one thread, as each block has its own."""
    with blas_threads(1):
        if threads == 1:
            yield map
        else:
            with ThreadPoolExecutor(threads) as pool:
                yield partial(_map, pool, threading.current_thread())


def _map(
    pool: ThreadPoolExecutor,
    owner: threading.Thread,
    function: Callable[[Any], Any],
    items: Iterable[Any],
) -> Iterator[Any]:
    """A thread of the pool may call this too: it then does what no other thread has begun."""
    if threading.current_thread() is owner:
        return pool.map(function, items)
    offers = [(pool.submit(function, item), item) for item in items]
    own = {offer: function(item) for offer, item in reversed(offers) if offer.cancel()}
    return (own[offer] if offer in own else offer.result() for offer, _ in offers)
