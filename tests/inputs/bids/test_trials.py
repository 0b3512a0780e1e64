"""--trials, --modulators, --factors, wildcards and --onset-shift, by the effects that they recover."""

import numpy as np
import pandas as pd
import pytest

from bids_lhmrpf.errors import DataError, UsageError, UserError
from bids_lhmrpf.settings import Grouping, Level, TrialCondition
from tests.support.bids_tree import assert_effects, make_events, write

CORRECT = (TrialCondition("correct", ("1",)),)


def add_run(tree, events, heights, name="sub-01_task-tap_run-1"):
    """Each row responds with its own height."""
    rows = events.assign(trial_type=[str(row) for row in range(len(events))])
    effects = dict(zip(rows.trial_type, np.asarray(heights, float), strict=True))
    run = tree.add_run(name, events=rows, effects=effects, volumes=int(events.onset.max() / 2) + 16)
    write(run.events, events)
    return run


def controls(plan):
    design = plan.runs[0].design
    return [name for name, kind in zip(design.columns, design.kinds, strict=True) if kind == "control"]


def truth(events):
    return events.trial_type.map({"a": 1.0, "b": 3.0}).fillna(0)


def test_other_trials_get_a_control_for_each_type_and_value(tree):
    events = make_events("errors", trials=9, spacing=7).sort_values("trial_type").assign(correct=[1.0, 0, -1] * 6)
    add_run(tree, events, truth(events) * events.correct.map({1: 1, 0: 3, -1: -2}))
    assert_effects(tree.effects(trials=CORRECT))
    plan = tree.plan(trials=CORRECT)
    assert controls(plan) == ["a correct=-1", "a correct=0", "b correct=-1", "b correct=0"]
    assert plan.runs[0].trial_counts == {"a": 3, "b": 3}


def test_a_row_must_meet_every_condition_and_any_of_its_values(tree):
    events = make_events("phases", trials=8).sort_values("trial_type")
    events = events.assign(
        phase=["go1", "go2", "hold", "cue"] * 4, ok=["TRUE", "True", "true", "true"] * 3 + [None] * 4
    )
    counts = (events.phase != "cue") & events.ok.notna()
    add_run(tree, events, truth(events).where(counts, 5))
    assert_effects(tree.effects(trials=(TrialCondition("Phase", ("go*", "hold")), TrialCondition("ok", ("true",)))))
    with pytest.raises(DataError, match="meets every condition"):
        tree.plan(trials=(TrialCondition("onset", (str(events.onset.iloc[0]),)), TrialCondition("ok", ("n/a",))))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trials": (TrialCondition("corect", ("1",)),)}, "no column 'corect'. Its columns are: .*correct.*--trials"),
        ({"trials": (TrialCondition("correct", ("yes",)),)}, "correct=yes matches no row.* are: 0, 1"),
        ({"trials": (TrialCondition("correct", ("1", "2")),)}, "correct=2 matches no row"),
        ({"modulators": ("rt",)}, "--modulators rt is no column.* They have: .*correct"),
        ({"modulators": ("trial_type",)}, r"line \d+: trial_type '.' is not a number"),
        ({"modulators": ("blank",)}, "n/a in every trial"),
        ({"factors": ("trial_type", "hand")}, "no column 'hand'. Its columns are: .*--factors"),
        ({"factors": ("trial_type", "task")}, "Add --pool-tasks"),
        ({"levels": ["a", Level("x", ("c*",))]}, "has the level 'x'. Its values of trial_type are: a, b"),
        ({"levels": ["a", Level("x", ("b", "c*"))]}, r"c\* in --levels matches no trial type.* has: a, b"),
        ({"levels": ["c*"]}, r"has the level 'c\*'"),
    ],
)
def test_what_matches_nothing_is_an_error_that_lists_what_exists(tree, options, message):
    write(tree.add_run().events, make_events("typos").assign(correct=[1, 0] * 4, blank=np.nan))
    with pytest.raises(UserError, match=message):
        tree.plan(**options)


def test_a_value_that_only_another_participant_has_is_no_slip(tree):
    write(tree.add_run().events, make_events("one").assign(key=1))
    write(tree.add_run("sub-02_task-tap").events, make_events("two", ("a", "c1")).assign(key=2))
    plan = tree.plan(trials=(TrialCondition("key", ("1", "2")),), levels=["a", Level("x", ("b", "c*"))])
    assert plan.runs[0].trial_counts == {"a": 4, "x": 4}


