"""The paper's search for the broadest prior, over a grid of phi and tau."""

import itertools
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from bids_lhmrpf import _core
from bids_lhmrpf.derivatives.folder.tool_folder import ToolFolder
from bids_lhmrpf.derivatives.tables import encode_table
from bids_lhmrpf.model.options import PUBLISHED_PHI, PUBLISHED_TAU, Prior
from bids_lhmrpf.settings import Execution
from bids_lhmrpf.simulation.prior_cell import STARTS, Cell, field_without_data, periodic_lattice, sample_cell
from bids_lhmrpf.simulation.prior_figures import draw_cardinality, draw_phases

_RULE = "the largest sum of the two variances, each over its own largest value, among the cells whose chains mixed"


@dataclass(frozen=True, kw_only=True)
class Search:
    phis: tuple[float, ...]
    taus: tuple[float, ...]
    levels: int
    size: int  # of the lattice, along each axis
    sweeps: int
    seed: int


def run_search(search: Search, execution: Execution) -> str:
    """Write the table and the figures, and return where the optimum lies."""
    folder = ToolFolder(execution.output_dir, "prior-grid", asdict(search))
    folder.claim(execution.overwrite)
    cells = sample_grid(search, execution.nprocs, execution.progress)
    parts = relative_variances(cells)
    scores = parts.sum(axis=1)
    optima = {
        "both": _best(cells, scores),
        "joined": _best(cells, parts[:, 0]),
        "disagreements": _best(cells, parts[:, 1]),
    }
    files = {
        "prior_grid.tsv": encode_table([_row(cell, score) for cell, score in zip(cells, scores, strict=True)]),
        "phase_diagram.png": draw_phases(cells, scores, optima["both"]),
        "cardinality.png": draw_cardinality(cells, optima["both"]),
    }
    places = {name: cell and {"phi": cell.phi, "tau": cell.tau} for name, cell in optima.items()}
    folder.publish(files, {"rule": _RULE, "optimum": places})
    return _describe(cells, scores, optima)


def sample_grid(search: Search, threads: int, progress: bool) -> list[Cell]:
    """Every cell, with phi running fastest. Each has its own random stream, so the threads change nothing."""
    graph, monitor = periodic_lattice(search.size), _core.Monitor()
    field = field_without_data(graph, search.levels)
    priors = [Prior(phi, tau) for tau, phi in itertools.product(search.taus, search.phis)]
    seeds = np.random.SeedSequence(search.seed).spawn(len(priors))
    with ThreadPoolExecutor(threads) as pool:
        try:
            cells = pool.map(
                lambda prior, seed: sample_cell(field, graph, prior, search.sweeps, seed, monitor), priors, seeds
            )
            return list(tqdm(cells, total=len(priors), unit="cell", leave=False, disable=None if progress else True))
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
            monitor.stop()


def relative_variances(cells: list[Cell]) -> NDArray:
    """(cells, 2): each variance over its largest value in a cell that mixed; NaN in the cells that did not."""
    variances = np.array([cell.variances if cell.mixed else (np.nan, np.nan) for cell in cells])
    return variances / np.nanmax(variances, axis=0, initial=np.finfo(float).tiny)


def _best(cells: list[Cell], scores: NDArray) -> Cell | None:
    return cells[int(np.nanargmax(scores))] if (scores > 0).any() else None


def _row(cell: Cell, score: float) -> dict[str, Any]:
    row = {"phi": cell.phi, "tau": cell.tau, "mixed": cell.mixed, "score": score}
    row |= dict(zip(("joined_variance", "disagreements_variance"), cell.variances, strict=True))
    for index, start in enumerate(STARTS):
        means = {"joined": cell.joined[index].mean(), "disagreements": cell.disagreements[index].mean()}
        means |= {f"blocks{count}": share for count, share in enumerate(cell.cardinality[index], 1)}
        row |= {f"{name}_from_{start}": value for name, value in means.items()}
    return row


def _describe(cells: list[Cell], scores: NDArray, optima: dict[str, Cell | None]) -> str:
    lines = [f"The chains from joined and split starts mixed in {np.isfinite(scores).sum()} of {len(cells)} cells."]
    titles = ("Broadest prior", "By the variance of joined pairs alone", "By the variance of disagreements alone")
    for title, cell in zip(titles, optima.values(), strict=True):
        place = f"phi = {cell.phi:g}, tau = {cell.tau:g}" if cell else "none; raise --sweeps, or try a lower --tau"
        lines.append(f"{title}: {place}")
    published = f"Published, for four levels: phi = {PUBLISHED_PHI}, tau = {PUBLISHED_TAU}"
    for cell, score in zip(cells, scores, strict=True):
        if (cell.phi, cell.tau) == (PUBLISHED_PHI, PUBLISHED_TAU):
            published += (
                f". There the score is {score:.2g}, against {np.nanmax(scores):.2g}, "
                f"and {cell.cardinality[:, 0].mean():.1%} of the nodes have one block."
                if cell.mixed
                else ". There the chains did not mix."
            )
    return "\n".join([*lines, published])
