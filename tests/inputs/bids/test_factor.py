import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_lhmrpf.errors import DataError, UsageError
from bids_lhmrpf.inputs.bids.factor import resolve_factor
from bids_lhmrpf.labels import file_label
from bids_lhmrpf.settings import Factor, Grouping, Level


def resolve(types, levels=(), groupings=()):
    return resolve_factor(Factor(tuple(levels), groupings=tuple(groupings)), set(types), "sub-01_task-tap")


def plain(*names):
    return [Level(name, (name,)) for name in names]


@pytest.mark.parametrize(
    ("name", "label"),
    [
        ("InCon", "InCon"),
        ("left index", "leftIndex"),
        ("control_pumps_demean", "controlPumpsDemean"),
        ("image_2.jpeg", "image2Jpeg"),
        ("größer é", "grosserE"),
        ("手", "u624b"),
        ("../../etc", "etc"),
        ("=SUM(A1)", "SUMA1"),
    ],
)
def test_file_labels(name, label):
    assert file_label(name) == label


@given(st.text())
def test_a_label_holds_only_ascii_letters_and_digits(name):
    assert re.fullmatch("[A-Za-z0-9]*", file_label(name))


def test_levels_are_sorted_unless_they_are_given():
    assert resolve(["face", "cat", "house"]).level_labels == ("cat", "face", "house")
    assert resolve(["face", "cat", "house"], plain("house", "cat")).level_labels == ("house", "cat")


@pytest.mark.parametrize(
    ("types", "message"),
    [
        (["CS+", "CS-"], r"'CS\+' and 'CS-' would both be 'CS'"),
        (["Face", "face"], "'Face' and 'face' would both be"),
        (["left hand", "lefthand"], "would both be"),
        (["a", "aVsB", "bVsC", "c"], r"\('a', 'bVsC'\) and \('aVsB', 'c'\) would both be 'aVsBVsC'"),
        (["a", "avsb", "bvsc", "c"], "pairs .* would both be"),
        (["+", "a"], "no letter or digit"),
        (["a" * 49, "b"], "longer than 48"),
    ],
)
def test_labels_that_cannot_be_used(types, message):
    with pytest.raises(DataError, match=f"{message}.*--levels NAME=TYPE"):
        resolve(types)
    assert resolve(types, [Level(f"x{n}", (name,)) for n, name in enumerate(types)]).level_labels[:2] == ("x0", "x1")


@pytest.mark.parametrize("count", [0, 1, 17])
def test_the_limits_on_levels(count):
    with pytest.raises(DataError, match=f"From 2 to 16 levels can be compared, and sub-01_task-tap has {count}"):
        resolve(map(str, range(count)))


def test_a_type_belongs_to_one_level():
    with pytest.raises(UsageError, match="uses 2 more than once"):
        resolve(["2", "3"], [Level("a", ("2",)), Level("b", ("3", "2.0"))])


def test_types_that_hold_the_syntax_of_the_flag():
    factor = resolve(["load=1", "red,big"], [Level("load", ("1",)), Level("x", ("red", "big"))])
    assert factor.levels == (Level("load=1", ("load=1",)), Level("x", ("red,big",)))


def test_likely_slips_are_warned_of():
    absent, alike = resolve(["a", "b", "B"], [Level("a", ("a", "typo")), *plain("b")]).warnings
    assert "has the trial type 'typo'" in absent
    assert "'B' is a control, though it looks like 'b'" in alike


def test_groupings():
    hand = Grouping("which hand", (("left", ("4.0", "2")), ("right", ("3",))))
    factor = resolve("2345", groupings=[hand])
    assert factor.groupings == {"which hand": {"left": (2, 0), "right": (1,)}}
    assert factor.grouping_labels == {"which hand": "whichHand"}
    with pytest.raises(DataError, match="would both be 'WhichHand'"):
        resolve("2345", groupings=[hand, Grouping("Which-Hand", hand.groups)])
    with pytest.raises(UsageError, match="names '4', but the levels are: 2, 3"):
        resolve("23", groupings=[hand])
    with pytest.raises(UsageError, match="its own levels"):
        resolve("23", groupings=[Grouping("hand", (("left", ("2", "3")), ("right", ("3",))))])