def test_a_modulator_is_centred_over_all_levels_and_runs(tree):
    tables = []
    for number in (1, 2):
        events = make_events(f"rt{number}", trials=8, spacing=9)
        rt = np.random.default_rng(number).uniform(0, 1, 16) + (events.trial_type == "b") + number
        tables.append(events.assign(rt=rt.mask(events.index == 3)))
    centre = pd.concat(tables).rt.mean()
    for number, events in enumerate(tables):
        add_run(tree, events, truth(events) + 2 * (events.rt - centre).fillna(0), f"sub-01_task-tap_run-{number}")
    assert_effects(tree.effects(modulators=("rt",)))
    assert np.diff(tree.effects()).min() > 3


def test_controls_have_a_slope_of_their_own(tree):
    events = make_events("slopes", tuple("abc"), trials=6, spacing=6)
    events = events.assign(size=np.where(events.trial_type == "c", np.arange(18) % 5, np.nan))
    add_run(tree, events, truth(events) + events["size"].fillna(0))
    assert_effects(tree.effects(levels="ab", modulators=("size",)))
    assert controls(tree.plan(levels="ab", modulators=("size",))) == ["c", "size (modulator of controls)"]


def test_a_modulator_that_is_constant_or_absent_in_a_run_is_left_out_there(tree):
    for number, extra in enumerate([{"rt": range(8)}, {"rt": 9}, {}]):
        name = f"sub-01_task-tap_run-{number}"
        write(tree.add_run(name).events, make_events(name).assign(**extra))
    assert_effects(tree.effects(modulators=("rt",)))
    assert ["modulates nothing" in "".join(run.warnings) for run in tree.plan(modulators=("rt",)).runs] == [0, 1, 1]


@pytest.fixture
def crossed(tree):
    """Three of the six cells are empty or partly so, and one row has no load."""
    events = make_events("crossed", ["left 1.0", "left 2", "right 1", "right 3", "left n/a"], trials=3)
    heights = events.trial_type.map({"left 1.0": 1, "left 2": 2, "right 1": 3, "right 3": 4, "left n/a": 9})
    events[["hand", "load"]] = events.pop("trial_type").str.split(expand=True)
    add_run(tree, events, heights)
    return tree


def test_the_levels_of_factors_are_the_cells_that_occur(crossed):
    plan = crossed.plan(factors=("hand", "load"))
    assert plan.level_labels == ("left1", "left2", "right1", "right3")
    assert plan.groupings == {"hand": {"left": (0, 1), "right": (2, 3)}, "load": {"1": (0, 2), "2": (1,), "3": (3,)}}
    assert controls(plan) == ["left"]
    assert_effects(crossed.effects(factors=("hand", "load")), [1, 2, 3, 4])


def test_levels_choose_and_merge_cells(crossed):
    plan = crossed.plan(factors=("hand", "load"), levels=["right_1", "left_*"])
    assert plan.groupings == {"hand": {"right": (0,), "left": (1, 2)}, "load": {"1": (0, 1), "2": (2,)}}
    with pytest.raises(DataError, match="hand has only the value left"):
        crossed.plan(factors=("hand", "load"), levels=["left_*"])
    with pytest.raises(UsageError, match=r"ways that overlap: 1\+2, 1"):
        crossed.plan(factors=("hand", "load"), levels=[Level("left", ("left_*",)), "right_1"])


def test_groupings_can_be_the_factors(tree):
    tree.add_run(effects=dict.fromkeys(["left_index", "left_ring", "right_index"], 1), volumes=110)
    hand = Grouping("hand", (("left", ("left*",)), ("right", ("right*",))))
    finger = Grouping("finger", (("index", ("*index",)), ("ring", ("*ring",))))
    plan = tree.plan(factors=("hand", "finger"), groupings=(hand, finger))
    assert (plan.factors, plan.groupings["finger"]) == (("hand", "finger"), {"index": (0, 2), "ring": (1,)})
    with pytest.raises(UsageError, match="left_index and left_ring differ in none"):
        tree.plan(factors=("hand",), groupings=(hand,))
    with pytest.raises(UsageError, match=r"must hold every level. It lacks left_ring"):
        tree.plan(factors=("x",), groupings=(Grouping("x", (("l", ("left_index",)), ("r", ("right*",)))),))


