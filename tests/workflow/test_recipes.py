"""The manual's recipes, on the studies' real events with simulated BOLD.

The grid has three parts. In the first, some trials respond more. In the second, the response follows only something
that goes with the conditions, such as errors. In the third, all trials respond alike.
"""

import json
import re
import shlex
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from nilearn.glm.first_level import compute_regressor

from bids_lhmrpf.labels import file_label, pair_label
from tests.support.bids_tree import MNI, func_folder, make_confounds, seeded, write
from tests.support.patch_study import read_map, run_app

SHAPE = (9, 5, 3)
TRUE, TRAP, NULL = (np.repeat(np.arange(3) == part, 45) for part in range(3))
PAGE = (Path(__file__).parents[2] / "docs" / "recipes.md").read_text().replace("\\\n", " ")
COMMANDS = [shlex.split(line)[1:] for line in re.findall(r"^bids-lhmrpf ds.*", PAGE, re.MULTILINE)]


@dataclass(frozen=True)
class Truth:
    """``higher`` and ``trap`` give a height for each row of a run's events, which have its task as a column."""

    participant: str
    tr: float
    levels: int
    higher_levels: str  # a regular expression
    higher: Callable
    trap: Callable


def errors_and_time(rows):
    return 4 * (rows.response_accuracy == 0) + 4 * rows.response_time.fillna(0)


TRUTHS = {
    "ds001233": Truth("02", 2, 4, "index", lambda r: r.trialType == 2, lambda r: 8 * (r.correct == 0)),
    "ds102": Truth("01", 2, 2, "incongruent", lambda r: r.trial_type.str[0] == "i", lambda r: r.ResponseTime / 100),
    "Cuedts": Truth("f1027ao", 1.2, 4, ".*switch", lambda r: r.trial_switch == "switch", errors_and_time),
    "Stroop": Truth("f1027ao", 1.2, 4, "InCon.*", lambda r: r.trial_type == "InCon", errors_and_time),
    "Stern": Truth("f1031ax", 1.2, 4, ".*Long", lambda r: r.trial_length > 6, lambda r: 4 * (r.response_accuracy == 0)),
    "Axcpt": Truth("f1031ax", 1.2, 4, "AY", lambda r: r.trial_type == "AY", lambda r: 4 * (r.response_accuracy == 0)),
    "ds000170": Truth(
        "1700", 3, 4, "TrainedHand.*",
        lambda r: r.task.str.startswith("Trained") & r.name.str.startswith("Perf"),
        lambda r: 8 * (r.task.str.startswith("Trained") & r.name.str.startswith("Start")),
    ),
    "ds001": Truth("01", 2, 4, "explode", lambda r: r.explode_demean.notna(), lambda r: r.pumps_demean.fillna(0)),
    "ds005": Truth("01", 2, 2, "accept", lambda r: r.respcat == 1, lambda r: (r.gain - 2 * r.loss) / 5),
}  # fmt: skip


def key_of(words):
    return words[words.index("--task-label") + 1] if "--task-label" in words else words[0]


def build(source, root, truth, task="*"):
    shutil.copytree(source, root, copy_function=shutil.copyfile)
    root.chmod(0o755)
    for path in root.glob(f"sub-{truth.participant}/**/*_task-{task}_*events.tsv"):
        name = path.name.removesuffix("_events.tsv")
        rows = pd.read_csv(path, sep="\t").assign(task=re.search("task-([^_]+)", name)[1])
        times = np.arange(0, (rows.onset + rows.duration).max() + 24, truth.tr)
        percent = seeded(name).normal(size=(len(TRUE), len(times)))
        # An impulse is as strong as one second.
        onsets, durations = rows.onset - 0.5 * (rows.duration == 0), rows.duration.replace(0, 1)
        for part, heights in (
            (TRUE, 1 + 3 * truth.higher(rows)),
            (TRAP, 1 + truth.trap(rows)),
            (NULL, np.ones(len(rows))),
        ):
            percent[part] += compute_regressor(np.array([onsets, durations, heights], float), "glover", times)[0][:, 0]
        percent -= percent.mean(axis=1, keepdims=True)
        stem = func_folder(root / "derivatives/fmriprep", name) / name
        write(Path(f"{stem}_{MNI}_desc-preproc_bold.nii.gz"), np.float32(1000 + 10 * percent).reshape(*SHAPE, -1))
        write(Path(f"{stem}_{MNI}_desc-preproc_bold.json"), {"RepetitionTime": truth.tr, "SliceTimingCorrected": False})
        write(Path(f"{stem}_{MNI}_desc-brain_mask.nii.gz"), np.ones(SHAPE, np.uint8))
        write(Path(f"{stem}_desc-confounds_timeseries.tsv"), make_confounds(name, len(times)))
    return root


def test_every_truth_has_its_recipe():
    assert sorted(map(key_of, COMMANDS)) == sorted(TRUTHS)


@pytest.mark.parametrize("words", COMMANDS, ids=key_of)
def test_a_recipe_finds_the_planted_difference_and_not_the_confound(shared_data, tmp_path, words):
    key, (study, _, _, *flags), out = key_of(words), words, tmp_path / "out"
    truth = TRUTHS[key]
    bids = build(shared_data("studies") / study, tmp_path / study, truth, "*" if key == study else key)
    assert run_app(bids, out, *flags, "--participant-label", truth.participant) == 0

    [provenance] = out.glob("sub-*/func/*_provenance.json")
    levels = json.loads(provenance.read_text())["Settings"]["levels"]
    higher = {level for level in levels if re.fullmatch(truth.higher_levels, level)}
    assert 0 < len(higher) < len(levels) == truth.levels
    found, false = [], []
    for first, second in combinations(levels, 2):
        calls = read_map(out, f"contrast-{pair_label(file_label(first), file_label(second))}_stat-decision_statmap") > 0
        differs = TRUE & ((first in higher) != (second in higher))
        found += calls[differs].tolist()
        false += calls[~differs].tolist()
        assert calls[TRAP].mean() < 0.15
        assert calls[NULL].mean() < 0.05
    assert np.mean(found) > 0.9
    assert sum(false) <= 0.2 * sum(found)  # one data set of 135 voxels, in which a third of the patch is edge
