import pytest

from bids_lhmrpf.cli.commands.demo import run_demo
from bids_lhmrpf.simulation.demo import Demo


@pytest.fixture(scope="session")
def small_demo(tmp_path_factory):
    """The folder of a finished demo with two participants, its size, and the app's further flags."""
    folder, demo = tmp_path_factory.mktemp("a demo"), Demo(participants=2, runs=4, voxel_size=6)
    flags = ["--preset", "paper", "--iterations", "400", "--burn-in", "200", "--thin", "2", "--nprocs", "1"]
    assert run_demo(folder, demo, flags) == 0
    return folder, demo, flags
