"""Keeps river's rolling wrappers from forwarding the methods that would break their windows."""

import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

from river import utils

_Method = TypeVar("_Method", bound=Callable[..., None])


def not_through_a_window(method: _Method) -> _Method:
    """The wrappers forward every name they lack, and events that they do not see never expire."""
    return cast(_Method, _Guarded(method))


class _Guarded:
    def __init__(self, method: Callable[..., None]) -> None:
        self._method = method

    def __get__(self, statistic: object, owner: type | None = None) -> Any:
        # A statistic is never told that it is wrapped, so only the caller's frame can tell.
        caller = sys._getframe(1)
        if caller.f_code.co_name == "__getattr__" and isinstance(
            caller.f_locals.get("self"), utils.Rolling | utils.TimeRolling
        ):
            raise AttributeError(
                f"{self._method.__name__} would bypass the rolling window: "
                "call update for each event"
            )
        return self._method.__get__(statistic, owner)
