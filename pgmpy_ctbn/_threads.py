"""Keep BLAS to one thread for a while, and hear Ctrl-C while compiled code runs."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextvars import ContextVar, copy_context
from functools import cache
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

Result = TypeVar("Result")


_PATIENCE = 0.1  # seconds of waiting at a time, since on Windows no signal ends a wait
_NEVER_SET = np.zeros(1, np.bool_)
_stop_flag: ContextVar[np.ndarray] = ContextVar("stop_flag", default=_NEVER_SET)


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


def interruptibly(work: Callable[..., Result], *arguments: Any) -> Result:
    """Compiled code hears no signal. So it runs aside, and polls a flag that Ctrl-C sets."""
    if threading.current_thread() is not threading.main_thread():
        return work(*arguments)
    flag, context, pool = np.zeros(1, np.bool_), copy_context(), ThreadPoolExecutor(1)
    context.run(_stop_flag.set, flag)
    try:
        future = pool.submit(context.run, work, *arguments)
        while not future.done():
            wait([future], _PATIENCE)
        return future.result()
    finally:
        flag[0] = True
        pool.shutdown(wait=False)


def stop_flag() -> np.ndarray:
    """For a kernel, which must return once it is set. The work then ends at its next call."""
    flag = _stop_flag.get()
    if flag[0]:
        raise KeyboardInterrupt
    return flag


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()  # finding the pools takes milliseconds
