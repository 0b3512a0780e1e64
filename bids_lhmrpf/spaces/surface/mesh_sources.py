"""Where a hemisphere's mesh and medial wall come from: the user, the derivatives, nilearn or TemplateFlow."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib.resources import files
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.errors import DataError, MissingInputError, UserError
from bids_lhmrpf.spaces import templates
from bids_lhmrpf.spaces.files import entity
from bids_lhmrpf.spaces.surface.gifti import first_array
from bids_lhmrpf.spaces.surface.hemispheres import SIDES
from bids_lhmrpf.spaces.surface.mesh import Mesh, read_mesh

_DENSITIES = {2562: "3k", 10242: "10k", 32492: "32k", 40962: "41k", 59292: "59k", 163842: "164k"}
_TEMPLATE_SURFACES = {
    ("fsLR", "32k"): ("den-32k_hemi-{hemi}_midthickness",),
    ("fsaverage", "164k"): ("hemi-{hemi}_den-164k_midthickness",),
    ("fsaverage", "41k"): ("hemi-{hemi}_den-41k_white", "hemi-{hemi}_den-41k_pial"),
    ("fsaverage", "3k"): ("hemi-{hemi}_den-3k_white", "hemi-{hemi}_den-3k_pial"),
}
_FSLR_INFLATED = "tpl-fsLR_den-32k_hemi-{hemi}_inflated.surf.gii"
_FSLR_CORTEX = "tpl-fsLR_hemi-{hemi}_den-32k_desc-nomedialwall_dparc.label.gii"


@dataclass(frozen=True, eq=False)
class FoundMesh:
    """A mesh, the vertices that are not known to be medial wall, and the files that say so."""

    mesh: Mesh
    cortex: NDArray[np.bool_]
    sources: tuple[Path, ...]
    wall_doubt: str | None  # where no file says which vertices are medial wall


@dataclass(frozen=True)
class MeshRequest:
    """A hemisphere of ``bold`` that has so many ``vertices`` in the named ``space``."""

    bold: Path
    space: str | None
    hemi: str
    vertices: int

    @property
    def standard(self) -> tuple[str, str | None]:
        """The template and density. fsaverage5 is fsaverage at 10k."""
        return re.sub(r"^fsaverage\d$", "fsaverage", self.space or ""), _DENSITIES.get(self.vertices)


def template_files() -> list[templates.TemplateFile]:
    """Every TemplateFlow file that a surface analysis can use."""
    names = [f"tpl-{name}_{stem}.surf.gii" for (name, _), stems in _TEMPLATE_SURFACES.items() for stem in stems]
    names += [_FSLR_INFLATED, _FSLR_CORTEX]
    return [templates.TemplateFile(name.format(hemi=hemi)) for name in names for hemi in SIDES]


def find_mesh(request: MeshRequest, given: tuple[Path, Path] | None) -> FoundMesh:
    """The user's mesh, else the participant's own in that space, else the template's."""
    if given is not None:
        paths = [given[list(SIDES).index(request.hemi)]]
    else:
        paths = _own_surfaces(request) or _template_surfaces(request)
    meshes = [_read_matching(path, request) for path in paths]
    mesh = replace(meshes[0], coordinates=np.mean([each.coordinates for each in meshes], axis=0))
    cortex, wall_sources = _cortex(request)
    doubt = None if wall_sources else _doubt_wall(request)
    return FoundMesh(replace(mesh, inflated=_inflated(request, mesh)), cortex, (*paths, *wall_sources), doubt)


def _read_matching(path: Path, request: MeshRequest) -> Mesh:
    mesh = read_mesh(path, request.hemi)
    if len(mesh) != request.vertices:
        raise DataError(
            f"The mesh {path} has {len(mesh):,} vertices, but the {SIDES[request.hemi]} hemisphere of {request.bold} "
            f"has {request.vertices:,}. Give the meshes that the data were sampled on with --mesh LEFT RIGHT."
        )
    return mesh


def _own_surfaces(request: MeshRequest) -> list[Path]:
    """The midthickness surface, or the two that it lies between."""
    for suffixes in (["midthickness"], ["white", "pial"], ["smoothwm", "pial"]):
        found = [next(_own_files(request, f"{suffix}.surf.gii"), None) for suffix in suffixes]
        if all(found):
            return [path for path in found if path]
    return []


