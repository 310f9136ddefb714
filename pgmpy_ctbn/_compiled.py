"""Compile inner loops with numba on their first call, so that importing the package stays cheap."""

from collections.abc import Callable
from functools import cached_property, update_wrapper
from types import FunctionType
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


class _Kernel:
    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        update_wrapper(self, function)

    def __call__(self, *arguments: Any) -> Any:
        try:
            return self._dispatcher(*arguments)
        except SystemError as error:
            # numba wraps a Ctrl-C that arrives while it hands back its results.
            cause: BaseException | None = error
            while isinstance(cause, SystemError):
                cause = cause.__cause__
            if isinstance(cause, KeyboardInterrupt):
                raise cause from None
            raise

    @cached_property
    def _dispatcher(self) -> Callable[..., Any]:
        import numba

        # numba can only call other kernels as its own dispatchers. Python code keeps the wrappers.
        code, namespace = self._function.__code__, dict(self._function.__globals__)
        for name in code.co_names:
            if isinstance(callee := namespace.get(name), _Kernel):
                namespace[name] = callee._dispatcher
        function = FunctionType(code, namespace)
        options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
        try:
            return numba.njit(cache=True, **options)(function)
        except RuntimeError:  # a read-only install with no writable cache folder
            return numba.njit(**options)(function)


def compiled(function: Function) -> Function:
    """Mark a function for numba. It takes positional arguments only."""
    return cast(Function, _Kernel(function))
