"""The phase diagram of the partition prior. The colours are safe for colour-blind readers."""

import math
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from numpy.typing import NDArray

from bids_lhmrpf.model.options import PUBLISHED_PHI, PUBLISHED_TAU
from bids_lhmrpf.report.drawing.plots import encode_png
from bids_lhmrpf.simulation.prior_cell import Cell

_UNMIXED = "#d9d9d9"
_PUBLISHED: dict[str, Any] = {"marker": "o", "ms": 9, "mfc": "white", "mec": "black", "ls": "", "label": "Published"}
_OURS: dict[str, Any] = {"marker": "*", "ms": 14, "mfc": "#d55e00", "mec": "black", "ls": "", "label": "Broadest here"}
_MOST_PANELS, _PANELS_ACROSS = 20, 5
_DECADES = 3  # of variance that the colours span


def draw_phases(cells: list[Cell], scores: NDArray, best: Cell | None) -> bytes:
    """``cells`` fill a grid with phi running fastest, and ``scores`` are NaN where the chains did not mix."""
    variances = np.where(np.isfinite(scores)[:, None], [cell.variances for cell in cells], np.nan)
    pairs = math.comb(cells[0].cardinality.shape[1], 2)
    figure = Figure((12, 6.8), layout="constrained")
    panels: dict[str, tuple[Any, dict[str, Any]]] = {
        "Mean joined pairs, from a joined start": (
            [cell.joined[0].mean() for cell in cells],
            {"vmin": 0, "vmax": pairs},
        ),
        "Mean joined pairs, from a split start": (
            [cell.joined[1].mean() for cell in cells],
            {"vmin": 0, "vmax": pairs},
        ),
        "Mean disagreements across an edge": ([cell.disagreements.mean() for cell in cells], {"vmin": 0}),
        "Variance of the mean joined pairs": _logarithmic(variances[:, 0]),
        "Variance of the mean disagreements": _logarithmic(variances[:, 1]),
        "Score: both variances, each over its largest": (scores, {"vmin": 0}),
    }
    for axes, (title, (values, style)) in zip(figure.subplots(2, 3).flat, panels.items(), strict=True):
        figure.colorbar(_heat_map(axes, cells, values, style), ax=axes)
        axes.set_title(title, size=10)
        axes.plot(PUBLISHED_PHI, PUBLISHED_TAU, scalex=False, scaley=False, **_PUBLISHED)
        if best:
            axes.plot(best.phi, best.tau, scalex=False, scaley=False, **_OURS)
    keys = [Line2D([], [], **_PUBLISHED), Line2D([], [], **_OURS), Patch(color=_UNMIXED, label="Chains did not mix")]
    figure.legend(handles=keys, loc="outside lower center", ncols=3, frameon=False)
    return encode_png(figure)


def _logarithmic(values: NDArray) -> tuple[NDArray, dict[str, Any]]:
    top = np.nanmax(values, initial=1e-12)
    return np.maximum(values, top / 10**_DECADES), {"norm": LogNorm(top / 10**_DECADES, top)}


def _heat_map(axes: Axes, cells: list[Cell], values: Any, style: dict[str, Any]) -> Any:
    phis, taus = sorted({cell.phi for cell in cells}), sorted({cell.tau for cell in cells})
    axes.set(xlabel="phi", ylabel="tau", facecolor=_UNMIXED)
    return axes.pcolormesh(_edges(phis), _edges(taus), np.reshape(values, (len(taus), -1)), cmap="viridis", **style)


def _edges(centres: list[float]) -> NDArray:
    half = (centres[1] - centres[0]) / 2 if len(centres) > 1 else 0.05
    return np.linspace(centres[0] - half, centres[-1] + half, len(centres) + 1)


def draw_cardinality(cells: list[Cell], best: Cell | None) -> bytes:
    """The probability of each number of blocks against phi, in a panel for each tau, or for evenly spaced ones."""
    taus = sorted({cell.tau for cell in cells})
    taus = taus[:: math.ceil(len(taus) / _MOST_PANELS)]
    rows, columns = math.ceil(len(taus) / _PANELS_ACROSS), min(len(taus), _PANELS_ACROSS)
    colours = matplotlib.colormaps["viridis"](np.linspace(0, 0.9, cells[0].cardinality.shape[1]))
    figure = Figure((max(8, 2.4 * columns), 1.9 * rows + 0.9), layout="constrained")
    for index, tau in enumerate(taus):
        axes = figure.add_subplot(rows, columns, index + 1, ylim=(-0.03, 1.03), xlabel="phi")
        line = [cell for cell in cells if cell.tau == tau]
        shares = np.array([cell.cardinality for cell in line])
        for start, style in enumerate((".-", "--")):
            axes.set_prop_cycle(color=colours)
            axes.plot([cell.phi for cell in line], shares[:, start], style, lw=1.3, ms=3)
        axes.axvline(PUBLISHED_PHI, color="grey", ls=":")
        notes = [" (published)"] * (tau == PUBLISHED_TAU) + [" (broadest)"] * bool(best and tau == best.tau)
        axes.set_title(f"tau = {tau:g}{''.join(notes)}", size=10)
        axes.set_ylabel("" if index % columns else "Probability")
    keys = [Line2D([], [], color=colour, lw=3, label=f"q = {count}") for count, colour in enumerate(colours, 1)]
    lines = {"-": "From a joined start", "--": "From a split start", ":": "Published phi"}
    keys += [Line2D([], [], color="grey", ls=style, label=label) for style, label in lines.items()]
    figure.legend(handles=keys, loc="outside lower center", ncols=7 if columns > 3 else 4, frameon=False)
    figure.suptitle("The prior probability of q blocks at a node", size=11)
    return encode_png(figure)