def _own_files(request: MeshRequest, ending: str) -> Iterator[Path]:
    """The participant's anatomical files in the request's space, those of the run's own session first."""
    session = request.bold.parent.parent
    participant = session.parent if session.name.startswith("ses-") else session
    for folder in dict.fromkeys([session / "anat", participant / "anat", *sorted(participant.glob("ses-*/anat"))]):
        for path in sorted(folder.glob(f"sub-*_{ending}")):
            in_space = (entity(path, "space") or "fsnative") == request.space
            if in_space and entity(path, "hemi") == request.hemi and entity(path, "den") in (None, request.standard[1]):
                yield path


def _template_surfaces(request: MeshRequest) -> list[Path]:
    template, density = request.standard
    if request.standard == ("fsaverage", "10k"):
        return [_nilearn_file(request, "white"), _nilearn_file(request, "pial")]
    if density is None or (template, density) not in _TEMPLATE_SURFACES:
        cause = (
            f"the participant's anat folder has no hemi-{request.hemi}_midthickness.surf.gii"
            if template == "fsnative"
            else f"none is known for the space {request.space} with {request.vertices:,} vertices in a hemisphere"
        )
        raise MissingInputError(f"{request.bold} needs a mesh, and {cause}. Give the meshes with --mesh LEFT RIGHT.")
    names = [
        f"tpl-{template}_{stem.format(hemi=request.hemi)}.surf.gii" for stem in _TEMPLATE_SURFACES[template, density]
    ]
    purpose = f"Without --mesh LEFT RIGHT, the space {request.space}"
    is_new = not all(templates.cached(templates.TemplateFile(name)) for name in names)
    paths = [templates.fetch(templates.TemplateFile(name), purpose) for name in names]
    if is_new and template == "fsLR":  # there is a network, so the medial wall can come too
        with suppress(UserError):
            templates.fetch(templates.TemplateFile(_FSLR_CORTEX.format(hemi=request.hemi)), purpose)
    return paths


def _nilearn_file(request: MeshRequest, name: str) -> Path:
    """fsaverage5 ships inside nilearn, whose fetcher would also make a folder in the user's home."""
    return Path(str(files("nilearn") / "datasets" / "data" / "fsaverage5" / f"{name}_{SIDES[request.hemi]}.gii.gz"))


def _extras(request: MeshRequest, own: list[str], fsaverage5: str, fslr: str) -> Iterator[Path]:
    """Files that an analysis can do without, and so are used only if they are at hand."""
    yield from (path for ending in own for path in _own_files(request, ending) if path.exists())
    if request.standard == ("fsaverage", "10k"):
        yield _nilearn_file(request, fsaverage5)
    if request.standard == ("fsLR", "32k"):
        yield from filter(None, [templates.cached(templates.TemplateFile(fslr.format(hemi=request.hemi)))])


def _cortex(request: MeshRequest) -> tuple[NDArray[np.bool_], tuple[Path, ...]]:
    """The medial wall is 0 in a cortex mask, and has no thickness."""
    for path in _extras(request, ["desc-cortex_mask.label.gii", "thickness.shape.gii"], "thick", _FSLR_CORTEX):
        try:
            values = first_array(path).values.ravel()
        except UserError:
            continue
        if len(values) == request.vertices and values.any():
            return values != 0, (path,)
    return np.ones(request.vertices, bool), ()


def _doubt_wall(request: MeshRequest) -> str | None:
    if request.vertices < min(_DENSITIES):  # no whole hemisphere
        return None
    doubt = (
        "The BOLD has data on the medial wall, which is not cortex, and no file says where that is: it is fitted too."
    )
    if request.standard == ("fsLR", "32k"):
        file = templates.TemplateFile(_FSLR_CORTEX.format(hemi=request.hemi))
        return f"{doubt} To leave it out, fetch fsLR's nomedialwall labels into {templates.home()} with: {file.command}"
    return f"{doubt} To leave it out, give the cortex with --roi cortex=LEFT,RIGHT."


def _inflated(request: MeshRequest, mesh: Mesh) -> NDArray[np.float32] | None:
    for path in _extras(request, ["inflated.surf.gii"], "infl", _FSLR_INFLATED):
        try:
            inflated = read_mesh(path, request.hemi)
        except UserError:
            continue
        if inflated.same_as(mesh):
            return inflated.coordinates
    return None
