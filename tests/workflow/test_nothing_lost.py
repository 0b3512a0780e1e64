"""Kills, full disks, changed inputs and jobs that share a folder."""

import errno
import json
import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from unittest import mock

import nibabel as nb
import pytest

from bids_lhmrpf.derivatives.folder.locks import locked
from bids_lhmrpf.derivatives.folder.progress import is_finished
from tests.support import images
from tests.support.patch_study import QUICK, VOLUME, contents, run_app, stamps, two_regions

STUDY = replace(VOLUME, side=4)
OLD, NEW = ("--levels", "a", "b"), ("--levels", "c", "a")
# The app in a process of its own, which sends itself a signal just after its Nth stored fit; 0 sends none.
CHILD = """
import os, signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts with it ignored
from unittest import mock
from bids_lhmrpf.workflow import participant
from tests.support.patch_study import run_app
number, after, *words = sys.argv[1:]
def save(*arguments, real=participant.save_fit):
    real(*arguments)
    if spy.call_count == int(after):
        os.kill(os.getpid(), int(number))
with mock.patch.object(participant, "save_fit", side_effect=save) as spy:
    sys.exit(run_app(*words))
"""


@pytest.fixture(scope="module")
def bids(tmp_path_factory):
    return STUDY.write(tmp_path_factory.mktemp("study"))


@pytest.fixture(scope="module")
def run(bids):
    return lambda out, *flags: run_app(bids, out, *QUICK, *two_regions(bids), *flags)


@pytest.fixture(scope="module")
def unbroken(bids, run):
    """The folder that each of two analyses leaves when nothing goes wrong."""
    folders = {OLD: bids.parent / "old", NEW: bids.parent / "new"}
    assert [run(folder, *flags) for flags, folder in folders.items()] == [0, 0]
    return folders


@pytest.fixture
def out(unbroken, tmp_path):
    return shutil.copytree(unbroken[OLD], tmp_path / "out")


def start(bids, out, *flags, send=0, after=0):
    command = [sys.executable, "-c", CHILD, *map(str, (int(send), after, bids, out, *QUICK, *flags))]
    return subprocess.Popen(command, cwd=Path(__file__).parents[2], stderr=subprocess.PIPE, text=True)


def results(files):
    """Those that look finished."""
    hidden = ("provenance.json", ".lhmrpf-part")
    return {name: data for name, data in files.items() if name.startswith("sub-") and not name.endswith(hidden)}


def states_during(action, out):
    """What a kill would leave: the folder as it is just before each rename or deletion."""
    states = []

    def watching(real):
        def call(*arguments, **options):
            if (state := contents(out)) not in states[-1:]:
                states.append(state)
            return real(*arguments, **options)

        return call

    with mock.patch.multiple(os, **{name: watching(getattr(os, name)) for name in ("replace", "rename", "unlink")}):
        assert action() == 0
    return states


def restore(state, folder):
    for name, data in state.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)
    return folder


def turning_points(states):
    """The states on either side of each change in the kinds of file present."""
    kinds = [{(Path(name).parts[0], name.rpartition("_")[2][-9:]) for name in state} for state in states]
    kinds = [{kind for kind in present if not kind[1].endswith("-part")} for present in kinds]
    changes = [index for index in range(1, len(states)) if kinds[index] != kinds[index - 1]]
    return [states[index] for index in sorted({*changes, *range(0, len(states), 40), len(states) - 2, len(states) - 1})]


def test_a_kill_at_any_point_leaves_only_whole_files_and_the_same_command_finishes(run, unbroken, tmp_path):
    final, live = contents(unbroken[OLD]), tmp_path / "live"
    states = states_during(lambda: run(live, *OLD), live)
    assert len(states) > len(final)
    assert all(results(state).items() <= final.items() for state in states)
    for index, state in enumerate(turning_points(states)):
        out = restore(state, tmp_path / str(index))
        assert is_finished(out, "01") == (state == final)
        fits = stamps(out, "*_fit.npz")
        assert run(out, *OLD) == 0
        assert contents(out) == final
        assert fits.items() <= stamps(out).items()


