import numpy as np
import pandas as pd
import pytest

from bids_lhmrpf.errors import DataError
from bids_lhmrpf.inputs.bids.events import check_against_run, read_events, trial_type
from bids_lhmrpf.inputs.bids.trials import sort_trials
from bids_lhmrpf.settings import Level
from tests.support.bids_tree import assert_effects, make_events, write

HEADER = "onset\tduration\ttrial_type\n"


@pytest.mark.parametrize(
    ("text", "name"),
    [("2.0", "2"), ("2,00", "2"), ("20", "20"), ("20.", "20"), ("-0.50", "-0.5"), ("010", "010"), (" a  b", "a b")],
)
def test_the_form_of_a_type(text, name):
    assert trial_type(text) == name


def test_numeric_types_are_text(tree):
    for number, types in enumerate([("2", "10"), ("2.0", "10.0")]):
        tree.add_run(f"sub-01_task-tap_run-{number}", effects=dict(zip(types, (1, 3), strict=True)))
    assert tree.plan().levels == ("10", "2")
    assert_effects(tree.effects(levels=["2", "10.0"]))


def test_any_name_can_be_a_level_or_a_control(tree):
    effects = {"constant": 1, "trans_x": 2, "café au lait": 3, "NA": 4, "drift_1": 5}
    tree.add_run(effects=effects, volumes=180)
    assert_effects(tree.effects(levels=["constant", "trans_x", "cafe\u0301 au lait", "NA"]), [1, 2, 3, 4])
    columns = tree.plan().runs[0].design.columns
    assert len(set(columns)) == len(columns)


def test_other_types_are_controls_and_levels_can_be_merged(tree):
    events = make_events("merged", ("a", "b1", "b2"), trials=3)
    cues = events[::2].assign(onset=events.onset - 2, trial_type="cue")
    tree.add_run(events=pd.concat([events, cues]), effects={"a": 1, "b1": 3, "b2": 3, "cue": 4})
    levels = [Level("b", ("b1", "b2")), "a"]
    assert_effects(tree.effects(levels=levels), [3, 1])
    assert tree.plan(levels=levels).runs[0].trial_counts == {"b": 6, "a": 3}


def test_a_missing_condition_column_lists_the_columns(tree):
    events = tree.add_run().events
    write(events, events.read_text().replace("trial_type", "trialType"))
    with pytest.raises(DataError, match=r"columns are: onset, duration, trialType.*--condition-column"):
        tree.plan()
    assert_effects(tree.effects(condition_column="trialType"))


def test_a_run_says_nothing_about_a_level_that_it_lacks(tree):
    tree.add_run("sub-01_task-tap_run-1")
    tree.add_run("sub-01_task-tap_run-2", effects={"b": 3})
    late = pd.DataFrame({"onset": [170.0], "duration": 3.0, "trial_type": "b"})
    tree.add_run("sub-01_task-tap_run-3", events=pd.concat([make_events("a", ["a"]), late]))
    tree.add_run("sub-01_task-tap_run-4", effects={"other": 1})
    plan = tree.plan(levels="ab")
    assert [run.trial_counts for run in plan.runs] == [{"a": 4, "b": 4}, {"a": 0, "b": 4}, {"a": 4, "b": 0}]
    assert plan.warnings == ("sub-01_task-tap_run-4 has no response to any level, so it is left out.",)
    assert_effects(tree.effects(levels="ab"), [[1, 3], [np.nan, 3], [1, np.nan]])
    with pytest.raises(DataError, match=r"has the level 'a'. Its values of trial_type are: b"):
        tree.plan(levels="ab", runs=("2",))
    with pytest.raises(DataError, match="a response to the level 'b'"):
        tree.plan(runs=("3",))


def test_impulses_give_one_effect_at_any_repetition_time(tree):
    for number, tr in enumerate([1.0, 2.5]):
        brief = make_events("brief").assign(duration=0.1)
        run = tree.add_run(
            f"sub-01_task-tap_run-{number}", events=brief, effects={"a": 10, "b": 30}, tr=tr, volumes=160
        )
        write(run.events, brief.assign(onset=brief.onset + 0.05, duration=0))
    assert_effects(tree.effects())


