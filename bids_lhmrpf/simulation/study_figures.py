"""The simulation study's figures. The colour maps are safe for colour-blind readers."""

from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter
from numpy.typing import NDArray

from bids_lhmrpf.analysis.result import MODEL
from bids_lhmrpf.model.partitions import block_counts, merge_transitively
from bids_lhmrpf.report.drawing.geometry import Geometry, most_telling
from bids_lhmrpf.report.drawing.plots import draw_view, encode_png
from bids_lhmrpf.report.drawing.view import View
from bids_lhmrpf.report.sections.maps import METHOD_TITLES
from bids_lhmrpf.simulation.trials import Trial

_PANEL = 2.5  # inches across
_RUNS_SHOWN = _VIEWS = 3
_MERGING = (("Before merging", "#e69f00"), ("After merging", "#0072b2"))


def draw_figures(trial: Trial, error_shares: Mapping[str, NDArray]) -> dict[str, bytes]:
    """PNG files by kind."""
    truth = trial.truth
    geometry, interest = Geometry(truth.space, truth.sites, truth.background, whole_head=False), truth.separated.sum(1)
    views = most_telling(geometry.views(interest), interest, _VIEWS)
    with matplotlib.rc_context({"text.parse_math": False, "font.size": 9}):  # a level's name may hold dollar signs
        return {
            "simulated": encode_png(_simulated(trial, views[0])),
            "effects": encode_png(_effects(trial, views[0])),
            "cardinality": encode_png(_cardinality(trial, views)),
            "errors": encode_png(_errors(truth.name, error_shares)),
        }


def _simulated(trial: Trial, view: View) -> Figure:
    runs = trial.simulated[:_RUNS_SHOWN]
    rows = [(f"Run {number}", view, run.T) for number, run in enumerate(runs, 1)]
    title = f"{trial.truth.name}: simulated estimates, {len(runs)} of {len(trial.simulated)} runs, {view.caption}"
    return _grid(title, trial.truth.levels, rows, "Effect", **_signed(runs))


def _effects(trial: Trial, view: View) -> Figure:
    true, recovered = trial.truth.effects.T, trial.effects[MODEL].T
    rows = [("True", view, true), ("Recovered", view, recovered), ("Error", view, true - recovered)]
    title = f"{trial.truth.name}: true effects, the posterior mean, and their difference, {view.caption}"
    return _grid(title, trial.truth.levels, rows, "Effect", **_signed(true))


def _signed(values: NDArray) -> dict[str, Any]:
    limit = np.nanquantile(np.abs(values), 0.995) or 1
    return {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}


def _cardinality(trial: Trial, views: Sequence[View]) -> Figure:
    maps = {
        "Truth": block_counts(merge_transitively(trial.truth.separated)),
        f"{METHOD_TITLES[MODEL]}, expected": trial.posterior.cardinality,
        **{METHOD_TITLES[method]: block_counts(decision.labels) for method, decision in trial.decisions.items()},
    }
    levels = len(trial.truth.levels)
    steps = [(0.95, 0.95, 0.95, 1), *matplotlib.colormaps["plasma"](np.linspace(0.88, 0.1, levels - 1))]
    colours = LinearSegmentedColormap.from_list("blocks", steps)
    rows = [(view.caption, view, list(maps.values())) for view in sorted(views, key=lambda view: view.caption)]
    title = f"{trial.truth.name}: the number of blocks, with no cluster hidden"
    figure = _grid(title, list(maps), rows, "Blocks", cmap=colours, vmin=1, vmax=levels)
    figure.axes[-1].set_yticks(range(1, levels + 1))
    return figure


def _grid(title: str, columns: Sequence[str], rows: Sequence[tuple[str, View, Any]], unit: str, **style: Any) -> Figure:
    """Each row is a name, a view, and the values of each column."""
    panel = _PANEL * float(np.clip(4 / len(columns), 0.7, 1.4))
    heights = [panel / np.clip(view.ratio, 0.6, 2.5) for _, view, _ in rows]
    figure = Figure((panel * len(columns) + 1.1, sum(heights) + 0.65), layout="constrained")
    axes = figure.subplots(len(rows), len(columns), squeeze=False, height_ratios=heights)
    for row, (name, view, maps) in zip(axes, rows, strict=True):
        row[0].set_ylabel(name)
        images = [draw_view(panel_axes, view, values, **style) for panel_axes, values in zip(row, maps, strict=True)]
    for top, name in zip(axes[0], columns, strict=True):
        top.set_title(name, size=9)
    figure.colorbar(images[0], ax=axes, label=unit, shrink=0.8, fraction=0.03, pad=0.01)
    figure.suptitle(title, size=10)
    return figure


def _errors(name: str, shares: Mapping[str, NDArray]) -> Figure:
    figure = Figure((max(7, 2.6 * len(shares)), 3.1), layout="constrained")
    panels = figure.subplots(1, len(shares), sharex=True, sharey=True, squeeze=False)[0]
    for axes, (method, both) in zip(panels, shares.items(), strict=True):
        errors = 2 * np.arange(both.shape[1])
        for offset, share, (label, colour) in zip((-0.4, 0.4), both, _MERGING, strict=True):
            axes.bar(errors + offset, share, 0.8, color=colour, label=label)
        before, after = both @ errors
        axes.set_title(f"{METHOD_TITLES[method]}\nmean {before:.2f} before, {after:.2f} after", size=9)
        axes.set_xlabel("Partition error")
        axes.spines[["top", "right"]].set_visible(False)
    panels[0].set_ylabel("Share of nodes")
    panels[0].set_xlim(-1.2, errors[-1] + 1.2)
    panels[0].xaxis.set_major_locator(MaxNLocator(8, steps=[2, 4, 10], integer=True))
    panels[0].yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    panels[-1].legend(frameon=False)
    figure.suptitle(f"{name}: partition error, 2 for each wrong pair", size=10)
    return figure
