"""From the words after ``--roi`` to the sites that are fitted together."""

import itertools
import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cache
from pathlib import Path

import numpy as np

from bids_lhmrpf.errors import DataError, MissingInputError, Problems, UsageError
from bids_lhmrpf.spaces import templates
from bids_lhmrpf.spaces.atlas import Atlas
from bids_lhmrpf.spaces.atlas_files import read_atlas
from bids_lhmrpf.spaces.files import entity
from bids_lhmrpf.spaces.hemispheres import SIDES
from bids_lhmrpf.spaces.region_specs import APARCASEG, BRAIN, MOTOR, RegionSpec, parse_spec
from bids_lhmrpf.spaces.space import Sites, Space

logger = logging.getLogger(__name__)

MOTOR_REGIONS = {
    "sensorimotor": (113, 114, 133, 134, 151, 152),
    "caudatePutamen": (35, 36, 46, 47),
    "cerebellumMidbrain": (255,),
}
_SPACE_ALIASES = {"anat": "T1w"}
_CIFTI_VOLUME_SPACE = "MNI152NLin6Asym"


@dataclass(frozen=True, eq=False)
class Region:
    """Sites that are fitted together.

    Attributes:
        name: Letters and digits only, so safe in a file name or a table.
        sites: Sorted. Every run has data at each.
        coverage: Their share of the region as it was defined. For ``brain``, of the sites in any run's mask.
        sources: The files that define it, beside the runs' masks.
    """

    name: str
    sites: Sites
    coverage: float
    sources: tuple[Path, ...] = ()


def resolve_regions(
    specs: Sequence[str],
    space: Space,
    masks: Sequence[Path] = (),
    space_name: str | None = None,
    aparcaseg: Path | None = None,
) -> list[Region]:
    """The regions that ``specs`` name, none empty and no two overlapping. All problems are reported together.

    Args:
        specs: The words after ``--roi``.
        masks: The brain masks of those runs that have one.
        space_name: The BOLD's ``space`` entity; None in the BOLD's native space.
        aparcaseg: The participant's ``desc-aparcaseg_dseg`` image in that space, on any grid, if there is one.
    """
    problems = Problems()
    run_masks = []
    with problems.collect():
        run_masks = space.run_masks(masks)
    finder = _Finder(space, run_masks, space_name, aparcaseg)
    regions: list[Region] = []
    for text in specs:
        with problems.collect():
            for spec in _expand(parse_spec(text), space, space_name):
                with problems.collect():
                    regions += finder.regions(spec)
    for first, second in itertools.combinations(regions, 2):
        with problems.collect():
            _check_distinct(first, second)
    problems.raise_any()
    return regions


def _expand(spec: RegionSpec, space: Space, space_name: str | None) -> list[RegionSpec]:
    if spec.keyword != MOTOR:
        return [spec]
    template = templates.MOTOR_ATLAS.template
    if space.kind != "volume" or space_name != template:
        raise UsageError(
            f"--roi motor is defined in the space {template}, but the BOLD is in {space_name or 'its native space'}. "
            f"Add --space {template}, or give regions in the BOLD's space, such as "
            + ("sensorimotor=aparcaseg:1022,1024,2022,2024." if space.kind == "volume" else "NAME=LABELFILE:LABELS.")
        )
    path = templates.fetch(templates.MOTOR_ATLAS, "--roi motor")
    return [RegionSpec(name, MOTOR, (path,), tuple(map(str, labels))) for name, labels in MOTOR_REGIONS.items()]


