"""Estimates and their graph from an ``.npz`` file."""

import math
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.analysis.context import Context, Origin
from bids_lhmrpf.analysis.estimates import Estimates
from bids_lhmrpf.errors import DataError, MissingInputError, UserError
from bids_lhmrpf.inputs.bids.events import trial_type
from bids_lhmrpf.inputs.given.assembly import UNCORRELATED, diagonal_covariances, is_centred
from bids_lhmrpf.inputs.given.conditions import level_labels
from bids_lhmrpf.inputs.npz import Member, checked_members
from bids_lhmrpf.inputs.smoothness import doubt_smoothness
from bids_lhmrpf.inputs.tables import listing
from bids_lhmrpf.limits import MAX_ARRAY_BYTES, MAX_LEVELS, MAX_NODES, MAX_RUNS, MAX_SITES, MIN_LEVELS
from bids_lhmrpf.model.graph import Graph
from bids_lhmrpf.spaces.bare_graph import GraphSpace
from bids_lhmrpf.spaces.files import require_file
from bids_lhmrpf.spaces.volume.voxels import VolumeSpace

_ERRORS, _GRAPHS = ("covariances", "variances"), ("edges", "faces", "mask")
_MEMBERS = ("effects", *_ERRORS, *_GRAPHS, "levels", "affine")
_SMALL, _PER_NODE = 2**24, 2**13  # bytes: for what has no node axis, and for some 500 edges at each node
_LAYOUT = "effects must have the shape (runs, nodes, levels), or (nodes, levels) for one run."


def read_archive(path: Path) -> Estimates:
    """All that the headers can show is checked first, and the graph next. Only then are the estimates expanded."""
    require_file(path)
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            return _read(path, archive, checked_members(path, archive))
    except UserError:
        raise
    except PermissionError as error:
        raise MissingInputError(f"{path} cannot be read: {error.strerror}. Check its permissions.") from error
    except (OSError, EOFError, KeyError, ValueError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise DataError(
            f"{path} is not a readable .npz file ({error}). Write it with numpy.savez, from arrays of numbers or "
            "text; Python objects are never unpickled."
        ) from error


def _read(path: Path, arrays: Mapping[str, NDArray], members: dict[str, Member]) -> Estimates:
    _, errors, structure = (_one_of(path, choices, list(arrays)) for choices in (("effects",), _ERRORS, _GRAPHS))
    runs, nodes, levels = _checked_shape(path, members, errors)
    graph, space = _graph(path, structure, arrays[structure], nodes), _space(path, arrays)
    given = _levels(path, arrays["levels"] if "levels" in members else np.arange(1, levels + 1), levels)
    names = tuple(map(trial_type, given))
    labels = level_labels(names, f"Rename it in {path}.")
    effects = _numbers(arrays, "effects").reshape(runs, nodes, levels)
    spread = _numbers(arrays, errors).reshape(runs, nodes, levels, -1)
    warnings = [UNCORRELATED] if errors == "variances" else []
    if ignored := [name for name in arrays if name not in _MEMBERS]:
        warnings.append(f"These members of {path.name} are not used: {listing(ignored)}.")
    sentence = f"They were given as arrays, with their {errors}."
    context = Context(
        levels=names,
        level_labels=labels,
        space=space or GraphSpace(graph),
        origin=Origin(methods=(sentence,), units=None, baseline=not is_centred(effects)),
        sources=(path.name,),
        warnings=tuple(warnings),
    )
    estimates = Estimates(
        context=context,
        sites=np.flatnonzero(arrays["mask"]) if space else np.arange(nodes),
        effects=effects,
        covariances=diagonal_covariances(spread[..., 0]) if errors == "variances" else spread,
        files=(path,),
    )
    return doubt_smoothness(estimates) if space else estimates


def _checked_shape(path: Path, members: dict[str, Member], errors: str) -> tuple[int, int, int]:
    """The runs, nodes and levels."""
    for name in {"effects", errors, "affine"}.intersection(members):
        if members[name].dtype.kind not in "iuf":
            raise DataError(f"{name} in {path} holds values of the type {members[name].dtype}. Save real numbers.")
    shape, spread = members["effects"].shape, members[errors].shape
    if len(shape) not in (2, 3):
        raise DataError(f"{path} has effects of the shape {shape}. {_LAYOUT}")
    if spread != (wanted := shape if errors == "variances" else (*shape, shape[-1])):
        raise DataError(f"{path} has {errors} of the shape {spread}, but its effects need {wanted}. {_LAYOUT}")
    runs, nodes, levels = (1, *shape)[-3:]
    if not (1 <= runs <= MAX_RUNS and MIN_LEVELS <= levels <= MAX_LEVELS):
        raise DataError(
            f"{path} has {runs:,} run(s) and {levels:,} level(s), but the model takes 1 to {MAX_RUNS:,} runs and "
            f"{MIN_LEVELS} to {MAX_LEVELS} levels. {_LAYOUT}"
        )
    if nodes > MAX_NODES or 8 * runs * nodes * levels**2 > MAX_ARRAY_BYTES:
        raise DataError(
            f"{path} has effects of the shape {shape}, past the limit of {MAX_NODES:,} nodes and "
            f"{MAX_ARRAY_BYTES // 2**30} GiB of covariances. Divide it into regions."
        )
    most = {"levels": _SMALL, "affine": _SMALL, "mask": 8 * MAX_SITES, "edges": _SMALL + _PER_NODE * nodes}
    for name, limit in (most | {"faces": most["edges"]}).items():
        if name in members and math.prod(members[name].shape) * members[name].dtype.itemsize > limit:
            raise DataError(
                f"{name} in {path} has the shape {members[name].shape}, too much for {nodes:,} nodes. Check it."
            )
    return runs, nodes, levels


def _one_of(path: Path, choices: Sequence[str], names: Sequence[str]) -> str:
    found = [name for name in choices if name in names]
    if len(found) != 1:
        raise DataError(f"{path} needs just one member called {' or '.join(choices)}. It holds: {listing(names)}.")
    return found[0]


def _numbers(arrays: Mapping[str, NDArray], name: str) -> NDArray[np.float64]:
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


def _space(path: Path, arrays: Mapping[str, NDArray]) -> VolumeSpace | None:
    if "affine" not in arrays:
        return None
    affine = _numbers(arrays, "affine")
    usable = affine.shape == (4, 4) and np.isfinite(affine).all() and np.linalg.matrix_rank(affine[:3, :3]) == 3
    if not usable or "mask" not in arrays or arrays["mask"].ndim != 3:
        raise DataError(f"affine in {path} must be an invertible 4 x 4 matrix, beside a 3D mask. Mend or remove it.")
    return VolumeSpace.from_affine(arrays["mask"].shape, affine)


def _levels(path: Path, names: NDArray, levels: int) -> tuple[str, ...]:
    if names.shape != (levels,):
        raise DataError(f"levels in {path} has the shape {names.shape}. It needs one name for each of {levels} levels.")
    return tuple(name.decode(errors="replace") if isinstance(name, bytes) else str(name) for name in names.tolist())