def test_wildcards_merge_or_expand_and_an_exact_name_wins(tree):
    tree.add_run(effects={"face1": 1, "face2": 1, "face3": 5, "Face4": 7, "x*": 3, "xy": 9}, volumes=200)
    levels = [Level("face", ("face?",)), Level("odd", ("face3",)), Level("star", ("x*",))]
    assert_effects(tree.effects(levels=levels), [1, 5, 3])
    plan = tree.plan(levels=levels)
    assert plan.definitions == (("face?",), ("face3",), ("x*",))
    assert "'Face4' is a control, though it looks like 'face?'" in plan.warnings[0]
    assert tree.plan(levels=["face3", "face*"]).levels == ("face3", "face1", "face2")
    with pytest.raises(UsageError, match="uses face1 more than once"):
        tree.plan(levels=[Level("a", ("f*",)), Level("b", ("*1",))])


def test_onsets_can_be_shifted(tree):
    events = make_events("shifted")
    write(tree.add_run(events=events).events, events.assign(onset=events.onset + 7.5))
    assert_effects(tree.effects(onset_shift=-7.5))


@pytest.mark.parametrize("column", ["trial_type", "trialType"])
def test_rows_with_a_type_and_no_condition_are_controls(tree, column):
    presses = make_events("presses", trials=6)
    after = presses[presses.trial_type == "b"][:3]
    events = pd.concat([presses, after.assign(onset=after.onset + 3, trial_type="feedback")], ignore_index=True)
    run = add_run(tree, events, truth(events) + 4 * (events.trial_type == "feedback"))
    finger = events.pop("trial_type").replace("feedback", None)
    write(run.events, events.assign(finger=finger, **{column: np.where(finger.isna(), "feedback", "press")}))
    assert_effects(tree.effects(condition_column="finger"))
    assert controls(tree.plan(condition_column="finger")) == ["feedback"]


def test_rows_that_only_describe_the_trials_again_do_not_cancel_them(tree):
    events = make_events("twice")
    again = events.assign(trial_type="stimulus")
    write(tree.add_run(events=events).events, pd.concat([events.assign(finger=events.trial_type), again]))
    assert_effects(tree.effects(condition_column="finger"))


def test_a_control_with_no_duration_is_an_impulse_and_one_with_no_onset_is_skipped(tree):
    events = make_events("presses", tuple("abc"), spacing=9)
    run = tree.add_run(events=events, effects={"a": 1, "b": 3})
    designs = []
    for duration in (0, np.nan, -1):
        extra = pd.DataFrame({"onset": [np.nan] * (duration != 0), "duration": 1, "trial_type": "c"})
        table = events.assign(duration=events.duration.where(events.trial_type != "c", duration))
        write(run.events, pd.concat([table, extra]) if len(extra) else table)
        [planned] = tree.plan(levels="ab").runs
        designs.append(planned.design.matrix)
        assert [text.rpartition(": ")[2] for text in planned.warnings] == ["1 (c).", "4 (c)."] * (duration != 0)
    np.testing.assert_array_equal(designs[1:], [designs[0]] * 2)
    with pytest.raises(DataError, match="make 'c' a control by leaving it out of --levels"):
        tree.plan()


def test_signs_in_a_factors_values_are_spelt_out(tree):
    events = make_events("signs").sort_values("trial_type").assign(cs=["CS+", "CS-"] * 4, side=[-1] * 4 + [1] * 4)
    write(tree.add_run().events, events)
    plan = tree.plan(factors=("cs", "side"))
    assert plan.level_labels == ("CSminus1", "CSminusMinus1", "CSplus1", "CSplusMinus1")
    assert plan.groupings["cs"] == {"CS-": (0, 1), "CS+": (2, 3)}


def test_a_levels_own_modulator_does_not_cancel_its_only_trial_in_a_run(tree):
    for number, count in enumerate((4, 1)):
        events = make_events(f"only{number}")
        events = events[(events.trial_type == "a") | (events.groupby("trial_type").cumcount() < count)]
        events = events.assign(size=events.onset.where(events.trial_type == "b"))
        add_run(tree, events, truth(events), f"sub-01_task-tap_run-{number}")
    assert_effects(tree.effects(modulators=("size",)))
