"""Anatomical names for the nodes: from the user's atlas, the participant's own segmentation, or the template's."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from nibabel.affines import apply_affine
from numpy.typing import NDArray

from bids_lhmrpf.analysis.anatomy import Anatomy
from bids_lhmrpf.analysis.result import Result
from bids_lhmrpf.errors import DataError, UserError
from bids_lhmrpf.inputs.label_names import NOWHERE, label_names
from bids_lhmrpf.spaces import templates
from bids_lhmrpf.spaces.atlas import Atlas
from bids_lhmrpf.spaces.files import entity
from bids_lhmrpf.spaces.regions.atlas_files import read_atlas
from bids_lhmrpf.spaces.regions.placement import check_placement
from bids_lhmrpf.spaces.regions.specs import PARTICIPANT
from bids_lhmrpf.spaces.regions.template_atlases import template_atlases
from bids_lhmrpf.spaces.sites import Sites, Warn
from bids_lhmrpf.spaces.space import Space
from bids_lhmrpf.spaces.surface.grayordinates import GrayordinateSpace
from bids_lhmrpf.spaces.surface.hemispheres import SIDES

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Naming:
    """A node takes its name from the first of the ``atlases`` that has one for it."""

    atlases: tuple[Atlas, ...]
    source: str
    personal: bool = False

    @classmethod
    def read(cls, paths: Sequence[Path], warn: Warn = logger.warning) -> "Naming":
        atlases = [read_atlas(path) for path in paths]
        named = (replace(one, names=one.names or label_names(one.path, warn)) for one in atlases)
        return cls(tuple(named), ", ".join(path.name for path in paths), any(entity(path, "sub") for path in paths))

    def of(self, space: Space, sites: Sites) -> Anatomy:
        places, names = np.full(len(sites), -1, np.int32), dict[str, int]()
        for atlas in self.atlases:
            labels = _sample(atlas, space, sites)
            nodes = np.flatnonzero((places < 0) & np.isfinite(labels))
            found, inverse = np.unique(np.rint(labels[nodes]).astype(np.int64), return_inverse=True)
            texts = (atlas.names.get(label, f"label {label}" if label else "") for label in found.tolist())
            codes = [-1 if NOWHERE.fullmatch(text) else names.setdefault(text, len(names)) for text in texts]
            places[nodes] = np.array(codes, np.int32)[inverse]
        return Anatomy(places, tuple(names), self.source, self.personal)


def given_naming(
    files: Sequence[Path], space: Space, entities: dict[str, str], warn: Warn = logger.warning
) -> Naming | None:
    """That of ``--label-atlas``, if it was given. Raises an error if the files do not suit the space.

    A group passes over files that are each participant's own, so that one command serves both levels.
    """
    participant, own = entities.get("sub"), any(PARTICIPANT in str(file) for file in files)
    if not files or (own and entities and not participant):
        return None
    paths = [Path(str(file).replace(PARTICIPANT, participant or PARTICIPANT)).expanduser() for file in files]
    naming = Naming.read(paths, warn)
    for atlas in naming.atlases:
        _check_kind(atlas, space)
        if entities:  # outside BIDS, nothing says which space the data are in
            check_placement(atlas, space, entities.get("space"), warn, participant)
        atlas.labels()
        if not atlas.names:
            warn(
                f"The labels of {atlas.path} have no names, so their numbers are used. Put a table with the columns "
                "index and name beside it, under the same name with .tsv."
            )
    return replace(naming, personal=naming.personal or own)


def name_places(result: Result, given: Naming | None = None, aparcaseg: Path | None = None) -> Result:
    """The result with anatomical names; itself, if that changes nothing. Only ``given`` replaces those that it has."""
    if not result.regions or (given is None and result.atlases):
        return result
    found = _named(result, given) if given else _usual(result, aparcaseg)
    if not found or all(new.same_as(region.anatomy) for new, region in zip(found, result.regions, strict=True)):
        return result
    return replace(result, regions=tuple(replace(r, anatomy=new) for r, new in zip(result.regions, found, strict=True)))


def _named(result: Result, naming: Naming) -> list[Anatomy]:
    found = [naming.of(result.space, region.sites) for region in result.regions]
    if not any(one.names for one in found):
        logger.warning("%s names no place that was fitted. Check that it lies in the data's space.", naming.source)
    return found


def _usual(result: Result, aparcaseg: Path | None) -> list[Anatomy]:
    """Names are a convenience, so nothing is downloaded for them, and a file that cannot be read stops nothing."""
    space = result.space
    cached = [
        path for file in template_atlases(space, result.entities.get("space")) if (path := templates.cached(file))
    ]
    for paths in filter(None, ([aparcaseg] if aparcaseg and space.kind == "volume" else [], cached)):
        try:
            return _named(result, Naming.read(paths))
        except UserError as error:
            logger.warning("The clusters are not named from %s. %s", paths[0].name, error)
    if isinstance(space, GrayordinateSpace) and (structures := space.structure_atlas()):
        return [Naming((structures,), "the CIFTI file's own structures").of(space, one.sites) for one in result.regions]
    return []


def _check_kind(atlas: Atlas, space: Space) -> None:
    meshes = {mesh.hemi: len(mesh) for mesh in getattr(space, "meshes", ())}
    if not any(
        part in meshes or (part == "volume" and space.kind in ("volume", "grayordinates")) for part in atlas.parts
    ):
        wanted = {"volume": "a NIfTI atlas", "graph": "no atlas"}.get(space.kind, "a GIFTI, annot or dlabel file")
        raise DataError(f"{atlas.path} cannot name the places of data on a {space.kind}, which take {wanted}.")
    for hemi, vertices in meshes.items():
        if hemi in atlas.parts and len(atlas.parts[hemi]) != vertices:
            raise DataError(
                f"{atlas.path} has {len(atlas.parts[hemi]):,} vertices in the {SIDES[hemi]} hemisphere, but the data "
                f"have {vertices:,}. Resample it to their mesh, as `wb_command -label-resample` does."
            )


def _sample(atlas: Atlas, space: Space, sites: Sites) -> NDArray:
    """The label at each site, or NaN. In a volume it is the nearest voxel's, and 0 is always the background."""
    _check_kind(atlas, space)
    labels, in_volume = np.full(len(sites), np.nan), np.ones(len(sites), bool)
    for mesh, nodes in space.to_surfaces(np.arange(len(sites)), sites, outside=-1):
        vertices = np.flatnonzero(nodes >= 0)
        own = nodes[vertices].astype(np.intp)
        in_volume[own] = False
        if mesh.hemi in atlas.parts:
            labels[own] = atlas.parts[mesh.hemi][vertices]
    if atlas.grid and in_volume.any() and (positions := space.positions(sites)) is not None:
        voxels = np.rint(apply_affine(np.linalg.inv(atlas.grid.affine), positions)).astype(np.intp)
        inside = in_volume & ((voxels >= 0) & (voxels < atlas.grid.shape)).all(axis=1)
        values = atlas.parts["volume"][tuple(voxels[inside].T)]
        labels[inside] = np.where(np.abs(values) < 0.5, np.nan, values)
    return labels
