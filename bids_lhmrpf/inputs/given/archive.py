"""Estimates and their graph from an ``.npz`` file."""

import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.analysis.context import Context, Origin
from bids_lhmrpf.analysis.estimates import Estimates
from bids_lhmrpf.errors import DataError, MissingInputError
from bids_lhmrpf.inputs.given.assembly import UNCORRELATED, check_size, diagonal_covariances, named_levels
from bids_lhmrpf.inputs.tables import listing
from bids_lhmrpf.model.graph import Graph
from bids_lhmrpf.spaces.bare_graph import GraphSpace
from bids_lhmrpf.spaces.files import require_file
from bids_lhmrpf.spaces.volume.voxels import VolumeSpace

_ERRORS, _GRAPHS = ("covariances", "variances"), ("edges", "faces", "mask")
_MEMBERS = ("effects", *_ERRORS, *_GRAPHS, "levels", "affine")
_LAYOUT = "effects must have the shape (runs, nodes, levels), or (nodes, levels) for one run."


def read_archive(path: Path) -> Estimates:
    arrays, ignored = _load(path)
    names = [*arrays, *ignored]
    effects, errors, structure = (_one_of(path, choices, names) for choices in (("effects",), _ERRORS, _GRAPHS))
    values, spread = _numbers(path, arrays, effects), _numbers(path, arrays, errors)
    if values.ndim not in (2, 3):
        raise DataError(f"{path} has effects of the shape {values.shape}. {_LAYOUT}")
    wanted = values.shape if errors == "variances" else (*values.shape, values.shape[-1])
    if spread.shape != wanted:
        raise DataError(f"{path} has {errors} of the shape {spread.shape}, but its effects need {wanted}. {_LAYOUT}")
    if values.ndim == 2:
        values, spread = values[None], spread[None]
    runs, nodes, levels = values.shape
    check_size(path, runs, levels, _LAYOUT)
    graph, space = _graph(path, structure, arrays[structure], nodes), _space(path, arrays)
    warnings = [UNCORRELATED] if errors == "variances" else []
    warnings += [f"These members of {path.name} are not used: {listing(ignored)}."] if ignored else []
    given = _levels(path, arrays.get("levels", np.arange(1, levels + 1)), levels)
    level_names, labels = named_levels(given, f"Rename it in {path}.")
    context = Context(
        levels=level_names,
        level_labels=labels,
        space=space or GraphSpace(graph),
        origin=Origin(methods=(f"They were given as arrays, with their {errors}.",), units=None),
        sources=(path.name,),
        warnings=tuple(warnings),
    )
    return Estimates(
        context=context,
        sites=np.flatnonzero(arrays["mask"]) if space else np.arange(nodes),
        effects=values,
        covariances=diagonal_covariances(spread) if errors == "variances" else spread,
        files=(path,),
    )


def _load(path: Path) -> tuple[dict[str, NDArray], list[str]]:
    """The members that have a meaning, and the names of the others."""
    require_file(path)
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            arrays = {name: np.asarray(archive[name]) for name in archive if name in _MEMBERS}
            return arrays, [name for name in archive if name not in _MEMBERS]
    except PermissionError as error:
        raise MissingInputError(f"{path} cannot be read: {error.strerror}. Check its permissions.") from error
    except (OSError, EOFError, ValueError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise DataError(
            f"{path} is not a readable .npz file ({error}). Write it with numpy.savez, from arrays of numbers or "
            "text; Python objects are never unpickled."
        ) from error


def _one_of(path: Path, choices: Sequence[str], names: Sequence[str]) -> str:
    found = [name for name in choices if name in names]
    if len(found) != 1:
        raise DataError(f"{path} needs just one member called {' or '.join(choices)}. It holds: {listing(names)}.")
    return found[0]


def _numbers(path: Path, arrays: dict[str, NDArray], name: str) -> NDArray[np.float64]:
    if arrays[name].dtype.kind not in "iuf":
        raise DataError(f"{name} in {path} holds values of the type {arrays[name].dtype}. Save real numbers.")
    return np.asarray(arrays[name], np.float64)


def _graph(path: Path, kind: str, values: NDArray, nodes: int) -> Graph:
    try:
        if kind == "edges":
            return Graph.from_edges(nodes, values)
        graph = Graph.from_mask(values) if kind == "mask" else Graph.from_mesh(values)
    except ValueError as error:
        raise DataError(f"{path}: {error}") from None
    if graph.nodes != nodes:
        raise DataError(f"In {path}, {kind} gives {graph.nodes:,} nodes and effects has {nodes:,}. {_LAYOUT}")
    return graph


def _space(path: Path, arrays: dict[str, NDArray]) -> VolumeSpace | None:
    if "affine" not in arrays:
        return None
    affine = _numbers(path, arrays, "affine")
    usable = affine.shape == (4, 4) and np.isfinite(affine).all() and np.linalg.matrix_rank(affine[:3, :3]) == 3
    if not usable or "mask" not in arrays or arrays["mask"].ndim != 3:
        raise DataError(f"affine in {path} must be an invertible 4 x 4 matrix, beside a 3D mask. Mend or remove it.")
    return VolumeSpace.from_affine(arrays["mask"].shape, affine)


def _levels(path: Path, names: NDArray, levels: int) -> tuple[str, ...]:
    if names.shape != (levels,):
        raise DataError(f"levels in {path} has the shape {names.shape}. It needs one name for each of {levels} levels.")
    return tuple(name.decode(errors="replace") if isinstance(name, bytes) else str(name) for name in names.tolist())
