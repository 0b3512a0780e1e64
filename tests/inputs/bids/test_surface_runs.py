import numpy as np
import pytest

from bids_lhmrpf.errors import MissingInputError, UsageError
from tests.support import images
from tests.support.bids_tree import EFFECTS, assert_effects, make_events, simulate, write

RUN = "sub-01_task-tap_run-1"
VERTICES = 16


@pytest.fixture
def folder(tree):
    """One run in the space T1w, with a start time that only that sidecar states, and the participant's meshes."""
    for hemi in "LR":
        path = tree.derivatives / f"sub-01/anat/sub-01_hemi-{hemi}_midthickness.surf.gii"
        images.write_mesh(path, *images.flat_mesh(4), hemi)
    return tree.add_run(RUN, space="space-T1w", start=0.9).bold.parent


def series(vertices, start=0.9):
    return simulate(make_events(RUN), EFFECTS, start + 2.0 * np.arange(80), (vertices,)).T


@pytest.mark.parametrize(
    "ending", ["hemi-{}_space-fsnative_bold", "space-fsnative_hemi-{}_bold", "space-fsnative_hemi-{}"]
)
def test_both_hemispheres_are_one_run_under_every_versions_names(tree, folder, ending):
    paths = [images.write_gifti_series(folder / f"{RUN}_{ending.format(h)}.func.gii", series(VERTICES)) for h in "LR"]
    assert tree.plan().entities["space"] == "T1w"
    plan = tree.plan(space="fsnative")
    assert plan.name == "sub-01_task-tap_space-fsnative"
    assert [run.files.bold for run in plan.runs] == [tuple(paths)]
    assert sum(path.name.endswith("midthickness.surf.gii") for path in plan.sources) == 2
    assert_effects(tree.effects(space="fsnative"))
    paths[1].unlink()
    with pytest.raises(MissingInputError, match="no hemi-R counterpart"):
        tree.plan(space="fsnative")


@pytest.mark.parametrize("sidecar", [".json", ".dtseries.json"])
def test_grayordinates(tree, folder, sidecar):
    models = images.brain_models({hemi: np.ones(VERTICES, bool) for hemi in "LR"})
    images.write_dtseries(folder / f"{RUN}_space-fsLR_den-91k_bold.dtseries.nii", series(2 * VERTICES, 0.2), models)
    write(folder / f"{RUN}_space-fsLR_den-91k_bold{sidecar}", {"RepetitionTime": 2, "StartTime": 0.2})
    options = {"space": "fsLR", "mesh": tuple(sorted(folder.parent.glob("anat/*.surf.gii")))}
    assert tree.plan(**options).name == "sub-01_task-tap_space-fsLR_den-91k"
    for hemi in "LR":
        write(folder / f"{RUN}_hemi-{hemi}_space-fsLR_den-32k_bold.func.gii", "")
    with pytest.raises(UsageError, match="--res 91k, --space fsLR --res 32k"):
        tree.plan(**options)
    assert_effects(tree.effects(res="91k", **options))
