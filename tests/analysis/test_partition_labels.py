import re

import numpy as np
import pytest

from bids_lhmrpf.analysis.partition_labels import label_partitions, partition_name, partition_ranks


def every_partition(levels):
    rows = [[0]]
    for _ in range(levels - 1):
        rows = [[*row, block] for row in rows for block in range(max(row) + 2)]
    return np.array(rows, np.int8)


@pytest.mark.parametrize("levels", range(2, 9))
def test_ranks_count_the_partitions_in_dictionary_order(levels):
    rows = every_partition(levels)
    assert partition_ranks(rows).tolist() == list(range(len(rows)))


@pytest.mark.parametrize(("levels", "bell"), [(12, 4_213_597), (13, 27_644_437), (16, 10_480_142_147)])
def test_the_last_rank_is_a_bell_number(levels, bell):
    assert partition_ranks(np.arange(levels, dtype=np.int8)[None]).tolist() == [bell - 1]


@pytest.mark.parametrize("levels", [2, 4, 5, 12, 13, 16])
def test_a_partitions_label_does_not_depend_on_which_others_occur(levels):
    rows = np.array([np.minimum(np.arange(levels), top) for top in reversed(range(levels))], np.int8)
    names = [f"x{level}" for level in range(levels)]
    ids, legend = label_partitions(rows, names)
    by_id = {label.index: label for label in legend}
    assert len({label.colour for label in legend}) == levels
    assert np.array_equal(ids.astype(np.float32), ids)
    for row, index in zip(rows, ids, strict=True):
        (alone,) = label_partitions(row[None], names)[1]
        assert (alone.name, alone.colour, alone.blocks) == (by_id[index].name, by_id[index].colour, row.max() + 1)
        assert alone.index == index or levels > 12
        assert re.fullmatch("#[0-9a-f]{6}", alone.colour)


def test_names_show_the_blocks():
    assert partition_name([0, 1, 0, 2], ["face", "house", "cat", "chair"]) == "face cat | house | chair"
    assert partition_name([0, 0, 1], ["left hand", "foot", "lips"]) == "left hand + foot | lips"
