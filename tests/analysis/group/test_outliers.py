from dataclasses import replace

import pytest

from bids_lhmrpf.analysis.group.result import RegionSummary
from bids_lhmrpf.analysis.group.summaries import find_outliers

TYPICAL = RegionSummary(
    participant="",
    region="brain",
    runs=4,
    nodes=100,
    coverage=0.8,
    differing_share=0.2,
    mean_cardinality=1.3,
    dispersion=1.2,
    region_test_p=0.01,
    phi=0.5,
    tau=0.3,
    converged=True,
    agreement=0.6,
)


def flagged(count=6, **odd):
    others = [replace(TYPICAL, participant=str(index), dispersion=1.1 + index / 25) for index in range(1, count)]
    return [
        (one.participant, one.measure) for one in find_outliers([*others, replace(TYPICAL, participant="x", **odd)])
    ]


@pytest.mark.parametrize(
    ("measure", "value"),
    [("dispersion", 3), ("differing_share", 0), ("coverage", 0.5), ("agreement", 0), ("converged", False)],
)
def test_one_who_stands_out_is_flagged_for_that_alone(measure, value):
    assert flagged(**{measure: value}) == [("x", measure)]


@pytest.mark.parametrize(
    "odd", [{"coverage": 1}, {"agreement": 0.99}, {"differing_share": 0.21}, {"dispersion": None, "converged": None}]
)
def test_good_trivial_or_unknown_differences_are_not(odd):
    assert flagged(**odd) == []


@pytest.mark.parametrize(
    ("counts", "odd"),
    [
        ((300, 340, 280, 310, 295, 0), "5"),
        ((300, 340, 280, 310, 295, 25), "5"),
        ((30, 3000, 150, 900, 400, 0), "5"),
        ((0, 0, 0, 0, 0, 400), "5"),
        ((0, 0, 3, 0, 8, 0), ""),
        ((30, 3000, 150, 900, 400, 60), ""),
        ((0, 0, 0, 300, 200, 250), ""),
    ],
)
def test_a_patch_is_judged_by_its_own_size_however_large_the_region(counts, odd):
    summaries = [
        replace(TYPICAL, participant=str(index), nodes=200_000, differing_share=count / 200_000)
        for index, count in enumerate(counts)
    ]
    assert "".join(one.participant for one in find_outliers(summaries)) == odd


def test_when_nobody_converged_nobody_stands_out():
    assert find_outliers([replace(TYPICAL, participant=label, converged=False) for label in "abcd"]) == ()


def test_of_two_neither_is_the_outlier():
    assert flagged(2, dispersion=50) == []
