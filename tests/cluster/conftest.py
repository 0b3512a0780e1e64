import pytest

from tests.support.patch_study import PatchStudy


@pytest.fixture(scope="session")
def cluster_study(tmp_path_factory):
    """The folder of a study of three participants. Its name holds what a shell or Slurm could trip over."""
    root = tmp_path_factory.mktemp("cluster") / """my "big" study, it's 100%j #1 $HOME é"""
    PatchStudy(participants=3).write(root)
    return root
