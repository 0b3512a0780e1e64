from pathlib import Path

import pytest

from bids_lhmrpf.derivatives import names
from bids_lhmrpf.errors import DataError

ENTITIES = {"sub": "01", "ses": "a", "task": "t", "space": "S", "res": "2"}


def test_the_entities_of_the_analysis_stand_before_those_of_the_file():
    assert names.output_path(ENTITIES, "dseg.tsv", desc="ptfce", seg="partition", hemi="L") == Path(
        "sub-01/ses-a/func/sub-01_ses-a_task-t_hemi-L_space-S_res-2_seg-partition_desc-ptfce_dseg.tsv"
    )
    assert names.output_path({"task": "t"}, "statmap.json", stat="x", contrast="y") == Path(
        "group/task-t_contrast-y_stat-x_statmap.json"
    )


def test_a_cohort_joins_the_space():
    assert names.output_entities({"space": "MNIPediatricAsym", "cohort": "5"}) == {"space": "MNIPediatricAsym+5"}


@pytest.mark.parametrize("label", ["../x", "a/b", "", "a_b", "a\n", "é"])
@pytest.mark.parametrize("key", ["sub", "ses", "contrast"])
def test_no_label_can_steer_a_path(key, label):
    with pytest.raises(DataError, match="letters and digits"):
        names.output_path(ENTITIES | {key: label}, "fit.npz")


def test_files_belong_only_to_the_analysis_with_just_their_entities():
    name = names.output_path(ENTITIES, "statmap.nii.gz", contrast="a", stat="effect").name
    assert names.belongs_to(ENTITIES, name)
    assert not names.belongs_to(names.without(ENTITIES, "res"), name)
    assert not names.belongs_to(ENTITIES | {"task": "tt"}, name)
    assert not names.belongs_to(ENTITIES, name.replace("statmap", "notes"))