def test_a_kill_while_overwriting_never_mixes_two_analyses_or_loses_both(run, unbroken, out, tmp_path):
    old, new = contents(unbroken[OLD]), contents(unbroken[NEW])
    states = states_during(lambda: run(out, *NEW, "--overwrite"), out)
    assert contents(out) == new
    for state in states:
        shown = results(state).items()
        assert shown <= old.items() or shown <= new.items()
        anywhere = {name.removeprefix(".lhmrpf/sub-01/"): data for name, data in sorted(state.items(), reverse=True)}
        assert shown == results(old).items() or all(
            anywhere.get(name) == data for name, data in results(new).items() if not name.endswith(".html")
        )
    for index, state in enumerate(turning_points(states)):
        resumed = restore(state, tmp_path / str(index))
        fits = set(stamps(resumed / ".lhmrpf", "*_fit.npz").values())
        assert run(resumed, *NEW, "--overwrite") == 0
        assert contents(resumed) == new
        assert fits <= set(stamps(resumed).values())


@pytest.mark.parametrize(("sent", "code"), [(signal.SIGKILL, -9), (signal.SIGINT, 130)])
def test_a_real_signal_keeps_the_finished_region(bids, run, unbroken, tmp_path, sent, code):
    process = start(bids, tmp_path, *two_regions(bids), *OLD, send=sent, after=1)
    assert "Traceback" not in process.communicate()[1]
    assert process.returncode == code
    fits = stamps(tmp_path, "*_fit.npz")
    assert (len(fits), is_finished(tmp_path, "01")) == (1, False)
    assert run(tmp_path, *NEW) == 73
    assert run(tmp_path, *OLD) == 0
    assert fits.items() <= stamps(tmp_path).items()
    assert contents(tmp_path) == contents(unbroken[OLD])
    assert [path.name for path in tmp_path.rglob(".*")] == [".bidsignore"]


@pytest.mark.parametrize("files_that_fit", [0, 1, 2, 12, 30])
def test_a_full_disk_keeps_the_earlier_results(run, unbroken, out, capsys, files_that_fit):
    full = OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    with mock.patch("os.fsync", side_effect=[None] * files_that_fit + [full] * 99):
        assert run(out, *NEW, "--overwrite") == 73
    assert "No space left on device. Free some space" in capsys.readouterr().err
    assert contents(unbroken[OLD]).items() <= contents(out).items()
    assert not list(out.rglob("*-part"))
    assert run(out, *NEW, "--overwrite") == 0
    assert contents(out) == contents(unbroken[NEW])


def test_a_write_that_the_system_cuts_short_is_an_error_and_leaves_no_file(run, unbroken, tmp_path, capsys):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (8000, limits[1]))
    try:
        code = run(tmp_path, *OLD)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (code, results(contents(tmp_path))) == (73, {})
    assert "desc-first_fit.npz" in capsys.readouterr().err
    assert run(tmp_path, *NEW) == 0  # nothing was there to be replaced
    assert contents(tmp_path) == contents(unbroken[NEW])


@pytest.mark.parametrize("flags", [(), ("--overwrite",), ("--nprocs", "2", "-v")])
def test_a_finished_participant_is_left_alone(run, out, flags):
    before = stamps(out)
    assert run(out, *OLD, *flags) == 0
    assert stamps(out) == before


def test_another_cluster_size_redraws_only_the_report(run, out):
    before = stamps(out)
    assert run(out, *OLD, "--min-cluster", "8") == 0
    assert {path.name.rpartition("_")[2] for path, _ in stamps(out).items() - before.items()} == {
        "sub-01.html",
        "provenance.json",
    }


