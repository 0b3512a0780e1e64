"""On the one-node Slurm that .ci/slurm starts."""

import os
import shutil
import subprocess
import time

import pytest

from bids_lhmrpf.cli.tools import main
from tests.support.patch_study import QUICK, VOLUME, read_map, run_app, stamps

pytestmark = [
    pytest.mark.slurm,
    pytest.mark.skipif("LHMRPF_TEST_SLURM" not in os.environ, reason="never on a shared cluster; run .ci/slurm"),
]


def queue(*flags):
    command = ["squeue", "--noheader", "--array", *flags]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout.splitlines()


def wait_for_the_queue():
    deadline = time.monotonic() + 900
    while queue():
        assert time.monotonic() < deadline, queue()
        time.sleep(0.5)


def test_a_study_with_one_failure_is_resubmitted_and_then_summarised(cluster_study, tmp_path, monkeypatch):
    root = shutil.copytree(cluster_study, tmp_path / cluster_study.name)
    monkeypatch.chdir(root)
    out, flags = root / "the %a results", ["--roi", "sheet=first.nii.gz", "--levels", "one level=a", "b", "c", *QUICK]
    command = ["slurm", "bids", out.name, "--group", "--time", "15", "--mem", "900M", *flags]
    events = min(root.glob("bids/sub-02/func/*_events.tsv"))
    sound = events.read_text()
    events.write_text("onset\tduration\ttrial_type\nsoon\t8\ta\n")

    assert main(command) == 0
    wait_for_the_queue()
    assert events.name in (out / "logs/slurm/001/sub-02.log").read_text()
    assert sorted(path.name for path in out.glob("*.html")) == ["sub-01.html", "sub-03.html"]
    assert queue("--states=all", "--name=lhmrpf-group", "--format=%T")[0] == "CANCELLED"

    events.write_text(sound)
    before = stamps(out / "sub-01") | stamps(out / "sub-03")
    assert main([*command, "--resubmit"]) == 0
    wait_for_the_queue()
    assert sorted(path.name for path in out.glob("logs/slurm/002/*.log")) == ["group.log", "sub-02.log", "task-0.log"]
    assert stamps(out / "sub-01") | stamps(out / "sub-03") == before

    assert run_app("bids", "by hand", *flags) == 0
    for owner in ("sub-01", "sub-02", "sub-03"):
        maps = [read_map(folder / owner, "stat-cardinality_statmap") for folder in (out, root / "by hand")]
        assert maps[0].tolist() == maps[1].tolist()
    prevalence = read_map(out / "group", "contrast-oneLevelVsB_stat-prevalence_statmap")
    assert prevalence[VOLUME.patch].mean() > 0.9
    assert prevalence[~VOLUME.patch].mean() < 0.05


def test_queued_tasks_are_not_submitted_twice_but_cancelled_ones_are(cluster_study, tmp_path):
    comment = """it's "a" \\ #test"""
    command = ["slurm", cluster_study / "bids", tmp_path, "--sbatch", "hold", "--sbatch", f"comment={comment}"]
    try:
        assert main([*command, "--nprocs", "2"]) == 0
        assert queue("--format=%k|%c") == [f"{comment}|2"] * 3
        first, second, third = sorted(queue("--format=%i"))
        subprocess.run(["scancel", second], check=True)
        assert main([*command, "--resubmit", "--group"]) == 0
        assert len(queue("--name=lhmrpf")) == 3
        assert "participants=(02)" in (tmp_path / "logs/slurm/002/participants.sh").read_text()
        (awaited,) = queue("--name=lhmrpf-group", "--format=%E")
        assert first in awaited and third in awaited and second not in awaited
    finally:
        subprocess.run(["scancel", *queue("--format=%i")], check=False)
        wait_for_the_queue()


def test_slurms_refusal_is_a_clear_error(cluster_study, tmp_path, capsys):
    assert main(["slurm", cluster_study / "bids", tmp_path, "--partition", "absent"]) == 69
    assert "invalid partition" in capsys.readouterr().err.lower()
