"""Colours, panels and legends shared by all figures."""

import itertools
import math
import textwrap
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's palette, which colour-blind readers can tell apart, without its faint yellow.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = ("o", "s", "^", "D", "v", "P", "X")
DASHES: tuple[Any, ...] = ("-", "--", "-.", ":", (0, (5, 1)), (0, (3, 1, 1, 1, 1, 1)), (0, (1, 2)))
GREY = "#B5B5B5"
MOST_LINES = 8  # With more colours than this in one figure, the rest are grey.
# After those come four of Paul Tol's muted colours.
_PALETTE = (*COLOURS[:6], "#882255", "#999933", "#332288", "#44AA99")
_KINDS = (
    "no-reserve",
    "clearing",
    "revenue-max",
    "srcp",
    "dp-rcp",
    "quantile",
    "fixed",
    "experiment",
)
WIDTH = 7.2  # Inches: the text width of a paper.


def styles_in_turn(names: Iterable[str], featured: Sequence[str]) -> dict[str, dict[str, Any]]:
    """A line's style for the first few of `featured`, dealt out in the order of `names`."""
    shown = set(featured[: len(COLOURS)])
    chosen = [name for name in dict.fromkeys(names) if name in shown]
    return {name: {"color": COLOURS[at], "linestyle": DASHES[at]} for at, name in enumerate(chosen)}


def mechanism_styles(summary: pd.DataFrame) -> dict[str, dict[str, Any]]:
    """Each setting's colour, dashes and marker, from the columns "mechanism" and "kind".

    They depend on which settings there are and not on their order, so they are the same in every
    figure of every study of a scenario. No reserve is black, and the first setting of a kind has
    that kind's colour in any scenario.
    """
    pairs = zip(summary["mechanism"], summary["kind"], strict=True)
    kinds = dict(sorted(pairs, key=lambda pair: (not pair[0].startswith(pair[1]), pair)))
    places: dict[str, int] = {}
    for label, kind in kinds.items():
        if kind in _KINDS and _KINDS.index(kind) not in places.values():
            places[label] = _KINDS.index(kind)
    free = (at for at in itertools.count(1) if at not in places.values())
    styles = {}
    for label in kinds:
        at = places[label] if label in places else next(free)
        styles[label] = {
            "color": _PALETTE[(at - 1) % len(_PALETTE)] if at else "#000000",
            "linestyle": DASHES[(at - 1) % len(DASHES)] if at else "-",
            "marker": MARKERS[(at - 1) % len(MARKERS)] if at else "*",
        }
    return styles


def literal(text: str, width: int = 40) -> str:
    """A user's name as matplotlib must get it to show it as text: wrapped, and never as maths."""
    shown = "".join(char if char.isprintable() else " " for char in text)
    lines = textwrap.wrap(shown, width, max_lines=3, placeholder="...", break_on_hyphens=False)
    return "\n".join(lines).replace("$", r"\$")


@contextmanager
def quiet_about_glyphs() -> Iterator[None]:
    """Draw a name that the font lacks as boxes, without a warning for each letter."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def styled(ax: Axes | None, xlabel: str, ylabel: str) -> Axes:
    """`ax`, or new axes in a pyplot figure, labelled and in the house style."""
    if ax is None:
        from matplotlib import pyplot

        ax = single(pyplot.figure(layout="constrained"))
    ax.set(xlabel=xlabel, ylabel=ylabel, axisbelow=True)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#EAEAEA", linewidth=0.7)
    ax.tick_params(labelsize=9)
    return ax


def single(canvas: Figure, height: float = 4.2) -> Axes:
    """One pair of axes that fills `canvas`."""
    canvas.set_size_inches(WIDTH, height)
    return canvas.add_subplot()


def panels(canvas: Figure, count: int, *, share: bool = True, height: float = 2.6) -> list[Axes]:
    """`count` axes that fill `canvas`, two in a row."""
    if count == 1:
        return [single(canvas)]
    rows = math.ceil(count / 2)
    canvas.set_size_inches(WIDTH, rows * height + 0.8)
    axes = [canvas.add_subplot(rows, 2, 1)]
    shared = {"sharex": axes[0], "sharey": axes[0]} if share else {}
    return axes + [canvas.add_subplot(rows, 2, at, **shared) for at in range(2, count + 1)]


def alone(plot: Callable[..., Axes], height: float = 4.2) -> Callable[[Figure], None]:
    """A drawing of `plot(ax=...)` that fills the figure, with its legend underneath."""
    return lambda canvas: share_legend(canvas, [plot(ax=single(canvas, height))])


def each_of(
    plot: Callable[..., Axes], names: Sequence[Any], **layout: Any
) -> Callable[[Figure], None]:
    """A drawing with a panel of `plot(name, ax=...)` for each name, and one legend."""

    def draw(canvas: Figure) -> None:
        axes = panels(canvas, len(names), **layout)
        share_legend(canvas, [plot(name, ax=ax) for name, ax in zip(names, axes, strict=True)])

    return draw


def legend(ax: Axes, entries: Mapping[str, Artist]) -> None:
    """A legend of `entries`, whose names are already `literal`."""
    _add_legend(ax, entries, framealpha=0.85)


def _add_legend(owner: Axes | Figure, entries: Mapping[str, Artist], **style: Any) -> None:
    made = owner.legend(list(entries.values()), ["?"] * len(entries), fontsize=8, **style)
    for text, name in zip(made.get_texts(), entries, strict=True):
        text.set_text(name)  # Set afterwards, since matplotlib drops names that start with "_".


def share_legend(canvas: Figure, axes: Sequence[Axes]) -> None:
    """Replace the axes' own legends with one under the figure, where it hides nothing."""
    entries: dict[str, Any] = {}
    for ax in axes:
        if own := ax.get_legend():
            names = (text.get_text() for text in own.get_texts())
            entries |= dict(zip(names, own.legend_handles, strict=True))
            own.remove()
    if entries:
        longest = max(len(line) for name in entries for line in name.split("\n") or [""])
        columns = max(1, min(len(entries), 105 // (longest + 8)))
        _add_legend(canvas, entries, loc="outside lower center", ncols=columns, frameon=False)
