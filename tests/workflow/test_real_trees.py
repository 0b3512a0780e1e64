"""The whole app on the layouts of three fMRIPrep versions and on a real four-finger design."""

import nibabel as nb
import numpy as np
import pytest

from bids_lhmrpf.cli.app import main
from bids_lhmrpf.errors import DataError
from tests.support.bids_tree import estimate
from tests.support.real_trees import PATCH, STUDIES

PAIRS = {
    "1.3.2": "ConVsInCon",
    "20.2": "pumpsDemeanVsCashDemean",
    "23.2": "image2JpegVsImage3Jpeg",
    "four-fingers": "2Vs3",
}


@pytest.fixture(scope="module", params=STUDIES)
def real(request, shared_data, tmp_path_factory):
    study = STUDIES[request.param]
    return request.param, study, study.build(shared_data(study.source), tmp_path_factory.mktemp("real") / "bids")


def test_every_run_gives_the_true_difference(real):
    version, study, tree = real
    options = {"levels": study.levels, "condition_column": study.column}
    plan = tree.plan(participant=study.participant, **options)
    assert len(plan.runs) == study.runs
    assert {(run.timing.repetition_time, run.timing.start_time) for run in plan.runs} == {(study.tr, study.start)}
    assert [run.unsteady for run in plan.runs][:2] == ([0, 1] if version == "1.3.2" else [0, 0])
    effects = estimate(plan, tree.analysis().first_level)["brain"].effects
    difference = effects[..., 1] - effects[..., 0]
    np.testing.assert_allclose(difference[:, PATCH.ravel()].mean(axis=1), 3, atol=0.12)
    np.testing.assert_allclose(difference[:, ~PATCH.ravel()].mean(axis=1), 0, atol=0.12)
    if study.column != "trial_type":
        with pytest.raises(DataError, match=f"{study.column}.*--condition-column"):
            tree.plan(participant=study.participant)


def test_the_app_finds_the_patch(real, tmp_path):
    version, study, tree = real
    flags = ["--levels", *study.levels, "--condition-column", study.column, "--preset", "paper", "--nprocs", "1"]
    assert main([str(tree.root), str(tmp_path), "participant", *flags, "-q"]) == 0
    [path] = tmp_path.glob(f"sub-*/func/*_{study.space}_contrast-{PAIRS[version]}_stat-decision_statmap.nii.gz")
    found = nb.load(path).get_fdata() > 0
    assert found[PATCH].all()
    assert found[~PATCH].mean() < 0.1
