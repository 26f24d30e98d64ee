"""Axes, colours and labels. Text is never read as mathematics, since much of it comes from the data."""

import textwrap
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes
else:
    Axes = Any

# Okabe and Ito's palette for colour-blind readers, without the yellow that is lost on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#666666"
_DASHES = ("-", "--", "-.", ":")
_MARKERS = ("o", "s", "^", "D")
MOST_SERIES = len(COLOURS) * len(_DASHES)
SIZE = (6.0, 4.0)
_LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
_SERIES, _ALARM = "nestglm-series", "nestglm-alarm"


def axes(ax: Axes | None, rows: int = 0) -> Axes:
    """The caller's axes, or those of a new figure that is tall enough for `rows` labels."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(SIZE[0], height_for(rows) if rows else SIZE[1]), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def height_for(rows: int) -> float:
    return 1.5 + 0.38 * max(rows, 2)


def wrapped(text: object, width: int, lines: int = 3) -> str:
    # Control characters have no glyph, and are not allowed in SVG.
    printable = "".join(letter if letter.isprintable() else " " for letter in str(text))
    return textwrap.fill(printable, width, max_lines=lines, placeholder="…", break_on_hyphens=False)


def series(ax: Axes) -> list[Any]:
    return [line for line in ax.lines if str(line.get_gid()).startswith(_SERIES)]


def add_series(ax: Axes, x: Any, y: Any, label: str, points: bool = False, **style: Any) -> Any:
    """Draw a line or points for the legend, in the next colour and dash, and return the colour."""
    number = len(series(ax))
    variant = number % len(_DASHES)
    look: dict[str, Any] = {"color": COLOURS[number % len(COLOURS)], "zorder": 3}
    look |= {"marker": _MARKERS[variant], "linestyle": "none"} if points else {"linestyle": _DASHES[variant]}
    (line,) = ax.plot(x, y, gid=f"{_SERIES}-{number}", label=label, **look | style)
    return line.get_color()


def foot_label(ax: Axes, x: float, text: object) -> None:
    look: dict[str, Any] = {"ha": "center", "va": "bottom", "color": GREY, "fontsize": "small"}
    ax.text(x, 0.01, wrapped(text, 14), transform=ax.get_xaxis_transform(), **look, **_LITERAL)


def label_ticks(ax: Axes, axis: str, labels: Sequence[object], width: int, **style: Any) -> None:
    texts = [wrapped(label, width) for label in labels]
    getattr(ax, f"{axis}axis").set_ticks(np.arange(len(labels)), texts, **_LITERAL, **style)


def whole_ticks(ax: Axes, values: Any) -> None:
    """No ticks between whole numbers, such as years, if the x values are all whole."""
    if len(values) and (np.asarray(values) % 1 == 0).all():
        ax.locator_params("x", integer=True, nbins=7)
        ax.ticklabel_format(axis="x", useOffset=False)


def label_rows(ax: Axes, labels: Sequence[object]) -> None:
    """Name the rows of a horizontal chart, from the top down."""
    label_ticks(ax, "y", labels, 36, fontsize="small")
    ax.set_ylim(len(labels) - 0.5, -0.5)


def finish(ax: Axes, xlabel: str, ylabel: str, remarks: Iterable[str], alarms: Iterable[str] = ()) -> Axes:
    """Add the axes' labels, the remarks above them, any alarm and the legend."""
    ax.set_xlabel(wrapped(xlabel, 60), **_LITERAL)
    ax.set_ylabel(wrapped(ylabel, 40), **_LITERAL)
    # At the right, since labels of rows may leave more room to the left of the axes than above them.
    width = int(12.5 * _inches(ax))
    lines = ax.get_title("right").splitlines()
    own: list[str] = []
    for remark in dict.fromkeys(filter(None, remarks)):
        if own and len(own[-1]) + len(remark) + 2 <= width:
            own[-1] += f". {wrapped(remark, width)}"
        else:
            own += wrapped(remark, width, 4).splitlines()
    lines += own
    ax.set_title("\n".join(dict.fromkeys(lines)), loc="right", fontsize="small", color="#444444", **_LITERAL)
    _sound(ax, list(alarms))
    _legend(ax)
    return ax


def _inches(ax: Axes) -> float:
    """The width of the axes' share of the figure."""
    place = ax.get_subplotspec()
    share = len(place.colspan) / place.get_gridspec().ncols if place else ax.get_position().width
    return max(ax.figure.bbox.width / ax.figure.dpi * share, 2)


def _sound(ax: Axes, alarms: list[str]) -> None:
    """Inside the axes, where a title of the caller's can't replace it."""
    if not alarms:
        return
    earlier = [text for text in ax.texts if text.get_gid() == _ALARM]
    lines = [text.get_text() for text in earlier] + [wrapped(alarm, 42) for alarm in alarms]
    if ax.yaxis_inverted() and not earlier:
        # A chart of rows has no empty corner, so it gets room at its foot.
        foot, head = ax.get_ylim()
        ax.set_ylim(foot + (foot - head) * 0.8 / max(ax.bbox.height / ax.figure.dpi - 1, 0.8), head)
    for text in earlier:
        text.remove()
    box = {"facecolor": "white", "edgecolor": COLOURS[1], "alpha": 0.9}
    look: dict[str, Any] = {"color": "#A03000", "fontweight": "bold", "fontsize": "small", "bbox": box}
    place: dict[str, Any] = {"transform": ax.transAxes, "ha": "center", "va": "bottom", "zorder": 10}
    ax.text(0.5, 0.07, "\n".join(dict.fromkeys(lines)), gid=_ALARM, **look, **place, **_LITERAL)


def _legend(ax: Axes) -> None:
    handles = series(ax)
    if len(handles) < 2:
        return
    beside: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "ncols": 1 + len(handles) // 15}
    place = beside if len(handles) > 6 else {"loc": "best"}
    if len(handles) <= 6 and (ax.yaxis_inverted() or any(line.get_linestyle() == "None" for line in handles)):
        # matplotlib does not see the bars when it looks for a free corner.
        from matplotlib.transforms import ScaledTranslation

        drop = 0.5 + 0.07 * max(len(t.get_text()) * (t.get_rotation() > 0) for t in ax.get_xticklabels())
        below = ax.transAxes + ScaledTranslation(0, -drop, ax.figure.dpi_scale_trans)
        columns = 1 if max(len(line.get_label()) for line in handles) > 20 else 2
        place = {"loc": "upper right", "bbox_to_anchor": (1, 0), "bbox_transform": below, "ncols": columns}
    # Real labels go in afterwards: a legend leaves out any that begins with an underscore.
    legend = ax.legend(handles, ["-"] * len(handles), fontsize="small", edgecolor="none", **place)
    for text, handle in zip(legend.get_texts(), handles, strict=True):
        text.set(text=wrapped(handle.get_label(), 24 if len(handles) > 6 else 44), **_LITERAL)
