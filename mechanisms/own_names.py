"""Letting a user's subclass of a built-in mechanism use a rule's name for something of its own.

The rules are fields of the parent, a frozen dataclass. Left alone, it would refuse to have them
assigned, overwrite the subclass's attributes, and put the subclass's fields in the wrong order.
"""

import dataclasses
import functools
from collections.abc import Collection
from typing import Any

from rcpsim.mechanisms.support.component import constructor_parameters


def _theirs(cls: type) -> list[type]:
    return [base for base in cls.__mro__[:-1] if not base.__module__.startswith("rcpsim.")]


def takes(cls: type, name: str) -> bool:
    """Whether a constructor that the user wrote, in `cls` or a base, has that parameter."""
    return any(
        "__dataclass_fields__" not in vars(base)
        and "__init__" in vars(base)
        and name in constructor_parameters(base)
        for base in _theirs(cls)
    )


def claims(cls: type, name: str) -> bool:
    """Whether a user's class among `cls` and its bases has an attribute or parameter so named."""
    return takes(cls, name) or any(
        name in vars(base) or name in vars(base).get("__annotations__", ()) for base in _theirs(cls)
    )


def before_dataclass(cls: Any, names: Collection[str]) -> None:
    """Make its fields of these names keywords: they take the parent's places, ahead of `lam`."""
    hints = cls.__annotations__
    if own := [name for name in names if name in hints]:
        cls._declared = dict(hints)
        moved = {name: hints.pop(name) for name in own}
        hints |= (
            {} if dataclasses.KW_ONLY in hints.values() else {"_": dataclasses.KW_ONLY}
        ) | moved
    for name in names:
        if isinstance(found := vars(cls).get(name), property) and found.fset is None:
            setattr(cls, name, found.setter(lambda self, value: None))


def before_use(cls: Any, names: Collection[str]) -> None:
    """Let those fields be given by place again, and these names be assigned. Once is enough."""
    if "_is_adapted" in vars(cls):
        return
    cls._is_adapted = True
    if "__dataclass_fields__" not in vars(cls):
        cls.__setattr__ = functools.partialmethod(_assign, cls.__setattr__, names)
    for base in cls.__mro__:
        if "__dataclass_fields__" in vars(base) and hasattr(base, "_declared"):
            _restore_places(base, names)


def _assign(self: Any, usual: Any, names: Collection[str], name: str, value: object) -> None:
    if name in names:
        vars(self).update({name: value, "_assigned": self._assigned | {name: value}})
    else:
        usual(self, name, value)


def _restore_places(cls: Any, names: Collection[str]) -> None:
    init, fields = cls.__init__, {field.name: field for field in dataclasses.fields(cls)}
    if init.__code__.co_filename != "<string>":  # Written by the user, or restored already.
        return
    written = [
        name
        for base in cls.__mro__[::-1]
        for name in vars(base).get("_declared", vars(base).get("__annotations__", ()))
        if name in fields and fields[name].init
        if not fields[name].kw_only or (name in names and "_declared" in vars(base))
    ]
    places = cls._places = list(dict.fromkeys(written))

    @functools.wraps(init)
    def by_place(self: object, *args: object, **kwargs: object) -> None:
        if len(args) > len(places):
            init(self, *args, **kwargs)  # It raises the usual error.
        init(self, **dict(zip(places, args, strict=False)), **kwargs)

    cls.__init__ = by_place
