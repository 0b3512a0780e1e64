"""From the words after ``--roi`` to the sites that are fitted together."""

import itertools
import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from bids_lhmrpf.errors import DataError, MissingInputError, Problems, UsageError
from bids_lhmrpf.spaces import templates
from bids_lhmrpf.spaces.regions.atlas_files import read_atlas
from bids_lhmrpf.spaces.regions.coverage import doubt_masks
from bids_lhmrpf.spaces.regions.label_choice import choose_labels, choose_nonzero
from bids_lhmrpf.spaces.regions.placement import check_placement, participant_of
from bids_lhmrpf.spaces.regions.specs import APARCASEG, BRAIN, MOTOR, PARTICIPANT, RegionSpec, parse_spec
from bids_lhmrpf.spaces.sites import Masks, Sites, Warn
from bids_lhmrpf.spaces.space import Space
from bids_lhmrpf.spaces.surface.hemispheres import SIDES

logger = logging.getLogger(__name__)

MOTOR_REGIONS = {
    "sensorimotor": (113, 114, 133, 134, 151, 152),
    "caudatePutamen": (35, 36, 46, 47),
    "cerebellumMidbrain": (255,),
}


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
    warn: Warn = logger.warning,
) -> list[Region]:
    """The regions that ``specs`` name, none empty and no two overlapping. All problems are reported together.

    Args:
        specs: The words after ``--roi``.
        masks: The brain masks of those runs that have one.
        space_name: The BOLD's ``space`` entity; None in the BOLD's native space.
        aparcaseg: The participant's ``desc-aparcaseg_dseg`` image in that space, on any grid, if there is one.
        warn: Is told of whatever is doubtful but usable.
    """
    problems = Problems()
    run_masks = {}
    with problems.collect():
        run_masks = space.run_masks(masks, warn)
        if not run_masks and BRAIN in specs:
            run_masks = space.guess_masks(warn)
    finder = _Finder(space, run_masks, space_name, aparcaseg, warn)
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
    if unknown := [name for name in spec.labels if name not in MOTOR_REGIONS]:
        raise UsageError(f"--roi motor has no region {unknown[0]}. Choose from {', '.join(MOTOR_REGIONS)}.")
    path = templates.fetch(templates.MOTOR_ATLAS, "--roi motor")
    return [
        RegionSpec(name, MOTOR, (path,), tuple(map(str, MOTOR_REGIONS[name]))) for name in spec.labels or MOTOR_REGIONS
    ]


class _Finder:
    """Places regions in one analysis, reading each file once."""

    def __init__(
        self, space: Space, run_masks: Masks, space_name: str | None, aparcaseg: Path | None, warn: Warn
    ) -> None:
        self.space, self.space_name, self.aparcaseg, self.warn = space, space_name, aparcaseg, warn
        self.masks = run_masks
        self.in_every_run = np.ones(space.size, bool)
        self.in_any_run = np.full(space.size, not run_masks)
        for mask in run_masks.values():
            self.in_every_run &= mask
            self.in_any_run |= mask
        self.read = cache(read_atlas)

    def regions(self, spec: RegionSpec) -> Iterator[Region]:
        files = self._files(spec)
        sites, beyond = self._locate(spec, files) if files else (np.flatnonzero(self.in_any_run), 0)
        for part, wanted in self.space.divide(sites).items():
            name = spec.name + part.capitalize()
            covered = wanted[self.in_every_run[wanted]]
            doubt = doubt_masks(name, wanted, self.masks)
            if not covered.size:
                raise DataError(f"{_describe_empty(name, files, len(wanted), beyond)} {doubt or _remedy_empty(spec)}")
            for text in filter(None, [doubt, *([] if files else self.space.doubt_brain(covered))]):
                self.warn(text)
            yield Region(name, covered, len(covered) / (len(wanted) + beyond), files)

    def _files(self, spec: RegionSpec) -> tuple[Path, ...]:
        if spec.keyword == APARCASEG:
            return (self._own_aparcaseg(spec),)
        label = participant_of(self.space) or PARTICIPANT
        return tuple(Path(str(path).replace(PARTICIPANT, label)) for path in spec.files)

    def _locate(self, spec: RegionSpec, files: tuple[Path, ...]) -> tuple[Sites, int]:
        sides = list(SIDES) if len(files) == len(SIDES) else [None] * len(files)
        atlases = [self.read(path, side) for path, side in zip(files, sides, strict=True)]
        for atlas in atlases:
            check_placement(atlas, self.space, self.space_name, self.warn)
        chosen = choose_labels(spec, atlases, self.warn) if spec.labels else choose_nonzero(atlases, self.warn)
        sites, beyond = zip(*map(self.space.locate, chosen), strict=True)
        return np.unique(np.concatenate(sites)), sum(beyond)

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


def _describe_empty(name: str, files: tuple[Path, ...], wanted: int, beyond: int) -> str:
    if not files:
        return f"The region {name} is empty: the runs' masks have no place in common."
    if wanted:
        cause = "it lies wholly outside the brain mask of at least one run"
    elif beyond:
        cause = "it lies wholly outside the BOLD's field of view"
    else:
        cause = "it marks none of the BOLD's voxels or cortical vertices"
    return f"The region {name} ({', '.join(map(str, files))}) is empty: {cause}."


def _remedy_empty(spec: RegionSpec) -> str:
    if spec.keyword == MOTOR:
        others = ",".join(name for name in MOTOR_REGIONS if name != spec.name)
        return f"To fit the others, give --roi motor:{others}."
    if spec.keyword == BRAIN:
        return "Leave out the misaligned run."
    return "Check that it is in the BOLD's space, or leave it out."


def _check_distinct(first: Region, second: Region) -> None:
    if first.name.lower() == second.name.lower():
        raise UsageError(f"Two regions are named {second.name}. Give each its own name with --roi NAME=...")
    if shared := np.intersect1d(first.sites, second.sites, assume_unique=True).size:
        raise DataError(
            f"The regions {first.name} and {second.name} overlap in {shared:,} places, but all regions share one map. "
            "Make them disjoint, or analyse them into separate output folders."
        )
