"""Making a command of a class of options."""

import inspect
import typing
from collections.abc import Callable
from typing import Annotated, Any

import typer

from rcpsim.mechanisms.support.options import Flag, flag_name, flags
from rcpsim.mechanisms.support.parameters import field_hints
from rcpsim.sim.frontends.terminal import plain_errors


def command(options: type, action: Callable[..., None], **more: Any) -> Callable[..., None]:
    """A function for Typer that passes `options` to `action`, with the switches in `more`."""
    offered, hints = flags(options), field_hints(options)

    def call(**given: Any) -> None:
        with plain_errors():
            for name, flag in offered.items():
                if flag.repeated and given[name] is not None:
                    given[name] = flag.repeated(given[name])
        action(**given)

    declared = [p for p in inspect.signature(options).parameters.values() if p.name in offered]
    parameters = [
        p.replace(kind=p.KEYWORD_ONLY, annotation=_for_typer(p, hints[p.name], offered[p.name]))
        # The study's own options, which are declared last, are listed first.
        for p in sorted(declared, key=lambda p: p.name not in options.__annotations__)
    ]
    for name, hint in more.items():
        parameters.append(
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=False, annotation=hint)
        )
    call.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    call.__doc__ = options.__doc__
    return call


def _for_typer(parameter: inspect.Parameter, hint: Any, flag: Flag) -> Any:
    """Typer only reads the words as numbers or text. The options' class checks them."""
    kind: Any = next((t for t in (bool, float, int) if t in _types_in(hint)), str)
    kind = list[str] if flag.repeated else kind
    if parameter.default is parameter.empty:
        return Annotated[kind, typer.Argument(metavar=flag.metavar, help=flag.help)]
    option = typer.Option(flag_name(parameter.name), metavar=flag.metavar or None, help=flag.help)
    return Annotated[kind, option]


def _types_in(hint: Any) -> list[Any]:
    return [hint, *(inner for part in typing.get_args(hint) for inner in _types_in(part))]
