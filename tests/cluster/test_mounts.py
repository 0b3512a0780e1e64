import pytest

from bids_lhmrpf.cluster.mounts import Mount, plan_mounts


@pytest.fixture
def planned(tmp_path):
    """Makes the folders and links, and gives the mounts as (source, destination, writable) within tmp_path."""

    def plan(folders, links, inputs, output):
        for folder in folders:
            (tmp_path / folder).mkdir(parents=True)
        for link, target in links.items():
            (tmp_path / link).symlink_to(target if target.startswith(".") else tmp_path / target)
        return [
            (str(mount.source.relative_to(tmp_path)), str(mount.destination.relative_to(tmp_path)), mount.writable)
            for mount in plan_mounts([tmp_path / path for path in inputs], tmp_path / output)
        ]

    return plan


def test_an_output_within_the_input_is_mounted_after_it(planned):
    mounts = planned(["bids/derivatives/prep"], {}, ["bids/derivatives/prep", "bids"], "bids/derivatives/out")
    assert mounts == [("bids", "bids", False), ("bids/derivatives/out", "bids/derivatives/out", True)]


def test_a_linked_folder_keeps_the_name_that_the_user_gave(planned):
    mounts = planned(["disk/bids"], {"scratch": "disk"}, ["scratch/bids"], "scratch/out")
    assert mounts == [("disk/bids", "scratch/bids", False), ("disk/out", "scratch/out", True)]


def test_a_link_out_of_a_mount_finds_its_target(planned):
    links = {"scratch": "disk", "bids/derivatives": "scratch/derived"}
    mounts = planned(["bids", "disk/derived/prep"], links, ["bids", "bids/derivatives/prep"], "bids/derivatives/out")
    assert mounts == [
        ("bids", "bids", False),
        ("disk/derived/out", "scratch/derived/out", True),
        ("disk/derived/prep", "scratch/derived/prep", False),
    ]


def test_a_relative_link_is_followed_as_the_container_sees_it(planned):
    links = {"bids": "disk/raw", "disk/raw/sub-01": "../store/sub-01"}
    mounts = planned(["disk/raw", "disk/store/sub-01"], links, ["bids", "bids/sub-01"], "out")
    assert mounts == [("disk/raw", "bids", False), ("out", "out", True), ("disk/store/sub-01", "store/sub-01", False)]


def test_commas_and_quotes_are_written_as_csv():
    assert str(Mount('/a,"b"', "/c:d", writable=False)) == 'type=bind,"src=/a,""b""",dst=/c:d,ro'
