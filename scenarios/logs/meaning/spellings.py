"""Sums of money as people write them: decimal commas, thousands separators, currency signs."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice

import pyarrow as pa
import pyarrow.compute as pc

from rcpsim.mechanisms.support.arrays import Bools
from rcpsim.scenarios.logs.formats.table import TEXT, Array, flags, matches
from rcpsim.scenarios.logs.meaning.labels import PADDING
from rcpsim.scenarios.logs.names import fold, word_set

NO_BID = r"(?i)^(?:|na|n/a|n\.a\.|nan|null|none|<na>|\\N|-+|" + "\u2013|\u2014)$"
_BLANK = re.compile(NO_BID)

CURRENCIES = word_set(
    "USD EUR GBP JPY CNY RMB CHF CAD AUD NZD SEK NOK DKK PLN CZK HUF RON RUB UAH TRY ILS INR KRW "
    "SGD HKD TWD THB IDR BRL MXN ZAR AED SAR"
)
_CURRENCY = (
    rf"(?:[A-Z]{{0,2}} ?\p{{Sc}}|(?i:{'|'.join(sorted(CURRENCIES))})"
    r"|kr\.?|Fr\.|Rs\.?|zł|Kč|Ft|円|元)?"
)
AMOUNT = (
    rf"^(?P<sign>[-+(\x{{2212}}]?) ?(?P<before>{_CURRENCY}) *(?P<inner>[-\x{{2212}}]?)"
    r"(?P<digits>[.,]?\d(?:[\d.,' \x{2019}]*\d)?[.,]?(?:[eE][-+]?\d+)?)"
    rf" *(?P<after>{_CURRENCY})\)?$"
)
_CODES = {"$": "USD", "US$": "USD", "€": "EUR", "£": "GBP", "¥": "JPY", "₹": "INR"}
_CELLS_TRIED = 50


def look_like_amounts(cells: Sequence[str]) -> Bools:
    """Which of `cells` have the form of a sum of money."""
    parts = pc.extract_regex(tidied(pa.array(cells, TEXT)), AMOUNT)
    digits = pc.struct_field(parts, "digits")
    return fits(digits, ".") | fits(digits, ",")


def filled_cells(cells: Sequence[str]) -> Iterator[str]:
    """Those of `cells` that don't say "no bid"."""
    return (cell for cell in cells if cell[:1].isdigit() or (cell and not _BLANK.match(cell)))


def mostly_amounts(cells: Sequence[str], *, if_empty: bool = False) -> bool:
    """Whether most of the first filled `cells` are sums of money."""
    filled = list(islice(filled_cells(cells), _CELLS_TRIED))
    plain = sum(cell.replace(".", "", 1).isdecimal() for cell in filled)
    if not filled or 2 * plain > len(filled):
        return bool(filled) or if_empty
    return 2 * int(look_like_amounts(filled).sum()) > len(filled)


def currency_code(written: str) -> str:
    """One spelling for "usd", "$" and "US $"."""
    name = fold(written).replace(" ", "").rstrip(".").upper()
    return _CODES.get(name, name)


def currency_written(cells: Sequence[str]) -> str | None:
    """The currency that the first of `cells` to have a sign or a code is in."""
    signed = [cell for cell in cells if cell.strip("0123456789.,")][:_CELLS_TRIED]
    if not signed:
        return None
    parts = pc.extract_regex(tidied(pa.array(signed, TEXT)), AMOUNT).drop_null().to_pylist()
    return next((currency_code(p[s]) for p in parts for s in ("before", "after") if p[s]), None)


def tidied(text: Array) -> Array:
    """`text` trimmed, and with plain forms of its digits and spaces."""
    if not flags(pc.string_is_ascii(text)).all():
        text = pc.utf8_normalize(text, "NFKC")
    return pc.utf8_trim(text, PADDING)


def fits(digits: Array, decimal: str) -> Bools:
    """Which of `digits` are well formed if `decimal` is the decimal mark."""
    other = "," if decimal == "." else r"\."
    grouped = [rf"[1-9]\d{{0,2}}(?:{mark}\d{{3}})+" for mark in (other, " ", r"['\x{2019}]")]
    lakhs = [r"[1-9]\d?(?:,\d\d)+,\d{3}"] if decimal == "." else []
    whole = "|".join([r"\d*", *grouped, *lakhs])
    return matches(digits, rf"^(?:{whole})(?:[{decimal}]\d*)?(?:[eE][-+]?\d+)?$")