def test_negative_onsets_untyped_rows_and_repeats(tree):
    events = make_events("early")
    events.onset -= 14
    assert events.onset.min() < 0
    run = tree.add_run(events=events)
    untyped = "n/a\tn/a\tn/a\n50\t-1\t\n"
    write(run.events, pd.concat([events[::-1], events[:3]]).to_csv(sep="\t", index=False) + untyped)
    assert_effects(tree.effects())
    [planned] = tree.plan().runs
    assert planned.trial_counts == {"a": 4, "b": 4}
    assert [warning.split(": ")[1] for warning in planned.warnings] == ["2 of 13.", "3."]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("n/a\t1\ta", "onset 'n/a' is missing"),
        ("5\tn/a\ta", "duration 'n/a' is missing"),
        ("5\t-1\ta", "duration '-1' is negative"),
        ("0:05\t1\ta", "onset '0:05' is not a number"),
        ("5 1 a", "onset '5 1 a' is not a number"),
        (HEADER, "onset 'onset' is not a number"),
    ],
)
def test_a_bad_value_is_an_error_with_its_line(tmp_path, row, message):
    path = write(tmp_path / "events.tsv", f"{HEADER}1\t1\ta\n\n{row}\n")
    with pytest.raises(DataError, match=rf"events\.tsv, line 4: {message}"):
        sort_trials(read_events(path), [Level("a", ("a",))])


@pytest.mark.parametrize(("column", "message"), [("onset", "8 of 8 events start after"), ("duration", "last longer")])
def test_milliseconds(tree, column, message):
    events = make_events("ms")
    write(tree.add_run().events, events.assign(**{column: 1000 * events[column]}))
    with pytest.raises(DataError, match=f"{message}.*not milliseconds"):
        tree.plan()


@pytest.mark.parametrize(("name", "encoding"), [("рука", "cp1251"), ("左手", "cp932"), ("左手", "gbk")])
def test_other_code_pages_are_not_guessed(tmp_path, name, encoding):
    path = tmp_path / "events.tsv"
    path.write_bytes(f"{HEADER}1\t1\t{name}\n".encode(encoding))
    with pytest.raises(DataError, match=r"(?i)save it as UTF-8"):
        read_events(path)


@pytest.mark.parametrize("encoding", ["utf-16", "utf-8-sig", "cp1252"])
def test_tables_saved_by_a_spreadsheet_give_the_same_result(tree, encoding):
    run = tree.add_run(effects={"café": 1, "2.5": 3})
    clean = tree.effects()
    for path in (run.events, run.confounds):
        header, _, body = path.read_text(encoding="utf-8").partition("\n")
        text = f"Exported table\t\t\n\n{header.title()}\n{body}\t\t\n".replace("\t", " ; ").replace(".", ",")
        path.write_bytes(text.replace("\n", "\r\n").encode(encoding))
    plan = tree.plan()
    assert plan.levels == ("2.5", "café")
    assert any("not UTF-8" in warning for warning in plan.runs[0].warnings) == (encoding == "cp1252")
    np.testing.assert_array_equal(tree.effects(), clean)


def test_a_table_with_no_rows_needs_the_header_of_events(tmp_path):
    assert read_events(write(tmp_path / "events.tsv", "onset\tduration\n")).rows == ()
    with pytest.raises(DataError, match=r"no column 'onset'. Its columns are: nonsense"):
        read_events(write(tmp_path / "events.tsv", "nonsense\n"))


@pytest.mark.parametrize(
    ("change", "doubt"),
    [
        (lambda events: events.assign(onset=events.onset / 2), "not in volumes"),
        (lambda events: events.assign(modulation=range(8)), "modulation is not used"),
        (lambda events: events.assign(duration=(events.trial_type == "a") / 10), "have the duration 0 and others"),
        (lambda events: events.assign(duration=0, modulation=1), ""),
    ],
)
def test_events_that_may_not_mean_what_is_modelled_draw_a_warning(tree, change, doubt):
    write(tree.add_run().events, change(make_events("doubtful")))
    plan = tree.plan()
    assert [doubt in warning for warning in (*plan.warnings, *plan.runs[0].warnings)] == [True] * bool(doubt)


def test_trials_long_before_the_run_are_not_counted(tree):
    events = make_events("practice")
    tree.add_run(events=pd.concat([events, events.assign(onset=events.onset - 500)]))
    assert tree.plan().runs[0].trial_counts == {"a": 4, "b": 4}


def test_a_row_that_may_have_lost_a_cell_is_pointed_out(tmp_path):
    events = read_events(write(tmp_path / "events.tsv", f"{HEADER[:-1]}\tkey\n1\t2\ta\t\n5\t2\tb\n"))
    assert [(event.kind, event.onset, event.duration) for event in events.rows] == [("a", 1, 2), ("b", 5, 2)]
    [warning] = events.warnings
    assert "fewer cells than the header (line 3)" in warning


@pytest.mark.parametrize(("onset", "duration", "lost"), [(-10, 2, False), (-60, 40, False), (-60, 2, True)])
def test_events_too_early_to_leave_a_trace_are_counted(tmp_path, onset, duration, lost):
    (path := tmp_path / "events.tsv").write_text(f"{HEADER}{onset}\t{duration}\ta\n20\t2\tb\n80\t2\ta\n")
    notes = check_against_run(read_events(path), 100)
    assert ["before the run starts are not counted: 1." in note for note in notes] == [True] * lost
