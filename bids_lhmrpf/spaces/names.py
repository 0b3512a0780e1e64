"""What fMRIPrep calls its spaces."""

NATIVE_SPACE = "func"  # the run's own grid, whose files name no space
SPACE_ALIASES = {"anat": "t1w"} | dict.fromkeys(("boldref", "bold", "run", "sbref"), NATIVE_SPACE)
_INDIVIDUAL = (
    *SPACE_ALIASES,
    NATIVE_SPACE,
    "t1w",
    "t2w",
    "acpc",
    "fsnative",
    "session",
    "individual",
    "scanner",
    "orig",
    "native",
)


def is_same_space(first: str, second: str) -> bool:
    """In any case, and under any alias. "anat" is the T1w's space, or the T2w's where nibabies takes that instead."""
    names = {first.lower(), second.lower()}
    return len({SPACE_ALIASES.get(name, name) for name in names}) == 1 or names == {"anat", "t2w"}


def is_individual(space: str | None) -> bool:
    """Whether a site of this space means a different place in each participant."""
    return space is None or space.lower() in _INDIVIDUAL
