"""What the user can say about a log when the file itself leaves doubt."""

from dataclasses import dataclass, fields
from typing import Annotated, Literal

from rcpsim.mechanisms.support.errors import InputError, suggest
from rcpsim.mechanisms.support.options import Flag, flag_name


@dataclass(frozen=True)
class LogFormat:
    """How to read a bid log. Whatever is left as None is worked out from the file.

    `layout` is "long" for a row a bid and "wide" for a column a bidder. `bidder_column="none"`
    says that a long log doesn't name its bidders. `sheet` is the name of a sheet in a workbook.
    """

    auction_column: Annotated[str | None, Flag("COLUMN", "The column of auction ids.")] = None
    bidder_column: Annotated[str | None, Flag("COLUMN", "The column of bidders, or 'none'.")] = None
    bid_column: Annotated[str | None, Flag("COLUMN", "The column of bids.")] = None
    layout: Annotated[
        Literal["long", "wide"] | None, Flag("long|wide", "A row a bid, or a column a bidder.")
    ] = None
    decimal: Annotated[Literal[".", ","] | None, Flag("MARK", "The decimal mark: '.' or ','.")] = (
        None
    )
    encoding: Annotated[str | None, Flag("NAME", "The text encoding, such as cp1252.")] = None
    sheet: Annotated[str | None, Flag("NAME", "The sheet of a workbook.")] = None

    def _format(self) -> "LogFormat":
        """The plain LogFormat within a subclass's fields."""
        return LogFormat(**{key.name: getattr(self, key.name) for key in fields(LogFormat)})

    def __post_init__(self) -> None:
        for field in fields(LogFormat):
            value = getattr(self, field.name)
            if value is not None and not (isinstance(value, str) and value.strip()):
                raise InputError(f"{field.name} must be text that isn't empty, not {value!r}")
        if self.layout not in (None, "long", "wide"):
            hint = suggest(str(self.layout), ["long", "wide"])
            raise InputError(f"layout can't be {self.layout!r}. {hint}")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ',', not {self.decimal!r}")
        if self.layout == "wide" and (self.bidder_column or self.bid_column):
            raise InputError(
                "a wide log has a column a bidder, so bidder_column and bid_column don't apply"
            )
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except (LookupError, ValueError):
                raise InputError(
                    f"encoding {self.encoding!r} is unknown. "
                    "Use a name such as 'utf-8', 'cp1252' or 'shift_jis'."
                ) from None
        getattr(super(), "__post_init__", tuple)()  # The checks of a class that this is mixed into.


def option(name: str, value: str = "") -> str:
    """An option as a message asks for it: the command-line flag, then the scenario key."""
    flag = flag_name(name)
    return f'{flag} {value} ({name} = "{value}")' if value else f"{flag} ({name})"
