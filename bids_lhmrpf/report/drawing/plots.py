"""One map as a matplotlib figure, on the views that the report would choose."""

import io
import textwrap
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, ListedColormap
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Patch
from numpy.typing import NDArray

from bids_lhmrpf.analysis.lookup import Found
from bids_lhmrpf.analysis.result import Result
from bids_lhmrpf.report.drawing.geometry import Geometry, most_telling
from bids_lhmrpf.report.drawing.layers import RISING, SIGNED
from bids_lhmrpf.report.drawing.view import OUTSIDE, View
from bids_lhmrpf.report.sections.preference import preference_map

_HEIGHT, _WIDEST = 2.6, 11.0  # inches: of a row of views, and of the figure
_SLICES, _MOST_NAMED = 4, 12
_FITTED, _RARE = "#b9c8dc38", "#ffffff"
_SIDE_LETTER: dict[str, Any] = {
    "color": "white",
    "size": 8,
    "ha": "center",
    "bbox": {"fc": "black", "ec": "none", "pad": 1},
}


class _InlineFigure(Figure):
    """A notebook shows a cell's new figures, and its value too. One that is both should appear once."""

    def _ipython_display_(self) -> None:
        from IPython.display import display
        from matplotlib import pyplot

        pyplot.close(self)
        display({"image/png": encode_png(self)}, raw=True)


def new_figure(**options: Any) -> Figure:
    """One that pyplot knows, so that ``show`` opens it."""
    from matplotlib import pyplot

    return pyplot.figure(FigureClass=_InlineFigure if "inline" in matplotlib.get_backend() else Figure, **options)


def encode_png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100, metadata={"Software": None})
    return buffer.getvalue()


