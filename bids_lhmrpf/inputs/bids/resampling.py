"""Which of fMRIPrep's resamplings of the BOLD to read."""

import re
from dataclasses import dataclass

from bids_lhmrpf.errors import MissingInputError, UsageError
from bids_lhmrpf.inputs.bids.names import SPATIAL, Name, plain
from bids_lhmrpf.inputs.tables import listing
from bids_lhmrpf.spaces.names import NATIVE_SPACE, SPACE_ALIASES, is_same_space

DEFAULT_SPACE = "MNI152NLin2009cAsym"
_FORMATS = {".nii": "volume", ".nii.gz": "volume", ".func.gii": "surface", ".dtseries.nii": "grayordinates"}


@dataclass(frozen=True)
class Resampling:
    kind: str  # volume, surface or grayordinates
    space: str
    cohort: str | None
    res: str | None
    den: str | None

    @classmethod
    def of(cls, name: Name) -> "Resampling":
        return cls(_FORMATS[name.extension], name.get("space") or NATIVE_SPACE, *map(name.get, SPATIAL[1:]))

    @property
    def template(self) -> str:
        """The space with its cohort, as newer file names spell it."""
        return f"{self.space}+{self.cohort}" if self.cohort else self.space

    @property
    def is_native(self) -> bool:
        """Whether each run is on a grid of its own."""
        return is_same_space(self.space, NATIVE_SPACE)

    @property
    def resolution(self) -> str:
        return self.den or self.res or "native"


def is_preprocessed_bold(name: Name) -> bool:
    """Not phase, and not a smoothed or denoised copy."""
    if name.extension not in _FORMATS or "task" not in name.entities or not name.is_magnitude:
        return False
    if _FORMATS[name.extension] == "volume":
        return name.suffix == "bold" and name.get("desc") == "preproc"
    return name.suffix in ("bold", "") and name.get("desc") in (None, "preproc")


def choose_resampling(images: list[Name], space: str | None, res: str | None, subject: str) -> Resampling:
    """The one asked for; else the default space; else the only one, with volumes before surfaces."""
    available = sorted({Resampling.of(name) for name in images}, key=repr)
    choices = available
    if space is not None:
        template, res = split_space(space, res)
        choices = (
            [choice for choice in choices if template in (choice.space.lower(), choice.template.lower())]
            or [choice for choice in choices if template == choice.space.lower().partition("+")[0]]
            or [choice for choice in choices if SPACE_ALIASES.get(template, template) == choice.space.lower()]
            or [choice for choice in choices if is_same_space(template, choice.space)]
        )
    if res is not None:
        label = plain("res", re.sub("^(res|den)-", "", res))
        choices = [choice for choice in choices if label in (choice.resolution, choice.res)]
    if not choices:
        asked = " ".join(f"--{flag} {value}" for flag, value in (("space", space), ("res", res)) if value)
        raise MissingInputError(
            f"{subject} has no BOLD for {asked}. Rerun fMRIPrep with that output space, or use: {_flags(available)}."
        )
    if space is None:
        resampled = [choice for choice in choices if not choice.is_native] or choices
        volumes = [choice for choice in resampled if choice.kind == "volume"] or resampled
        choices = [choice for choice in volumes if choice.space == DEFAULT_SPACE] or volumes
    if len(choices) > 1:
        shown = available if space is None and len({choice.template for choice in choices}) > 1 else choices
        raise UsageError(f"{subject} has BOLD in several resamplings. Choose one of: {_flags(shown)}.")
    return choices[0]


def split_space(space: str, res: str | None) -> tuple[str, str | None]:
    """Also takes fMRIPrep's own spelling, such as ``MNIPediatricAsym:cohort-5:res-2``."""
    template, *modifiers = space.removeprefix("space-").split(":")
    for modifier in modifiers:
        key, _, value = modifier.partition("-")
        if key == "cohort":
            template += f"+{plain(key, value)}"
        elif key in ("res", "den"):
            res = res or value
        else:
            raise UsageError(f"--space {space}: {modifier!r} is not cohort-, res- or den- with a label.")
    return template.lower(), res


def _flags(choices: list[Resampling]) -> str:
    templates = [choice.template for choice in choices]
    return listing(
        f"--space {choice.template}"
        + (
            f" --res {choice.resolution}"
            if choice.resolution != "native" or templates.count(choice.template) > 1
            else ""
        )
        for choice in choices
    )
