"""The TemplateFlow atlases that name the places of each standard space."""

import re

from bids_lhmrpf.spaces.space import Space
from bids_lhmrpf.spaces.surface.hemispheres import SIDES
from bids_lhmrpf.spaces.templates import MOTOR_ATLAS, TemplateFile


def _harvard_oxford(template: str) -> list[TemplateFile]:
    return [TemplateFile(f"tpl-{template}_res-02_atlas-{part}_desc-th25_dseg.nii.gz") for part in ("HOCPA", "HOSPA")]


def _desikan(density: str) -> list[TemplateFile]:
    ending = "desc-original_dseg" if density == "164k" else "dseg"
    stem = f"den-{density}_atlas-Desikan2006_seg-aparc_{ending}"
    return [TemplateFile(f"tpl-fsaverage_hemi-{hemi}_{stem}.label.gii") for hemi in SIDES]


# The first that names a place wins. The motor regions' atlas has both hemispheres' Harvard-Oxford areas.
_OF_VOLUMES = {
    "MNI152NLin2009cAsym": [MOTOR_ATLAS, *_harvard_oxford("MNI152NLin2009cAsym")],
    "MNI152NLin6Asym": _harvard_oxford("MNI152NLin6Asym"),
}
_OF_FSAVERAGE = {2562: _desikan("3k"), 10242: _desikan("10k"), 40962: _desikan("41k"), 163842: _desikan("164k")}


def template_atlases(space: Space, name: str | None) -> list[TemplateFile]:
    """``name`` is the space's entity."""
    if space.kind == "volume":
        return _OF_VOLUMES.get(name or "", [])
    meshes = getattr(space, "meshes", ())
    return _OF_FSAVERAGE.get(len(meshes[0]), []) if meshes and re.fullmatch(r"fsaverage\d?", name or "") else []


def atlas_files() -> list[TemplateFile]:
    return [file for files in (*_OF_VOLUMES.values(), *_OF_FSAVERAGE.values()) for file in files]
