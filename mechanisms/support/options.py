"""Options, each declared once: as a field of a dataclass, with a `Flag` in its annotation.

The field is the Python argument (see `taking`), the command line's flag, and, in a class that
scenario files build, their key. Modules of options import nothing slow, to keep --help quick.
"""

import functools
import inspect
import typing
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ParamSpec, TypeVar

from rcpsim.mechanisms.support.parameters import Checked, field_hints, file_key

P = ParamSpec("P")
C = TypeVar("C")
R = TypeVar("R")


@dataclass(frozen=True)
class Flag:
    """How an option appears on the command line."""

    metavar: str
    help: str
    repeated: Callable[[list[str]], object] | None = None
    """For a flag that can be given several times: what makes the argument of its words."""


class Options(Checked):
    """Base of a command's options. The first field is its argument, and the rest are flags."""

    def _called(self, field: str) -> str:
        return flag_name(field) if field in flags(type(self)) else field


def flag_name(field: str) -> str:
    """The flag that a field goes by."""
    return "--" + file_key(field).replace("_", "-")


def flags(options: type) -> dict[str, Flag]:
    """The fields of `options` that the command line offers."""
    marks = {name: typing.get_args(hint)[1:] for name, hint in field_hints(options).items()}
    return {name: mark for name in marks for mark in marks[name] if isinstance(mark, Flag)}


def taking(options: Callable[P, C]) -> Callable[[Callable[[C], R]], Callable[P, R]]:
    """Give a function of one options object the arguments of that object's constructor.

    Type checkers and editors see them through `P`, and `help` and notebooks in the signature.
    """

    def decorate(function: Callable[[C], R]) -> Callable[P, R]:
        first, *rest = inspect.signature(options).parameters.values()
        signature = inspect.signature(function).replace(
            parameters=[first, *(other.replace(kind=other.KEYWORD_ONLY) for other in rest)]
        )

        @functools.wraps(function)
        def call(*args: P.args, **kwargs: P.kwargs) -> R:
            signature.bind(*args, **kwargs)
            return function(options(*args, **kwargs))

        marked: Any = call
        marked.__signature__ = signature
        helps = (f"{name}: {f.help}" for name, f in flags(typing.cast(type, options)).items())
        call.__doc__ = "\n".join([inspect.getdoc(function) or "", "", *helps])
        return call

    return decorate
