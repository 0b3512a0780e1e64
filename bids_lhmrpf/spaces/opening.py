"""Finding the space that a set of runs lies in, or restoring a stored one."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from numpy.typing import NDArray

from bids_lhmrpf.errors import DataError, UsageError
from bids_lhmrpf.spaces.bare_graph import GraphSpace
from bids_lhmrpf.spaces.files import entity
from bids_lhmrpf.spaces.space import Space
from bids_lhmrpf.spaces.surface.grayordinates import GrayordinateSpace
from bids_lhmrpf.spaces.surface.vertices import SurfaceSpace
from bids_lhmrpf.spaces.volume.voxels import VolumeSpace


def open_space(runs: Sequence[Sequence[Path]], name: str | None = None, mesh: tuple[Path, Path] | None = None) -> Space:
    """Check every run's header and length, and that the runs agree. All problems are reported together.

    Args:
        runs: Each run's BOLD files: one NIfTI or CIFTI file, or the GIFTI files of its hemispheres in any order.
        name: The files' ``space`` entity, which says where meshes come from. The participant's own meshes are
            looked for in the ``anat`` folders beside the runs.
        mesh: The user's left and right meshes.
    """
    examples = {_kind(path): path for files in runs for path in files}
    if len(examples) > 1:
        files = " and ".join(map(str, examples.values()))
        raise DataError(f"The runs are in different formats: {files}. Select runs of one format.")
    [(kind, example)] = examples.items()
    name = name or entity(example, "space")
    if kind == SurfaceSpace.kind:
        return SurfaceSpace.open(runs, name, mesh)
    if kind == GrayordinateSpace.kind:
        return GrayordinateSpace.open(runs, name, mesh)
    if mesh is not None:
        raise UsageError(f"--mesh is for surface data, but {runs[0][0]} is a volume. Choose a surface with --space.")
    return VolumeSpace.open(runs)


def space_from_arrays(arrays: Mapping[str, NDArray]) -> Space:
    """The inverse of ``Space.to_arrays``."""
    kind = str(arrays["kind"])
    for space in (VolumeSpace, SurfaceSpace, GrayordinateSpace, GraphSpace):
        if kind == space.kind:
            return space.from_arrays(arrays)
    raise DataError(f"The stored results lie in a space of the unknown kind {kind!r}. Upgrade bids-lhmrpf.")


def _kind(path: Path) -> str:
    if ".gii" in path.suffixes:
        return SurfaceSpace.kind
    return GrayordinateSpace.kind if ".dtseries" in path.suffixes else VolumeSpace.kind