def draw_map(make: Callable[..., Figure], result: Result, found: Found) -> Figure:
    """``make`` takes the keywords of ``Figure``. What is 0, or has no condition told apart, is left clear."""
    if found.title.startswith("direction"):
        found = _two_ways(found)
    weights = np.ones(len(found.sites))
    if found.title == "preference":
        found, weights = _as_in_the_report(result, found)
    values, style, patches = _values(found) if found.legend is None else _labels(found)
    order = np.argsort(found.sites)
    values, geometry = values[order], Geometry(result.space, found.sites[order], result.background)
    if patches:
        interest = np.isfinite(values) * weights[order]
    else:
        interest = np.square(np.nan_to_num(values) - max(style["vmin"], 0))
    views = geometry.views(interest)
    best = most_telling([view for view in views if not view.shaded], interest, _SLICES)
    lit, slices = [view for view in views if view.shaded], [view for view in views if view in best]
    rows = list(filter(None, [lit[:3], lit[3:], slices]))
    widths = [sum(view.ratio for view in row) for row in rows]
    width = min(_HEIGHT * max(widths), _WIDEST)
    heights = [min(width / own, _HEIGHT) + 0.3 for own in widths]
    columns = -(-len(patches) // (_MOST_NAMED + 2))  # of the legend
    figure = make(figsize=(width + (2.4 * columns or 1), sum(heights) + 0.4), layout="constrained")
    grid = figure.add_gridspec(len(rows), 1, height_ratios=heights)
    for place, row in enumerate(rows):
        cells = grid[place].subgridspec(1, len(row), width_ratios=[view.ratio for view in row])
        for column, view in enumerate(row):
            image = draw_view(axes := figure.add_subplot(cells[column]), view, values, **style)
            axes.set_xlabel(view.caption, size=9)
    figure.suptitle(_plain(found.title[:1].upper() + found.title[1:]), size=11)
    if patches:
        figure.legend(handles=patches, loc="outside right center", frameon=False, fontsize=9, ncols=columns)
    else:
        figure.colorbar(image, ax=figure.axes, shrink=0.8, pad=0.01)
    return figure


def draw_view(axes: Axes, view: View, values: NDArray, **style: Any) -> AxesImage:
    """A value for each node, over the anatomy. A node whose value is NaN is only tinted."""
    rows, columns = view.nodes.shape
    frame: dict[str, Any] = {"origin": "lower", "extent": (0, columns, 0, rows), "aspect": view.aspect}
    axes.imshow(view.backdrop, cmap="gray", vmin=0, vmax=1.5, **frame)
    if view.shaded:  # the light falls on the map too
        axes.imshow(np.dstack([*[0 * view.backdrop] * 3, (1 - view.backdrop.clip(0, 1)) / 2]), zorder=1, **frame)
    tint = np.where(view.nodes == OUTSIDE, np.nan, 0)
    axes.imshow(tint, cmap=ListedColormap([_FITTED]), interpolation="nearest", **frame)
    for place, letter in zip((0.04, 0.96), view.sides, strict=True):
        axes.text(place, 0.04, letter.strip(), transform=axes.transAxes, **_SIDE_LETTER)
    axes.set(xticks=[], yticks=[])
    return axes.imshow(view.pick(values, np.nan), interpolation="nearest", **style, **frame)


def _as_in_the_report(result: Result, found: Found) -> tuple[Found, NDArray]:
    """With the report's few colours, each of which is named, and the weights by which it chooses its views."""
    drawn = preference_map(result)
    kinds = list(enumerate(zip(drawn.layer.names, drawn.layer.stops, strict=True)))
    legend = [
        {"index": code, "name": name, "color": colour, "kept": True}
        for code, (name, colour) in kinds[3:] + kinds[2:0:-1]
    ]
    return replace(found, values=drawn.layer.codes, legend=legend), drawn.interest


def _two_ways(found: Found) -> Found:
    ways = ((1, found.conditions, SIGNED[-2]), (-1, found.conditions[::-1], SIGNED[1]))
    return replace(found, legend=[{"index": sign, "name": " > ".join(pair), "color": one} for sign, pair, one in ways])


def _values(found: Found) -> tuple[NDArray, dict[str, Any], list[Patch]]:
    values = found.values.astype(float)
    sizes = np.abs(values[values != 0])
    high = float(np.quantile(sizes, 0.995)) if sizes.size else 1.0
    if values.min() < 0:
        colours, low = SIGNED, -high
    else:
        colours, low = RISING, min(float(values.min()), high) * (values.min() < high)
    style = {"cmap": LinearSegmentedColormap.from_list("map", colours), "vmin": low, "vmax": high}
    return np.where(values == 0, np.nan, values), style, []


def _labels(found: Found) -> tuple[NDArray, dict[str, Any], list[Patch]]:
    """The commonest labels are named, as are those marked "kept", and the rest share a colour."""
    counts = dict(zip(*(part.tolist() for part in np.unique(found.values, return_counts=True)), strict=True))
    rows = [row for row in found.legend or () if row["index"] and counts.get(row["index"]) and row.get("blocks") != 1]
    rare = sorted((row for row in rows if "kept" not in row), key=lambda row: -counts[row["index"]])
    named, rare = [row for row in rows if "kept" in row] + rare[:_MOST_NAMED], rare[_MOST_NAMED:]
    entries = [([row["index"]], row["color"], row["name"]) for row in named]
    if rare:
        entries.append(([row["index"] for row in rare], _RARE, f"{len(rare):,} rarer labels"))
    values, patches = np.full(len(found.values), np.nan), []
    for code, (indices, colour, name) in enumerate(entries):
        values[marked := np.isin(found.values, indices)] = code
        patches.append(
            Patch(facecolor=colour, edgecolor="grey", label=_plain(textwrap.fill(f"{name} ({marked.sum():,})", 30)))
        )
    colours = [colour for _, colour, _ in entries] or [_RARE]
    style = {"cmap": ListedColormap(colours), "vmin": -0.5, "vmax": len(colours) - 0.5}
    return values, style, patches or [Patch(facecolor="none", label="Nothing was found")]


def _plain(text: str) -> str:
    """matplotlib reads dollar signs as mathematics, and leaves out a label that starts with an underscore."""
    return " " * text.startswith("_") + text.replace("$", r"\$")
