"""Keep BLAS to one thread for a while."""

import threading
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Result = TypeVar("Result")


class _BlasLimit:
    """The limit holds for the whole process, so only the last thread to finish may lift it."""

    lock, n_users = threading.Lock(), 0
    limiter: Any


def on_one_thread(work: Callable[..., Result], *arguments: Any) -> Result:
    """Our matrices are small, so BLAS threads would only wait for each other or fight workers."""
    with _BlasLimit.lock:
        if not _BlasLimit.n_users:
            _BlasLimit.limiter = _thread_pools().limit(limits=1, user_api="blas")
        _BlasLimit.n_users += 1
    try:
        return work(*arguments)
    finally:
        with _BlasLimit.lock:
            _BlasLimit.n_users -= 1
            if not _BlasLimit.n_users:
                _BlasLimit.limiter.restore_original_limits()


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()  # finding the pools takes milliseconds
