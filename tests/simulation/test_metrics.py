import math
from dataclasses import asdict

import numpy as np
import pytest

from bids_lhmrpf.simulation.metrics import score


def test_scores_match_a_count_by_hand():
    truth = np.array([[1, 1, 0], [1, 1, 1], [0, 0, 0], [0, 0, 0]], bool)  # pairs ab, ac, bc
    called = np.array([[1, 1, 0], [0, 1, 0], [0, 1, 1], [0, 0, 0]], bool)  # the second row merges into one block
    assert asdict(score(called, truth)) == pytest.approx(
        {
            "partition_error": (0 + 6 + 4 + 0) / 4,
            "partition_error_unmerged": (0 + 4 + 4 + 0) / 4,
            "validity": 3 / 4,
            "accuracy": 8 / 12,
            "precision": 3 / 5,
            "recall": 3 / 5,
            "f1": 3 / 5,
            "fdr": 2 / 5,
            "fpr": 2 / 7,
            "fnr": 2 / 5,
            "calls": 5,
            "false_calls": 2,
        }
    )


def test_no_calls_on_a_null_scene_is_no_false_discovery_and_no_recall():
    scores = score(np.zeros((4, 3), bool), np.zeros((4, 3), bool))
    assert (scores.fdr, scores.accuracy) == (0, 1)
    assert math.isnan(scores.recall)