@pytest.mark.parametrize("pattern", ["*first_fit.npz", "*aVsB_stat-decision_statmap.nii.gz", "*provenance.json"])
@pytest.mark.parametrize("harm", ["delete", "truncate"])
def test_a_damaged_output_is_made_again(run, unbroken, out, pattern, harm):
    path, spared = next(out.rglob(pattern)), stamps(out, "*second_fit.npz")
    path.unlink() if harm == "delete" else path.write_bytes(path.read_bytes()[:50])
    assert run(out, *OLD) == 0
    assert contents(out) == contents(unbroken[OLD])
    assert spared.items() <= stamps(out).items()


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        (("--levels", "b", "a"), 'levels: ["a", "b"], against ["b", "a"]'),
        ((*OLD, "--fdr", "0.1"), "fdr: 0.05, against 0.1"),
        ((*OLD, "--random-seed", "1"), "seed"),
        ((*OLD, "--hrf", "spm"), "hrf"),
        ((*OLD, "--compare", "independent"), "methods"),
        ((*OLD, "--run-label", "1"), "run-2"),
    ],
)
def test_changed_settings_are_named_and_refused(run, out, capsys, flags, named):
    before = stamps(out)
    assert run(out, *flags) == 73
    message = capsys.readouterr().err
    assert named in message
    assert "--overwrite" in message
    assert stamps(out) == before


@pytest.mark.parametrize("pattern", ["*run-1_events.tsv", "*run-2*_bold.json", "*run-2*_bold.nii.gz", "first.nii.gz"])
def test_changed_inputs_are_noticed_and_moved_ones_are_not(bids, out, tmp_path, capsys, pattern):
    moved = shutil.copytree(bids.parent, tmp_path / "moved", copy_function=shutil.copy) / "bids"
    flags = (*QUICK, *two_regions(moved), *OLD)
    assert run_app(moved, out, *flags) == 0
    path = next(moved.parent.rglob(pattern))
    times = path.stat().st_atime_ns, path.stat().st_mtime_ns
    if path.suffix == ".gz":
        data = nb.load(path).get_fdata(dtype="float32")
        data[0, 1, 1] = 0
        images.write_nifti(path, data)
    else:
        path.write_text(path.read_text().replace("6.0\t", "7.0\t", 1).replace(": 2.0", ": 2.1"))
    os.utime(path, ns=times)
    assert run_app(moved, out, *flags) == 73
    assert f"{path.name} has changed" in capsys.readouterr().err


def test_overwrite_spares_the_users_own_files(run, out):
    name = next(out.rglob("*_stat-cardinality_statmap.json")).name.replace("_statmap", "_desc-mine_statmap")
    (mine := out / "sub-01" / "func" / name).write_text("mine")
    description = json.loads((out / "dataset_description.json").read_text()) | {"Authors": ["A Lab"]}
    (out / "dataset_description.json").write_text(json.dumps(description))
    assert run(out, *NEW, "--overwrite") == 0
    assert mine.read_text() == "mine"
    assert json.loads((out / "dataset_description.json").read_text()) == description


def test_overwrite_redoes_the_work_of_another_release(run, out):
    fits = stamps(out, "*_fit.npz")
    with mock.patch("importlib.metadata.version", return_value="99"):
        assert run(out, *OLD) == 0
        assert stamps(out, "*_fit.npz") == fits
        assert run(out, *OLD, "--overwrite") == 0
    assert not stamps(out, "*_fit.npz").items() & fits.items()


def test_tasks_share_a_folder_but_pooled_and_single_sessions_do_not(tmp_path):
    bids, out = replace(STUDY, sessions=("1", "2"), tasks=("x", "y"), runs=1).write(tmp_path), tmp_path / "out"
    assert run_app(bids, out, *QUICK, "--task-label", "x", *OLD) == 0
    assert run_app(bids, out, *QUICK, "--task-label", "y", "--per-session", *NEW) == 0
    task_y = stamps(out, "*task-y*")
    assert run_app(bids, out, *QUICK, "--task-label", "x", "--per-session", *OLD) == 73
    assert run_app(bids, out, *QUICK, "--task-label", "x", "--per-session", "--overwrite", *OLD) == 0
    assert sorted(path.name for path in (out / "sub-01").iterdir()) == ["ses-1", "ses-2"]
    assert len(list(out.rglob("*_fit.npz"))) == 4
    assert stamps(out, "*task-y*") == task_y


