import shlex

import pytest

from bids_lhmrpf.cli.app_options import app_flags, as_words
from bids_lhmrpf.cli.parser import build_parser


def parse(words):
    return build_parser().parse_args(["bids", "out", "participant", *words])


def example(action):
    if action.nargs == 0:
        return []
    value = action.choices[-1] if action.choices else "0.25" if getattr(action.type, "__name__", "") == "float" else "7"
    return [value] * (2 if action.nargs else 1)


def test_every_flag_reads_back_the_same():
    options = parse([word for action in app_flags() for word in (action.option_strings[0], *example(action))])
    assert all(getattr(options, action.dest) != action.default for action in app_flags())
    assert parse(as_words(options)) == options


@pytest.mark.parametrize(
    "flags",
    [
        "",
        "--confounds",
        "-vv --dummy-scans 0 --high-pass 0",
        "--phi=-1e-7",
        "--levels=-x --levels 'a b' --levels=--c_d",
        "--grouping hand l=a r=b --grouping digit i=a m=b",
    ],
)
def test_awkward_values_read_back_the_same(flags):
    options = parse(shlex.split(flags))
    assert parse(as_words(options)) == options
