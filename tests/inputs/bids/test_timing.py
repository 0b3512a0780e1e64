import numpy as np
import pytest

from bids_lhmrpf.errors import DataError, MissingInputError
from tests.support.bids_tree import assert_effects, make_events, write


def test_each_runs_sidecar_wins_over_its_header_and_over_the_raw_tree(tree):
    for number, (tr, header_tr) in enumerate([(2.0, 0), (2.5, 1), (3.0, 1000)]):
        tree.add_run(f"sub-01_task-tap_run-{number}", tr=tr, header_tr=header_tr)
    write(tree.root / "task-tap_bold.json", {"RepetitionTime": 2.0})
    assert_effects(tree.effects())
    assert ["the derivative's" in "".join(run.warnings) for run in tree.plan().runs] == [False, True, True]


def test_sidecars_are_inherited_key_by_key(tree):
    for number, tr in [(1, 2.0), (2, 2.5)]:
        write(tree.add_run(f"sub-01_task-tap_run-{number}", tr=tr, start=0.5).sidecar, {"SkullStripped": False})
    write(tree.root / "task-tap_bold.json", {"RepetitionTime": 2.0})
    write(tree.root / "sub-01/func/sub-01_task-tap_run-02_bold.json", '\ufeff{"RepetitionTime": "2.5"}')
    write(tree.derivatives / "task-tap_bold.json", {"StartTime": 0.5})
    assert_effects(tree.effects())


def test_frames_lie_at_start_time_plus_multiples_of_the_repetition_time(tree):
    run = tree.add_run(start=0.6)
    assert_effects(tree.effects())
    later = tree.plan().runs[0].design.matrix[:, 0]
    write(run.sidecar, {"RepetitionTime": 2.0})
    unshifted = tree.plan().runs[0].design.matrix[:, 0]
    rising = np.argmax(unshifted > 0.1)
    assert later[rising] > unshifted[rising]  # a later frame sees more of a rising response
    for wrong in (-0.6, 1.0):
        write(run.sidecar, {"RepetitionTime": 2.0, "StartTime": wrong})
        assert abs(tree.effects()[0, 1] - 3) > 0.02


@pytest.mark.parametrize(
    ("flag", "start", "warning"),
    [(True, 0.75, "0.75 s into each volume"), (None, 0, '"StartTime": 0.75'), (False, 0, None)],
)
def test_slice_timing_with_no_start_time(tree, flag, start, warning):
    write(tree.add_run().sidecar, {"RepetitionTime": 2.0, "SliceTimingCorrected": flag})
    write(tree.root / "task-tap_bold.json", {"SliceTiming": [0, 1.0, 0.5, 1.5]})
    [run] = tree.plan().runs
    assert run.timing.start_time == start
    assert warning in run.warnings[0] if warning else not run.warnings


@pytest.mark.parametrize(
    ("sidecar", "error", "message"),
    [
        ({}, MissingInputError, "No sidecar gives a RepetitionTime"),
        ({"RepetitionTime": 2000}, DataError, "is 2000.*not milliseconds"),
        ({"RepetitionTime": 0}, DataError, "RepetitionTime is 0"),
        ({"RepetitionTime": True}, DataError, "RepetitionTime is True"),
        ({"RepetitionTime": 2, "StartTime": 974}, DataError, "StartTime is 974"),
        ({"VolumeTiming": [0, 5]}, DataError, "evenly spaced"),
        ("[2]", DataError, "one JSON object"),
        ("", DataError, "not valid JSON"),
    ],
)
def test_timing_that_cannot_be_used(tree, sidecar, error, message):
    write(tree.add_run().sidecar, sidecar)
    with pytest.raises(error, match=message) as raised:
        tree.plan()
    assert "desc-preproc_bold" in str(raised.value)


def test_a_slice_timing_flag_in_quotes_is_not_taken_for_false(tree):
    write(tree.add_run().sidecar, {"RepetitionTime": 2.0, "SliceTimingCorrected": "true"})
    with pytest.raises(DataError, match=r"bold\.json: SliceTimingCorrected is 'true'"):
        tree.plan()


@pytest.mark.parametrize(
    ("derived", "raw", "start"),
    [
        ({"DelayTime": 15, "SliceTimingCorrected": False}, {}, 1),
        ({"SliceTimingCorrected": True}, {"DelayTime": 15}, 1),
        ({}, {"AcquisitionDuration": 3}, 1.5),
        ({}, {"SliceTiming": [15, 16, 15.5, 16.5]}, 15.75),
        ({"DelayTime": 15, "StartTime": 0.4}, {}, 0.4),
        ({"DelayTime": 0.3, "SliceTimingCorrected": False}, {"AcquisitionDuration": 900}, 0),
    ],
)
def test_a_sparse_volume_is_timed_at_the_middle_of_its_acquisition(tree, derived, raw, start):
    run = tree.add_run(events=make_events("sparse", trials=20, spacing=25), tr=17, start=start, volumes=62)
    write(run.sidecar, {"RepetitionTime": 17} | derived)
    write(tree.root / "task-tap_bold.json", raw)
    assert tree.plan().runs[0].timing.start_time == start
    np.testing.assert_allclose(tree.effects(), [[1, 3]], atol=0.08)  # nilearn's grid is coarse at this TR