def test_a_participant_unlike_the_others_earns_a_warning_and_only_the_group_level_refuses(tmp_path, capsys):
    bids, out = replace(STUDY, participants=3).write(tmp_path), tmp_path / "out"
    assert run_app(bids, out, *QUICK, *OLD, "--participant-label", "01") == 0
    assert run_app(bids, out, *QUICK, *OLD, "--participant-label", "02", "--random-seed", "2") == 0
    assert "other settings" not in capsys.readouterr().err
    assert run_app(bids, out, *QUICK, *NEW, "--participant-label", "03") == 0
    assert 'other settings than sub-03 (levels: ["a", "b"], against ["c", "a"])' in capsys.readouterr().err
    assert run_app(bids, out, level="group") == 65
    assert "sub-01 against sub-03: levels" in capsys.readouterr().err
    assert run_app(bids, out, "--participant-label", "01", "02", level="group") == 0


def test_concurrent_jobs_give_the_folder_of_one_job(tmp_path):
    bids = replace(STUDY, participants=2).write(tmp_path)
    jobs = [start(bids, tmp_path / "shared", "--participant-label", label) for label in ("01", "02", "01")]
    assert run_app(bids, tmp_path / "alone", *QUICK) == 0
    logs = [job.communicate()[1] for job in jobs]
    assert [job.returncode for job in jobs] == [0, 0, 0], logs
    assert sum("already finished" in log for log in logs) == 1
    shared, alone = contents(tmp_path / "shared"), contents(tmp_path / "alone")
    assert shared.keys() == alone.keys()
    assert results(shared) == results(alone)


def test_a_second_job_for_a_participant_waits_for_the_first(run, tmp_path):
    with ThreadPoolExecutor(1) as pool:
        with locked(tmp_path, "sub-01"):
            job = pool.submit(run, tmp_path, *OLD)
            with pytest.raises(TimeoutError):
                job.result(timeout=0.7)
            assert contents(tmp_path) == {}
        assert job.result() == 0


@pytest.mark.parametrize(
    "place",
    [".", "sub-01", "derivatives/fmriprep", "derivatives/fmriprep/out", "../link", "../first.nii.gz", "../other"],
)
def test_inputs_and_other_datasets_are_never_written_to(tmp_path, place):
    bids = STUDY.write(tmp_path)
    (tmp_path / "link").symlink_to(bids / "derivatives" / "fmriprep")
    (tmp_path / "other").mkdir()
    (tmp_path / "other" / "dataset_description.json").write_text('{"GeneratedBy": [{"Name": "FitLins"}]}')
    before = stamps(tmp_path), set(tmp_path.rglob("*"))
    assert run_app(bids, bids / place, *QUICK, "--overwrite") == 73
    assert (stamps(tmp_path), set(tmp_path.rglob("*"))) == before


def test_a_result_that_is_used_as_a_region_is_not_replaced(bids, out):
    before, region = stamps(out), next(out.rglob("*seg-roi_dseg.nii.gz"))
    assert run_app(bids, out, *QUICK, "--roi", f"own={region}:1", "--overwrite") == 73
    assert stamps(out) == before


def test_the_output_may_lie_beside_fmripreps(tmp_path):
    bids = STUDY.write(tmp_path)
    before = stamps(tmp_path)
    assert [run_app(bids, bids / "derivatives" / "lhmrpf", *QUICK) for _ in range(2)] == [0, 0]
    assert {path: stamp for path, stamp in stamps(tmp_path).items() if "lhmrpf" not in path.parts} == before
