import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

SHARED_DATA = Path(os.environ.get("LHMRPF_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))


@pytest.fixture(scope="session")
def shared_data():
    """Finds a folder of outside data by name, and skips the test when it is absent."""

    def find(name):
        if not (SHARED_DATA / name).is_dir():
            pytest.skip(f"the {name} data set is absent (set LHMRPF_TEST_DATA)")
        return SHARED_DATA / name

    return find


@pytest.fixture(scope="session", autouse=True)
def no_template_downloads(tmp_path_factory):
    """No test sees the user's TemplateFlow folder, and every download fails as it does offline."""

    def offline(url, timeout):
        raise OSError("the tests have no network")

    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TEMPLATEFLOW_HOME", str(tmp_path_factory.mktemp("templateflow")))
        patch.setattr("bids_lhmrpf.spaces.templates.urlopen", offline)
        yield


@pytest.fixture
def tree(tmp_path):
    """An empty BIDS dataset to add runs to."""
    from tests.support.bids_tree import Tree

    return Tree(tmp_path / "bids")