class _Finder:
    """Places regions in one analysis, reading each file once."""

    def __init__(self, space: Space, run_masks: list, space_name: str | None, aparcaseg: Path | None) -> None:
        self.space, self.space_name, self.aparcaseg = space, space_name, aparcaseg
        self.in_every_run = np.ones(space.size, bool)
        self.in_any_run = np.full(space.size, not run_masks)
        for mask in run_masks:
            self.in_every_run &= mask
            self.in_any_run |= mask
        self.read = cache(read_atlas)

    def regions(self, spec: RegionSpec) -> Iterator[Region]:
        files = (self._own_aparcaseg(spec),) if spec.keyword == APARCASEG else spec.files
        sites, beyond = (np.flatnonzero(self.in_any_run), 0) if spec.keyword == BRAIN else self._locate(spec, files)
        for part, wanted in self.space.divide(sites).items():
            name = spec.name + part.capitalize()
            covered = wanted[self.in_every_run[wanted]]
            if not covered.size:
                raise DataError(_describe_empty(name, files, len(wanted), beyond))
            yield Region(name, covered, len(covered) / (len(wanted) + beyond), files)

    def _locate(self, spec: RegionSpec, files: tuple[Path, ...]) -> tuple[Sites, int]:
        sides = list(SIDES) if len(files) == len(SIDES) else [None] * len(files)
        atlases = [self.read(path, side) for path, side in zip(files, sides, strict=True)]
        for atlas in atlases:
            self._check_space(atlas)
        chosen = _select_labels(spec, atlases) if spec.labels else [_as_mask(atlas) for atlas in atlases]
        found = [self.space.locate(atlas) for atlas in chosen]
        return np.unique(np.concatenate([sites for sites, _ in found])), sum(beyond for _, beyond in found)

    def _own_aparcaseg(self, spec: RegionSpec) -> Path:
        if self.space.kind != "volume":
            raise UsageError(
                f"The region {spec.name} uses aparcaseg, which is a volume, but the BOLD lies on a surface. "
                f"Give label files, as in {spec.name}=lh.aparc.annot,rh.aparc.annot:precentral."
            )
        if self.aparcaseg is None:
            raise MissingInputError(
                f"The region {spec.name} needs the participant's desc-aparcaseg_dseg image in "
                f"{self.space_name or 'the native space'}, and the derivatives have none. fMRIPrep writes it when it "
                "runs FreeSurfer, always in the space T1w: add --space T1w, or give an atlas file."
            )
        return self.aparcaseg

    def _check_space(self, atlas: Atlas) -> None:
        """Any two images overlap somewhere, so only a file's name can tell that it belongs to another space."""
        claimed = entity(atlas.path, "space") or entity(atlas.path, "tpl")
        actual = self.space_name
        if self.space.kind == "grayordinates" and list(atlas.parts) == ["volume"]:
            actual = _CIFTI_VOLUME_SPACE
        if claimed and actual and _family(claimed) != _family(actual):
            raise DataError(
                f"By its name, {atlas.path} lies in the space {claimed}, but the BOLD is in {actual}. "
                f"Add --space {claimed}, or transform the file to {actual} and name it so."
            )


def _family(space_name: str | None) -> str | None:
    """Cohorts of a template, and densities of fsaverage, go by one name."""
    if space_name is None:
        return None
    return re.sub(r"\+.*|(?<=^fsaverage)\d$", "", _SPACE_ALIASES.get(space_name, space_name)).lower()


def _as_mask(atlas: Atlas) -> Atlas:
    values = atlas.values()
    if np.count_nonzero(values) > 1:
        logger.warning(
            "%s holds values from %.4g to %.4g, and all but 0 are taken as the region. "
            "To choose labels, list them after a colon; threshold a probability map first.",
            *(atlas.path, values[0], values[-1]),
        )
    return atlas.nonzero()


def _select_labels(spec: RegionSpec, atlases: list[Atlas]) -> list[Atlas]:
    """A label is a number or a name from the file's table, and must occur in at least one of the files."""
    selected, found = [], set()
    for atlas in atlases:
        present = atlas.labels()
        numbers = {label: _label_numbers(label, atlas) & present for label in spec.labels}
        found |= {label for label in spec.labels if numbers[label]}
        selected.append(atlas.having(set().union(*numbers.values())))
    if missing := [label for label in spec.labels if label not in found]:
        message = (
            f"The region {spec.name} asks for the label {', '.join(missing)}, "
            f"which is not in {' or '.join(str(atlas.path) for atlas in atlases)}."
        )
        # A participant's own segmentation may be cut to the field of view.
        if not found or spec.keyword is None:
            raise DataError(f"{message} {_offer_labels(missing[0], atlases)}")
        logger.warning("%s", message)
    return selected


def _label_numbers(label: str, atlas: Atlas) -> set[int]:
    if re.fullmatch(r"-?[0-9]{1,18}", label):
        return {int(label)}
    return {number for number, name in atlas.names.items() if name.casefold() == label.casefold()}


def _offer_labels(label: str, atlases: list[Atlas]) -> str:
    if close := get_close_matches(label, {name for atlas in atlases for name in atlas.names.values()}):
        return f"Did you mean {' or '.join(close)}?"
    numbers = sorted({number for atlas in atlases for number in atlas.labels()} - {0})
    shown = numbers if len(numbers) <= 24 else [*numbers[:20], "...", numbers[-1]]
    return f"Choose from {', '.join(map(str, shown))}." if numbers else "It holds no label: check the file."


def _describe_empty(name: str, files: tuple[Path, ...], wanted: int, beyond: int) -> str:
    if not files:
        return f"The region {name} is empty: the runs' masks have no place in common. Leave out the misaligned run."
    if wanted:
        cause = "it lies wholly outside the brain mask of at least one run"
    elif beyond:
        cause = "it lies wholly outside the BOLD's field of view"
    else:
        cause = "it marks none of the BOLD's voxels or cortical vertices"
    return (
        f"The region {name} ({', '.join(map(str, files))}) is empty: {cause}. "
        "Check that it is in the BOLD's space, or leave it out."
    )


def _check_distinct(first: Region, second: Region) -> None:
    if first.name.lower() == second.name.lower():
        raise UsageError(f"Two regions are named {second.name}. Give each its own name with --roi NAME=...")
    if shared := np.intersect1d(first.sites, second.sites, assume_unique=True).size:
        raise DataError(
            f"The regions {first.name} and {second.name} overlap in {shared:,} places, but all regions share one map. "
            "Make them disjoint, or analyse them into separate output folders."
        )
