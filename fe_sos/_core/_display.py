"""Draw plain data with Matplotlib, and lay a result out for a notebook."""

import html
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._arrays import Floats

Step = tuple[float, float, float]  # seconds, lower bound, upper bound

_MOST_PICTURES = 6
_ARROWS = 13  # along the longer side
_PANEL_INCHES = 3.9, 3.2
_MARGIN_INCHES = 0.12  # keeps a colour bar apart from the next panel's label


@dataclass(frozen=True)
class Picture:
    """A field on a grid with one or two axes. The last index of ``values`` is the component, and NaN is outside."""

    title: str
    ticks: tuple[Floats, ...]
    values: Floats
    labels: tuple[str, ...] = ("x", "y")
    names: tuple[str, ...] = ()


def draw(headline: str, pictures: Sequence[Picture], steps: Sequence[Step] = ()) -> Any:
    """A figure with a panel for each picture, and one for the steps of the bracket."""
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ImportError("plot needs Matplotlib. Install it with: pip install matplotlib") from None
    pictures = pictures[:_MOST_PICTURES]
    count = max(len(pictures) + bool(steps), 1)
    rows = -(-count // 3)
    columns = -(-count // rows)
    figure = pyplot.figure(figsize=np.multiply(_PANEL_INCHES, (max(columns, 1.5), rows)), layout="constrained")
    figure.get_layout_engine().set(w_pad=_MARGIN_INCHES)
    figure.suptitle(headline, fontsize="medium")
    places = figure.add_gridspec(rows, columns)
    for number, picture in enumerate(pictures):
        axes = figure.add_subplot(places[number])
        (_draw_curves if len(picture.ticks) == 1 else _draw_field)(axes, picture)
        axes.set(title=picture.title, xlabel=picture.labels[0])
    if steps:
        _draw_steps(places[count - 1], steps)
    return figure


def _draw_curves(axes: Any, picture: Picture) -> None:
    for number, component in enumerate(picture.values.T):
        label = picture.names[number] if picture.names else f"[{number}]"
        axes.plot(*picture.ticks, component, "--" if number % 2 else "-", label=label)  # curves often coincide
    if picture.values.shape[1] > 1:
        axes.legend(fontsize="small")


def _draw_field(axes: Any, picture: Picture) -> None:
    """A scalar as colours, and anything else by its length, with arrows for the first two components of a vector."""
    (x, y), values = picture.ticks, picture.values
    scalar = values.shape[-1] == 1
    heights = values[..., 0] if scalar else np.linalg.norm(values, axis=-1)
    axes.figure.colorbar(axes.pcolormesh(x, y, heights.T, rasterized=True), ax=axes, label="" if scalar else "length")
    if values.shape[-1] in (2, 3) and np.nan_to_num(values[..., :2]).any():
        stride = max(len(x), len(y)) // _ARROWS
        i, j = (slice(min(stride, len(ticks)) // 2, None, stride) for ticks in (x, y))
        arrows = values[i, j, :2].T
        scale = np.nanmax(np.hypot(*arrows), initial=0) / (stride * (x[1] - x[0])) or 1  # the longest spans one step
        style = {"color": "white", "edgecolor": "black", "linewidth": 0.4, "width": 0.011, "pivot": "middle"}
        axes.quiver(x[i], y[j], *arrows, scale=scale, scale_units="x", **style)
    axes.set(aspect="equal", ylabel=picture.labels[1])


def _draw_steps(place: Any, steps: Sequence[Step]) -> None:
    bounds, gap = place.subgridspec(2, 1).subplots(sharex=True)
    seconds, lower, upper = np.transpose(steps)
    # A later stage may begin without the bounds of an earlier one, and a verdict's last bracket is not its best.
    lower = np.minimum(np.fmax.accumulate(lower), lower[-1])
    upper = np.maximum(np.fmin.accumulate(upper), upper[-1])
    lower, upper = np.where(np.isfinite([lower, upper]), [lower, upper], np.nan)
    bounds.step(seconds, upper, "v-", markersize=4, where="post", label="upper")
    bounds.step(seconds, lower, "^-", markersize=4, where="post", label="lower")
    bounds.set(title="the bracket")
    bounds.ticklabel_format(axis="y", useOffset=False)
    bounds.legend(fontsize="small", loc="center left")
    bounds.margins(y=0.12)
    if (apart := upper > lower).any():
        widths = np.where(apart, upper - lower, np.nan)
        gap.step(seconds, widths, "k.-", where="post")
        gap.set(yscale="log", ylim=(np.nanmin(widths) / 10, np.nanmax(widths) * 10))
    gap.set(xlabel="seconds", ylabel="gap")
    gap.set_xlim(left=0)


def html_table(rows: Sequence[tuple[str, str]]) -> str:
    cell = '<{0} style="text-align: left">{1}</{0}>'.format
    lines = (f"<tr>{cell('th', html.escape(name))}{cell('td', html.escape(text))}</tr>" for name, text in rows)
    return f"<table>{''.join(lines)}</table>"
