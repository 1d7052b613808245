"""A method's caveats as Python warnings, for whoever calls it directly."""

import functools
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from operator import attrgetter
from typing import Any, ParamSpec, TypeVar

from ratemaking_assets.errors import RatemakingWarning

P = ParamSpec("P")
R = TypeVar("R")

_is_quiet = ContextVar("is_quiet", default=False)


@contextmanager
def quietly() -> Iterator[None]:
    """Issue no caveats in this block, whose caller reports them in its own way.

    Unlike `warnings.catch_warnings`, it leaves other threads alone.
    """
    token = _is_quiet.set(True)
    try:
        yield
    finally:
        _is_quiet.reset(token)


def warn_of(caveats: Iterable[object]) -> None:
    """Issue each of `caveats`, in the name of whoever called the function that calls this."""
    if not _is_quiet.get():
        for caveat in dict.fromkeys(map(str, caveats)):
            warnings.warn(caveat, RatemakingWarning, stacklevel=3)


def warns(
    caveats_of: Callable[[Any], Iterable[object]] = attrgetter("warnings"),
) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Make a function issue the `caveats_of` its result, by default its `warnings`.

    The methods that it calls on the way stay quiet, so a trial fit troubles no one.
    """

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        @functools.wraps(function)
        def with_warnings(*args: P.args, **kwargs: P.kwargs) -> R:
            with quietly():
                result = function(*args, **kwargs)
            if not _is_quiet.get():
                warn_of(caveats_of(result))
            return result

        return with_warnings

    return decorate
