"""``lhmrpf slurm`` against stand-ins. The scripts that it writes are really run."""

import os
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

from bids_lhmrpf.cli.parser import analysis_settings, build_parser
from bids_lhmrpf.cli.tools import main
from tests.support.patch_study import QUICK, run_app, stamps
from tests.support.stand_ins import StandIns, parse_apptainer, run_task


@pytest.fixture
def tools(tmp_path, monkeypatch):
    stand_ins = StandIns(tmp_path / "bin")
    monkeypatch.setenv("PATH", f"{stand_ins.folder}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr("sys.argv", [str(stand_ins.folder / "lhmrpf")])
    return stand_ins


@pytest.fixture
def out(tmp_path):
    return tmp_path / """it's "out" 5%a"""


@pytest.fixture
def slurm(cluster_study, out, tools):
    return lambda *flags: main(["slurm", cluster_study / "bids", out, *flags])


def directives(script):
    lines = Path(script).read_text().splitlines()
    words = [shlex.split(line)[1] for line in lines if line.startswith("#SBATCH")]
    return dict(word.removeprefix("--").partition("=")[::2] for word in words)


def app_options(tools, script, index=0):
    assert run_task(script, index) == 0
    return build_parser().parse_args(tools.calls("bids-lhmrpf")[-1])


def participants(tools, script):
    last = int(directives(script)["array"].partition("%")[0].removeprefix("0-"))
    return [label for index in range(last + 1) for label in app_options(tools, script, index).participant_label]


def test_each_task_runs_one_participant_with_the_paths_intact(slurm, tools, cluster_study, out, capsys):
    assert slurm() == 0
    ((*_, script),) = tools.calls("sbatch")
    assert participants(tools, script) == ["01", "02", "03"]
    options = app_options(tools, script)
    assert (options.bids_dir, options.output_dir, options.nprocs) == (cluster_study / "bids", out, 1)
    assert directives(script)["output"] == f"{str(out).replace('%', '%%')}/logs/slurm/001/task-%a.log"
    assert (out / "logs/slurm/001/sub-03.log").readlink() == Path("task-2.log")
    assert "Job 101: sub-01, sub-02, sub-03." in capsys.readouterr().out


def test_resources_become_directives(slurm, tools):
    flags = "--time 1:30:00 --mem 8G --partition short --account lab --cpus_per_task 3 --max-running 2"
    assert slurm(*flags.split(), "--sbatch", "comment=a #b", "--sbatch=--requeue") == 0
    script = tools.calls("sbatch")[0][-1]
    expected = {"time": "1:30:00", "mem": "8G", "partition": "short", "account": "lab", "cpus-per-task": "3"}
    assert directives(script).items() >= (expected | {"array": "0-2%2", "comment": "a #b", "requeue": ""}).items()
    assert app_options(tools, script).nprocs == 3


def test_relative_paths_still_name_the_same_files(tools, cluster_study, out, monkeypatch):
    monkeypatch.chdir(cluster_study)
    flags = ["-d", "bids/../bids/derivatives/fmriprep", "--roi", "one=first.nii.gz:1", "second.nii.gz", *QUICK]
    assert main(["slurm", "bids", out, "participant", "--participant-label", "sub-02", *flags]) == 0
    assert run_task(tools.calls("sbatch")[0][-1]) == 0
    assert run_app("bids", out, "--participant-label", "02", *flags) == 0
    before = stamps(out / "sub-02")
    monkeypatch.chdir("/")
    bids, folder, _, *passed = tools.calls("bids-lhmrpf")[0]
    assert run_app(bids, folder, *passed) == 0
    assert stamps(out / "sub-02") == before  # the app took it for the same analysis


def test_set_up_lines_run_first_and_a_failed_one_ends_the_task(slurm, tools, out):
    tools.define("bids-lhmrpf", 'test "$LOADED" = "a b"')
    assert slurm("--setup", "export LOADED='a b'") == slurm("--setup", "false") == 0
    assert [run_task(call[-1]) for call in tools.calls("sbatch")] == [0, 1]
    assert len(tools.calls("bids-lhmrpf")) == 1


def test_the_group_job_waits_for_every_array(slurm, tools, monkeypatch):
    monkeypatch.setattr("bids_lhmrpf.cluster.submission.ARRAY_SIZE", 2)
    assert slurm("--group", "--participant-label", "03", "01", "02", "--fdr", "0.1") == 0
    first, second, group = tools.calls("sbatch")
    assert [participants(tools, call[-1]) for call in (first, second)] == [["03", "01"], ["02"]]
    assert group[1:3] == ["--dependency=afterok:101:102", "--kill-on-invalid-dep=yes"]
    options = app_options(tools, group[-1])
    assert (options.analysis_level, options.participant_label, options.fdr) == ("group", ["03", "01", "02"], 0.1)


def test_the_group_job_alone_waits_for_tasks_in_the_queue(slurm, tools):
    assert slurm() == 0
    tools.define("squeue", "echo 101_2; echo 77_1")
    assert slurm("group") == 0
    assert tools.calls("sbatch")[1][1] == "--dependency=afterok:101_2"
    assert app_options(tools, tools.calls("sbatch")[1][-1]).analysis_level == "group"


def test_no_submit_prints_a_command_that_submits(slurm, tools, capsys):
    assert slurm("--no-submit", "--group") == 0
    assert tools.calls("sbatch") == []
    subprocess.run(["bash", "-c", capsys.readouterr().out], check=True)
    array, group = tools.calls("sbatch")
    assert participants(tools, array[-1]) == ["01", "02", "03"]
    assert (group[1], Path(group[-1]).name) == ("--dependency=afterok:101", "group.sh")


def test_a_dry_run_prints_the_script_and_writes_nothing(slurm, tools, out, capsys):
    assert slurm("--dry-run") == 0
    assert not out.exists()
    printed = capsys.readouterr().out
    assert slurm() == 0
    assert printed == Path(tools.calls("sbatch")[0][-1]).read_text()


def test_an_image_gets_a_clean_environment_and_every_path_that_the_options_name(slurm, tools, cluster_study, out):
    names = ("app.sif", "filter.json", "L.surf.gii", "R.surf.gii", "atlas.nii.gz", "rois/sub-01/m.nii.gz", "extra/x")
    files = [out.parent / "else, where" / name for name in names]
    for file in files:
        file.parent.mkdir(parents=True, exist_ok=True)
        file.touch()
    image, filters, left, right, atlas, mask, extra = files
    flags = ["--bids-filter-file", filters, "--mesh", left, right, "--roi", f"a={atlas}:3,4", "motor"]
    flags += [f"m={mask.parents[1]}/sub-{{participant}}/m.nii.gz"]
    assert slurm("--image", image, "--bind", extra.parent, "--no-check", *flags) == 0
    assert run_task(tools.calls("sbatch")[0][-1], 1) == 0

    (words,) = tools.calls("apptainer")
    mounts, (given_image, program, *passed) = parse_apptainer(words)
    assert (words[:3], given_image, program) == (["exec", "--cleanenv", "--contain"], str(image), "bids-lhmrpf")
    inputs = [cluster_study / "bids", filters, left, right, atlas, mask.parents[1], extra.parent]
    assert set(mounts) == {(str(path), str(path), path == out) for path in (*inputs, out)}
    by_hand = [cluster_study / "bids", out, "participant", "--participant-label", "02", *flags]
    assert analysis_settings(build_parser().parse_args(passed)) == analysis_settings(build_parser().parse_args(by_hand))


def test_the_check_leaves_the_motor_atlas_to_the_image(slurm, tools, capsys):
    assert slurm("--roi", "motor") == 66
    assert "TemplateFlow" in capsys.readouterr().err
    assert slurm("--roi", "motor", "--image", tools.folder / "apptainer") == 0


@pytest.fixture(scope="module")
def results(cluster_study, tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    assert run_app(cluster_study / "bids", folder, *QUICK) == 0
    return folder


class TestResubmit:
    @pytest.fixture(autouse=True)
    def finished(self, results, out):
        shutil.copytree(results, out)

    def test_nothing_is_left_once_all_are_finished(self, slurm, tools):
        assert slurm("--resubmit", *QUICK) == 0
        assert tools.calls("sbatch") == []
        assert slurm("--resubmit", "--group", *QUICK) == 0
        assert [(call[0], Path(call[1]).name) for call in tools.calls("sbatch")] == [("--parsable", "group.sh")]

    def test_a_missing_report_or_map_is_unfinished(self, slurm, tools, out):
        (out / "sub-01.html").unlink()
        min(out.glob("sub-03/func/*_statmap.nii.gz")).unlink()
        assert slurm("--resubmit", *QUICK) == 0
        assert participants(tools, tools.calls("sbatch")[0][-1]) == ["01", "03"]

    def test_old_results_do_not_hide_a_task_that_failed_to_replace_them(self, slurm, tools):
        assert slurm("--overwrite", "--fdr", "0.01") == 0
        assert run_task(tools.calls("sbatch")[0][-1], 1) == 0
        assert slurm("--resubmit", "--fdr", "0.01", "--overwrite", "--mem", "9G", "-v") == 0
        assert participants(tools, tools.calls("sbatch")[1][-1]) == ["01", "03"]
        assert slurm("--resubmit", "--fdr", "0.02", "--overwrite") == 0
        assert participants(tools, tools.calls("sbatch")[2][-1]) == ["01", "02", "03"]

    def test_tasks_in_the_queue_are_awaited_and_not_repeated(self, slurm, tools):
        assert slurm() == 0
        tools.define("squeue", "echo 101_0; echo 101_2")
        assert slurm("--resubmit", "--group") == 0
        _, array, group = tools.calls("sbatch")
        assert participants(tools, array[-1]) == ["02"]
        assert group[1] == "--dependency=afterok:101_0:101_2:102"

    def test_a_script_that_was_only_written_counts_once_its_task_has_run(self, slurm, tools, out):
        assert slurm("--no-submit") == 0
        tools.define("bids-lhmrpf", "exit 1")
        assert run_task(out / "logs/slurm/001/participants.sh", 2) == 1
        tools.define("bids-lhmrpf")
        assert slurm("--resubmit") == 0
        assert participants(tools, tools.calls("sbatch")[0][-1]) == ["03"]

    def test_a_damaged_record_is_passed_over(self, slurm, tools, out):
        assert slurm() == 0
        (out / "logs/slurm/001/tasks.json").write_text("[")
        assert slurm("--resubmit") == 0
        assert len(tools.calls("sbatch")) == 1


@pytest.mark.parametrize(
    ("flags", "code", "message"),
    [
        (["--levels", "a", "typo"], 65, "typo"),
        (["--participant-label", "09"], 66, "01, 02, 03"),
        (["--iterations", "10", "--burn-in", "20"], 2, "burn"),
        (["--image", "absent.sif"], 66, "absent.sif"),
        (["--image", "/", "--bind", "/absent"], 66, "/absent"),
        (["--bind", "/"], 2, "--image"),
        (["--sbatch", "array=1-9"], 2, "--max-running"),
        (["--sbatch=-t 5"], 2, "qos=long"),
        (["--time", "5\necho"], 2, "sbatch"),
    ],
    ids=lambda value: " ".join(value) if isinstance(value, list) else "",
)
def test_a_mistake_is_refused_before_anything_is_written(slurm, tools, out, capsys, flags, code, message):
    assert slurm(*flags) == code
    assert message in capsys.readouterr().err
    assert not out.exists()
    assert tools.calls("sbatch") == []


def test_one_participants_bad_data_do_not_hold_back_the_others(tools, cluster_study, tmp_path, out, capsys):
    bids = shutil.copytree(cluster_study / "bids", tmp_path / "bids")
    min(bids.glob("sub-01/func/*_events.tsv")).write_text("onset\tduration\ttrial_type\nsoon\t8\ta\n")
    assert main(["slurm", bids, out]) == 0
    assert "The task of sub-01 will fail" in capsys.readouterr().err
    assert participants(tools, tools.calls("sbatch")[0][-1]) == ["01", "02", "03"]


@pytest.mark.parametrize(("name", "code"), [("bids/sub-01/out", 73), ("back\\slash", 2)])
def test_an_output_folder_that_cannot_serve_is_refused(tools, cluster_study, name, code):
    assert main(["slurm", cluster_study / "bids", cluster_study / name]) == code
    assert not (cluster_study / name).exists()


def test_slurms_refusal_is_shown_and_no_group_job_follows(slurm, tools, capsys):
    tools.define("sbatch", "echo 'invalid partition specified' >&2; exit 1")
    assert slurm("--group") == 69
    assert "invalid partition specified" in capsys.readouterr().err
    assert len(tools.calls("sbatch")) == 1


def test_without_slurm_the_error_names_the_way_out(slurm, monkeypatch, out, capsys):
    monkeypatch.setenv("PATH", "")
    assert slurm() == 69
    assert "--no-submit" in capsys.readouterr().err
    assert slurm("--no-submit") == 0


def test_flags_win_over_sbatchs_variables(slurm, tools, out, monkeypatch, capsys):
    monkeypatch.setenv("SBATCH_PARTITION", "long")
    flags = ("--partition", "short", "--sbatch", 'comment=a "b" #c\\', "--group")
    assert slurm(*flags) == 0
    array, group = tools.calls("sbatch")
    log = f"--output={str(out).replace('%', '%%')}/logs/slurm/001/task-%a.log"
    assert {"--partition=short", '--comment=a "b" #c\\', "--array=0-2", log} <= set(array)
    assert "--partition=short" in group
    capsys.readouterr()
    assert slurm(*flags, "--no-submit") == 0
    subprocess.run(["bash", "-c", capsys.readouterr().out], check=True)
    assert {"--partition=short", '--comment=a "b" #c\\', "--dependency=afterok:103"} <= set(tools.calls("sbatch")[-1])


def test_the_queue_is_that_of_the_cluster_that_took_the_job(slurm, tools, caplog):
    tools.define("sbatch", 'echo "7;second"')
    tools.define("squeue", '[[ $* == *--clusters=second ]] && printf "CLUSTER: second\\n7_0\\n7_1\\n7_2\\n"')
    assert slurm("--sbatch", "clusters=first,second", "--group") == 0
    assert tools.calls("sbatch")[1][-2] == "--clusters=second"
    assert slurm("--resubmit") == 0
    assert len(tools.calls("sbatch")) == 2
    assert "Still queued or running: sub-01, sub-02, sub-03" in caplog.text


def test_the_flags_for_real_designs_reach_the_job_and_its_mounts(tools, tree, out, tmp_path, monkeypatch):
    for name in ("events", "physio", "image.sif"):
        (tmp_path / name).mkdir()
    for label in ("01", "02"):
        tree.add_run(f"sub-{label}_task-tap")
    monkeypatch.chdir(tmp_path)
    flags = shlex.split("--pool-tasks --factors a b --trials ok=1 p=x,y* --modulators rt --onset-shift -2 --levels f*")
    flags += ["--exclude", "sub-02", "--confounds-dir", tmp_path / "physio"]
    assert main(["slurm", tree.root, out, *flags, "--events-dir", "events", "--image", "image.sif", "--no-check"]) == 0
    [(*_, script)] = tools.calls("sbatch")
    assert directives(script)["array"] == "0-0"
    assert run_task(script) == 0
    mounts, (_, _, *words) = parse_apptainer(tools.calls("apptainer")[0])
    assert {(str(tmp_path / name),) * 2 + (False,) for name in ("events", "physio")} <= set(mounts)
    given = [tree.root, out, "participant", *flags, "--events-dir", tmp_path / "events", "--participant-label", "01"]
    assert analysis_settings(build_parser().parse_args(words)) == analysis_settings(build_parser().parse_args(given))


def test_the_check_compares_the_participants(tools, tree, out, caplog):
    tree.add_run(effects={"a": 1, "b": 1, "c": 1}, volumes=110)
    tree.add_run("sub-02_task-tap")
    assert main(["slurm", tree.root, out]) == 0
    assert "sub-02: no c. To compare those that everyone has, give --levels a b." in caplog.text
