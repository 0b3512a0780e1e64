"""Shell-style patterns over the values of an events column."""

from collections.abc import Collection
from fnmatch import fnmatchcase


def is_pattern(text: str) -> bool:
    return any(mark in text for mark in "*?[")


def matching(pattern: str, names: Collection[str]) -> list[str]:
    """The name itself if there is one, else those that match, sorted. Case counts unless nothing matches with it.

    >>> matching("face*", ["house1", "face2", "face1"]), matching("a*", ["a*", "ab"]), matching("Fa*", ["face"])
    (['face1', 'face2'], ['a*'], ['face'])
    """
    if pattern in names:
        return [pattern]
    if not is_pattern(pattern):
        return []
    found = [name for name in names if fnmatchcase(name, pattern)]
    return sorted(found or (name for name in names if fnmatchcase(name.lower(), pattern.lower())))
