"""The app's options as data, for the tools that pass them on or describe them."""

import argparse
from collections.abc import Collection, Iterator, Sequence

from bids_lhmrpf.cli.parser import build_parser


def app_arguments() -> list[argparse.Action]:
    """The positional arguments and the flags of a new parser, without ``--help`` and ``--version``."""
    return [action for action in build_parser()._actions if action.dest not in ("help", "version")]


def app_flags() -> list[argparse.Action]:
    return [action for action in app_arguments() if action.option_strings]


def long_flag(action: argparse.Action) -> str:
    return next(flag for flag in action.option_strings if flag.startswith("--"))


def as_words(options: argparse.Namespace, leave_out: Collection[str] = ()) -> list[str]:
    """Flags that the app's parser reads back as these options. ``leave_out`` holds attribute names."""
    return [
        word
        for action in app_flags()
        if action.dest not in leave_out and getattr(options, action.dest) != action.default
        for word in _words(action, getattr(options, action.dest))
    ]


def _words(action: argparse.Action, value: object) -> Iterator[str]:
    flag = long_flag(action)
    if isinstance(value, int) and action.nargs == 0:  # a switch, or a count such as -vv
        yield from [flag] * value
    elif not isinstance(value, list):
        yield from _with_values(flag, [value])
    else:
        for values in value if value and isinstance(value[0], list) else [value]:
            yield from _with_values(flag, values)


def _with_values(flag: str, values: Sequence[object]) -> list[str]:
    """A value that looks like a flag can only be given after "=", one at a time."""
    words = [str(value) for value in values]
    return [f"{flag}={word}" for word in words] if any(word.startswith("-") for word in words) else [flag, *words]
