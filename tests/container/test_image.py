"""On the image that .ci/container builds: always with a read-only root, no writable /tmp and no network."""

import os
import re
import shlex
import subprocess
from pathlib import Path

import pytest

import bids_lhmrpf
from bids_lhmrpf.cli.tools import main
from bids_lhmrpf.simulation.demo import Demo, write_demo
from bids_lhmrpf.simulation.recovery import recovery
from bids_lhmrpf.spaces.templates import MOTOR_ATLAS
from tests.support.images import write_nifti
from tests.support.patch_study import QUICK, VOLUME, read_map, run_app
from tests.support.stand_ins import StandIns, parse_apptainer, run_task

pytestmark = [
    pytest.mark.container,
    pytest.mark.skipif("LHMRPF_IMAGE" not in os.environ, reason="no image was built; run .ci/container"),
]

DEMO = Demo(participants=2, runs=4, voxel_size=5)
STRANGER = 1234  # a user id that the image does not know


def run(*words, mounts=(), user=STRANGER, program=None):
    command = shlex.split(os.environ["LHMRPF_CONTAINER_RUN"])
    command += ["--rm", "--pull=never", "--read-only", "--network", "none", "--memory", "4g"]
    command += [f"--user={user}"] * bool(user) + [f"--entrypoint={program}"] * bool(program)
    command += [f"--volume={source}:{place}:{'rw' if writable else 'ro'}" for source, place, writable in mounts]
    return subprocess.run([*command, os.environ["LHMRPF_IMAGE"], *map(str, words)], capture_output=True, text=True)


def output(*words, **options):
    done = run(*words, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("a demo")
    write_demo(folder, DEMO)
    return folder


def test_the_main_job_recovers_the_truth_and_agrees_with_the_host(demo):
    (demo / "out").mkdir()
    (demo / "out").chmod(0o777)
    mounts = [(demo / "bids", "/data", False), (demo / "out", "/out", True)]
    for level in ("participant", "group"):
        done = run("/data", "/out", level, mounts=mounts)
        assert done.returncode == 0, done.stderr
        assert "Traceback" not in done.stderr and "matplotlib" not in done.stderr.lower()
    scores = recovery(demo, DEMO)["lhmrpf"]
    assert scores.recall > 0.6 and scores.fdr < 0.1
    for report in ("sub-01.html", "sub-02.html", "group.html"):
        assert "left_index" in (demo / "out" / report).read_text()
        assert (demo / "out" / report).stat().st_uid == STRANGER

    assert run_app(demo / "bids", demo / "host", "--participant-label", "01") == 0
    inside, outside = (read_map(demo / name / "sub-01", "stat-cardinality_statmap") for name in ("out", "host"))
    assert abs(inside - outside)[outside > 0].mean() < 0.1  # another compiler may round, and so draw, differently


def test_by_default_it_is_not_root_and_shows_the_help():
    assert output("-u", user=None, program="id") == "1000"
    assert output(user=None).startswith("usage: bids-lhmrpf BIDS_DIR")
    assert output("--version", program="lhmrpf") == f"lhmrpf {bids_lhmrpf.__version__}"


def test_these_tests_leave_it_nowhere_else_to_write():
    assert (
        output("-c", 'for x in / /tmp /var/tmp "$HOME" /opt/*; do test -w $x && echo $x; done; :', program="sh") == ""
    )


def test_it_has_no_build_tools():
    found = output(
        "-c", "for x in python cc gcc g++ clang as ld make cmake pip; do command -v $x; done; :", program="sh"
    )
    assert found == "/opt/lhmrpf/bin/python"


def test_every_package_is_at_its_pinned_version():
    def normalised(lines):
        return {line.lower().replace("_", "-") for line in lines.splitlines()}

    listing = "import importlib.metadata as m\nfor d in m.distributions(): print(f'{d.name}=={d.version}')"
    pinned = normalised((Path(__file__).parents[2] / "constraints.txt").read_text())
    assert normalised(output("-c", listing, program="python")) - pinned == {f"bids-lhmrpf=={bids_lhmrpf.__version__}"}


def test_the_templates_are_there_or_the_error_says_how_to_get_them():
    done = run("-m", "bids_lhmrpf.spaces.prefetch", program="python")
    if os.environ["FETCH_TEMPLATES"] == "0":
        assert done.returncode == 66 and "TEMPLATEFLOW_HOME" in done.stderr
    else:
        assert done.returncode == 0 and "desc-carpet_dseg" in done.stdout


def test_the_motor_regions_come_from_a_read_only_template_folder(tmp_path):
    bids = VOLUME.write(tmp_path)
    precentral = 113 * VOLUME.patch.reshape(2, VOLUME.side, VOLUME.side)
    write_nifti(tmp_path / "templates" / MOTOR_ATLAS.relative_path, precentral.astype("uint8"))
    mounts = [(bids, "/data", False), (tmp_path / "templates", "/opt/templateflow", False)]
    printed = output("/data", "/out", "participant", "--roi", "motor:sensorimotor", "--dry-run", mounts=mounts)
    assert re.search(rf"sensorimotor +{VOLUME.patch.sum()} ", printed)


def test_the_mounts_planned_for_apptainer_suffice_for_linked_data(tmp_path, monkeypatch):
    bids = VOLUME.write(tmp_path / "disk one")
    (tmp_path / "scratch").symlink_to("disk one")
    (bids / "derivatives").rename(tmp_path / "derived")
    (bids / "derivatives").symlink_to("../../derived")
    (bids / "sub-01").rename(tmp_path / "elsewhere")
    (bids / "sub-01").symlink_to(tmp_path / "elsewhere")
    tools, out = StandIns(tmp_path / "bin"), tmp_path / "derived" / "out"
    monkeypatch.setenv("PATH", f"{tools.folder}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.chdir(tmp_path)
    flags = ["--image", "bin/apptainer", "--roi", "scratch/first.nii.gz", *QUICK]
    assert main(["slurm", "scratch/bids", "scratch/bids/derivatives/out", *flags]) == 0
    assert run_task(tools.calls("sbatch")[0][-1]) == 0

    mounts, (_, program, *words) = parse_apptainer(tools.calls("apptainer")[0])
    output(*words, mounts=mounts, program=program, user=f"{os.getuid()}:{os.getgid()}")  # as Apptainer does
    told_apart = read_map(out, "contrast-aVsB_stat-decision_statmap") != 0
    assert told_apart[VOLUME.patch].mean() > 0.9 and told_apart[~VOLUME.patch].mean() < 0.05
