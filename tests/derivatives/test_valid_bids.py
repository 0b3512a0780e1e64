import json
import os
import subprocess
from dataclasses import replace
from importlib.resources import files
from pathlib import Path

import pytest
from bids import BIDSLayout

from tests.support.patch_study import CIFTI, QUICK, SURFACE, VOLUME, run_app

STUDIES = {
    "template": replace(VOLUME, space="MNI152NLin2009cAsym_res-2", participants=2),
    "sessions": replace(VOLUME, space="T1w", sessions=("1", "2")),
    "cohort": replace(VOLUME, space="MNIPediatricAsym_cohort-5_res-2"),
    "surface": SURFACE,
    "cifti": CIFTI,
}


def analyse(study, folder):
    bids, out = study.write(folder), folder / "out"
    assert run_app(bids, out, *QUICK, *study.flags(bids), "--per-session", "--compare", "independent") == 0
    assert run_app(bids, out, level="group") == 0
    return out


def test_pybids_finds_the_maps_and_with_two_more_entities_each_ones_sidecar(tmp_path):
    out = analyse(STUDIES["template"], tmp_path)
    layout = BIDSLayout(out, validate=False, is_derivative=True)
    query = {"subject": "02", "task": "tap", "space": "MNI152NLin2009cAsym", "res": "2", "extension": ".nii.gz"}
    assert len(layout.get(suffix="statmap", desc=None, **query)) == 3 * 3 + 3 * 4 + 1
    assert len(layout.get(suffix="dseg", segmentation="partition", **query)) == 2
    assert len(list(out.glob("sub-*/func/*_res-2_seg-partition_dseg.nii.gz"))) == 2

    entities = [{"name": name, "pattern": f"_{name}-([a-zA-Z0-9]+)"} for name in ("contrast", "stat")]
    config = ["bids", "derivatives", {"name": "statmaps", "entities": entities}]
    layout = BIDSLayout(out, validate=False, is_derivative=True, config=config)
    (found,) = layout.get(contrast="aVsC", stat="decision", desc=None, **query)
    assert found.get_metadata() == json.loads(Path(found.path.replace(".nii.gz", ".json")).read_bytes())


@pytest.mark.external
@pytest.mark.parametrize("name", STUDIES)
def test_the_validator_finds_no_error(tmp_path, name):
    """This is what the bids-validator-deno command runs, but with no access to the network."""
    bundle = files(pytest.importorskip("bids_validator_deno")) / "bids-validator.js"
    deno = [pytest.importorskip("deno").find_deno_bin(), "run", "--allow-read", "--allow-env", "--allow-write"]
    done = subprocess.run(
        [*deno, "--deny-net", "--cached-only", "--no-prompt", bundle, analyse(STUDIES[name], tmp_path), "--json"],
        env=os.environ | {"DENO_DIR": str(tmp_path / "deno"), "DENO_NO_UPDATE_CHECK": "1"},
        capture_output=True,
        check=False,
    )
    report = json.loads(done.stdout)
    assert [issue for issue in report["issues"]["issues"] if issue["severity"] == "error"] == []
    assert done.returncode == 0
    if name == "sessions":  # the label images were really checked
        assert len(report["summary"]["subjects"]) == STUDIES[name].participants
