"""Check an installed package from outside the checkout: both commands run a small study, and recover its truth."""

import subprocess
import sysconfig
import tempfile
from pathlib import Path

import bids_lhmrpf
from bids_lhmrpf.simulation.demo import Demo, write_demo
from bids_lhmrpf.simulation.recovery import recovery

assert Path(bids_lhmrpf.__file__).is_relative_to(sysconfig.get_path("platlib")), bids_lhmrpf.__file__
scripts, demo = Path(sysconfig.get_path("scripts")), Demo(runs=4, voxel_size=6)
subprocess.run([scripts / "lhmrpf", "--version"], check=True)
with tempfile.TemporaryDirectory() as name:
    write_demo(Path(name), demo)
    subprocess.run([scripts / "bids-lhmrpf", "bids", "out", "participant", "--quiet"], cwd=name, check=True)
    scores = recovery(Path(name), demo)["lhmrpf"]
    assert scores.recall > 0.5 and scores.fdr < 0.15, scores
    assert "left_index" in Path(name, "out", "sub-01.html").read_text(encoding="utf-8")
