"""Each run has its own order of trials, so the effects come out right only with its own events."""

import os
import shutil

import numpy as np
import pytest

from bids_lhmrpf.errors import DataError, MissingInputError, UsageError
from bids_lhmrpf.inputs.bids import runs
from bids_lhmrpf.inputs.bids.discovery import select_participants
from tests.support.bids_tree import MNI, SHAPE, Tree, assert_effects, make_events, write

RUN = "sub-01_task-tap_run-1"


def names(plan):
    return [run.name for run in plan.runs]


def test_runs_join_by_number_and_not_by_order(tree):
    for number in (1, 2, 10):
        tree.add_run(f"sub-01_task-tap_run-{number}", raw_name=f"sub-01_task-tap_run-{number:02}")
    assert names(tree.plan()) == ["run-1", "run-2", "run-10"]
    assert_effects(tree.effects())
    assert names(tree.plan(runs=("010", "1"))) == ["run-1", "run-10"]


@pytest.mark.parametrize(
    "parts", [[""], ["_acq-AP_run-1", "_acq-PA_run-1"], ["", "_acq-fast"], ["_dir-AP", "_dir-PA"], ["_ce-a", "_ce-b"]]
)
def test_any_entity_of_an_acquisition_tells_runs_apart(tree, parts):
    for part in parts:
        tree.add_run(f"sub-01_task-tap{part}")
    found = tree.effects()
    assert len(found) == len(parts)
    assert_effects(found)


def test_events_are_inherited_and_the_most_specific_win(tree):
    shared = make_events("shared")
    tree.add_run("sub-01_ses-1_task-tap_run-1")
    tree.add_run("sub-01_ses-1_task-tap_run-2", events=shared).events.rename(tree.root / "task-tap_events.tsv")
    tree.add_run("sub-01_ses-1_task-tap_run-3").events.rename(tree.root / "task-tap_run-03_events.tsv")
    tree.add_run("sub-01_ses-2_task-tap_run-1").events.rename(tree.root / "sub-01/ses-2/sub-01_ses-2_events.tsv")
    write(tree.root / "task-tapping_events.tsv", make_events("another task"))
    assert_effects(tree.effects())


def test_a_run_never_takes_its_neighbours_events(tree):
    tree.add_run()
    events = tree.add_run("sub-01_task-tap_run-2").events
    events.rename(events.with_name("sub-01_task-tap_run-2_old_events.tsv"))
    with pytest.raises(MissingInputError, match=r"There is no sub-01_task-tap_run-2_events\.tsv"):
        tree.plan()


def test_events_that_were_not_fetched_do_not_fall_back_on_general_ones(tree):
    events = tree.add_run().events
    events.rename(tree.root / "task-tap_events.tsv")
    events.symlink_to("gone")
    with pytest.raises(MissingInputError, match="datalad get"):
        tree.plan()


def test_equally_specific_events_must_agree(tree):
    tree.add_run("sub-01_task-tap_acq-x_run-1").events.rename(tree.root / "task-tap_acq-x_events.tsv")
    write(tree.root / "task-tap_run-1_events.tsv", make_events("other"))
    with pytest.raises(DataError, match="Different events files apply equally"):
        tree.plan()


def test_broken_links_to_raw_files_and_hidden_files_do_not_matter(tree):
    run = tree.add_run()
    for ending in ("nii.gz", "json"):
        run.events.with_name(f"{RUN}_bold.{ending}").symlink_to("../../.git/annex/objects/gone")
    for path in (run.events, run.bold, run.confounds):
        write(path.with_name(f"._{path.name}"), "resource fork")
    assert_effects(tree.effects())
    assert set(tree.plan().sources) == set(vars(run).values())


def test_annexed_files_and_linked_folders_keep_their_names(tree, tmp_path):
    run = tree.add_run()
    for number, path in enumerate([*vars(run).values(), tree.derivatives / "sub-01"]):
        path.symlink_to(path.rename(tmp_path / f"MD5E-{number}"))
    assert tree.plan().runs[0].files.bold == (run.bold,)
    assert_effects(tree.effects())


def test_folder_names_above_the_dataset_mean_nothing(tmp_path):
    tree = Tree(tmp_path / ".hidden" / "log" / "sub-9_task-x_run-7 [a*]" / "ses-3")
    tree.add_run()
    query = write(tmp_path / "filter.json", {"bold": {"session": None, "task": "tap", "run": 1}})
    assert tree.plan(filter_file=query).entities == {"sub": "01", "task": "tap", "space": "MNI152NLin2009cAsym"}


def test_the_older_name_of_the_confounds(tree):
    confounds = tree.add_run().confounds
    older = confounds.rename(confounds.with_name(f"{RUN}_desc-confounds_regressors.tsv"))
    assert tree.plan().runs[0].files.confounds == older


@pytest.mark.parametrize(
    ("files", "error", "message"),
    [
        (["bold_space-MNI152NLin2009cAsym_preproc.nii.gz", "bold_confounds.tsv"], DataError, "1.1 .* too old"),
        (["desc-hmc_boldref.nii.gz", "desc-coreg_boldref.nii.gz"], MissingInputError, "--level full"),
        (["space-T1w_boldref.nii.gz"], MissingInputError, "no preprocessed BOLD"),
    ],
)
def test_output_that_cannot_be_used_says_why(tree, files, error, message):
    for name in files:
        write(tree.derivatives / "sub-01" / "func" / f"{RUN}_{name}", "")
    assert select_participants(tree.analysis().selection) == ["01"]
    with pytest.raises(error, match=message):
        tree.plan()


@pytest.mark.parametrize(
    ("space", "asked"),
    [
        (f"{MNI}_res-2", {"res": "02"}),
        (f"{MNI}_res-2", {"space": "MNI152NLin2009cAsym:res-2"}),
        ("space-MNIPediatricAsym_cohort-5_res-2", {"space": "MNIPediatricAsym:cohort-5"}),
        ("space-MNIPediatricAsym_cohort-5", {"space": "MNIPediatricAsym"}),
        ("space-MNIPediatricAsym+5", {"space": "MNIPediatricAsym+5"}),
        ("space-MNIPediatricAsym+5", {"space": "MNIPediatricAsym"}),
        ("space-T1w", {"space": "anat"}),
        ("", {"space": "func"}),
    ],
)
def test_spatial_entities_are_dropped_in_joins_and_kept_in_names(tree, space, asked):
    run = tree.add_run(space=space)
    assert tree.plan().name == f"sub-01_task-tap_{space}".rstrip("_")
    tree.add_run(space=f"{MNI}_res-1", events=make_events(RUN), effects={"a": 9, "b": 9}, shape=(2, 2, 2))
    assert tree.plan(**asked).runs[0].files.mask == run.mask
    assert_effects(tree.effects(**asked))


def test_the_choice_of_space(tree):
    tree.add_run(space="space-T1w")
    tree.add_run(space="space-MNI152NLin6Asym_res-2")
    with pytest.raises(UsageError, match="--space MNI152NLin6Asym --res 2, --space T1w"):
        tree.plan()
    with pytest.raises(MissingInputError, match=r"no BOLD for --space fsLR.*--space T1w"):
        tree.plan(space="fsLR")
    tree.add_run()
    assert tree.plan().entities["space"] == "MNI152NLin2009cAsym"
    tree.add_run(space=f"{MNI}_res-2")
    with pytest.raises(UsageError, match=r"--res 2.*--res native"):
        tree.plan()
    assert "res" not in tree.plan(res="native").entities


def test_runs_that_are_left_out_are_named(tree):
    tree.add_run()
    tree.add_run("sub-01_task-tap_run-2", space="space-T1w")
    tree.add_run("sub-01_task-tap_run-3").bold.unlink()
    plan = tree.plan(runs=("1", "2", "3", "4"))
    assert names(plan) == ["run-1"]
    assert [warning.split(" in ")[0] for warning in plan.warnings] == [
        "--run-label 3 4 matches no run",
        "sub-01_task-tap_run-3_events.tsv has no preprocessed BOLD, so that run is left out.",
        "sub-01_task-tap_run-2 has no BOLD",
    ]


def test_echoes_are_not_runs_and_phase_is_never_modelled(tree):
    events = make_events("echoes")
    combined = tree.add_run(f"{RUN}_part-mag", raw_name=f"{RUN}_echo-1_part-mag", events=events)
    shutil.copy(combined.events, str(combined.events).replace("echo-1", "echo-2"))
    wrong = {"a": -5, "b": 0}
    tree.add_run(f"{RUN}_part-phase", raw_name=f"{RUN}_echo-1_part-phase", effects=wrong)
    for echo in (1, 2):
        for space in ("", MNI):
            name = f"{RUN}_echo-{echo}_part-mag"
            tree.add_run(name, space=space, events=events, effects=wrong).confounds.unlink()
    [run] = tree.plan().runs
    assert (run.files.bold, run.files.confounds) == ((combined.bold,), combined.confounds)
    assert_effects(tree.effects())
    with pytest.raises(UsageError, match="several echoes and no combined series"):
        tree.plan(space="func")


def test_a_combined_series_that_kept_the_first_echo_in_its_name(tree):
    run = tree.add_run()
    run.bold.rename(str(run.bold).replace(RUN, f"{RUN}_echo-1"))
    run.sidecar.unlink()
    for echo in (1, 2):
        write(run.events.with_name(f"{RUN}_echo-{echo}_bold.json"), {"RepetitionTime": 2})
    assert_effects(tree.effects())


def test_one_acquisition_is_never_counted_twice(tree, tmp_path):
    run = tree.add_run("sub-01_task-tap_rec-norm")
    tree.add_run("sub-01_task-tap_rec-orig")
    with pytest.raises(UsageError, match="reconstructions of one run"):
        tree.plan()
    query = write(tmp_path / "filter.json", {"bold": {"reconstruction": "norm"}})
    assert names(tree.plan(filter_file=query)) == ["rec-norm"]
    write(run.bold.with_suffix(""), np.ones((*SHAPE, 80), np.float32))
    with pytest.raises(DataError, match="has its BOLD twice"):
        tree.plan(filter_file=query)


@pytest.mark.parametrize("place", ["", "/fmriprep", "/fmriprep-1.3.2", "/fmriprep/fmriprep", "/preproc"])
def test_the_derivatives_are_found_from_either_end(tmp_path, place):
    tree = Tree(tmp_path, f"derivatives{place}")
    run = tree.add_run()
    write(tmp_path / "derivatives/freesurfer/sub-01/mri/T1.mgz", "")
    write(tmp_path / "derivatives/lhmrpf/sub-01/func/sub-01_task-tap_stat-cardinality_statmap.nii.gz", "")
    for given in ({}, {"bids_dir": tree.derivatives}, {"derivatives": tmp_path / "derivatives"}):
        files = tree.plan(**given).runs[0].files
        assert (files.bold, files.events) == ((run.bold,), run.events)


def test_derivatives_kept_elsewhere(tmp_path):
    tree = Tree(tmp_path / "raw", tmp_path / "out" / "fmriprep")
    run = tree.add_run()
    with pytest.raises(MissingInputError, match=r"no fMRIPrep output under.*--derivatives"):
        tree.plan()
    with pytest.raises(MissingInputError, match=f"Pass the raw BIDS dataset .* --derivatives {tree.derivatives}"):
        tree.plan(bids_dir=tmp_path / "out")
    with pytest.raises(MissingInputError, match="holds no fMRIPrep output"):
        tree.plan(derivatives=tree.root)
    with pytest.raises(MissingInputError, match="is not a folder"):
        tree.plan(bids_dir=tmp_path / "typo")
    with pytest.raises(MissingInputError, match="--participant-label sub-01"):
        tree.plan(bids_dir=tree.root / "sub-01")
    assert tree.plan(derivatives=tmp_path / "out").runs[0].files.bold == (run.bold,)
    write(tree.derivatives / "dataset_description.json", {"DatasetLinks": {"raw": str(tree.root)}})
    assert tree.plan(bids_dir=tree.derivatives).runs[0].files.events == run.events


def test_two_outputs_leave_the_choice_to_the_user(tree):
    tree.add_run()
    shutil.copytree(tree.derivatives, tree.derivatives.with_name("fmriprep-24"))
    with pytest.raises(UsageError, match=r"fmriprep, .*fmriprep-24. Choose one with --derivatives"):
        tree.plan()


def test_only_the_participant_asked_for_is_indexed(tree, monkeypatch):
    run = tree.add_run("sub-1_task-tap")
    tree.add_run("sub-10_task-tap", tr=3.0, shape=(2, 2, 2))
    walked, walk = [], os.walk
    monkeypatch.setattr(os, "walk", lambda top, **options: walked.append(top) or walk(top, **options))
    assert set(tree.plan(participant="1").sources) == set(vars(run).values())
    assert walked == [tree.derivatives / "sub-1"]


def test_selecting_participants(tree, caplog):
    for name in ("sub-10_task-tap", "sub-2_task-tap", "sub-3_task-other"):
        tree.add_run(name)
    write(tree.derivatives / "sub-2.html", "")

    def select(**options):
        return select_participants(tree.analysis(**options).selection)

    assert select() == ["2", "3", "10"]
    assert select(participants=("10", "2", "10")) == ["10", "2"]
    assert select(tasks=("tap",)) == ["2", "10"]
    assert caplog.messages[-1].endswith(": 3")
    with pytest.raises(MissingInputError, match=r"--participant-label 02 .* The choices are: 2, 3, 10"):
        select(participants=("02",))
    with pytest.raises(MissingInputError, match=r"--task-label tip .* The choices are: tap"):
        select(tasks=("tip",))


def test_tasks_and_sessions(tree):
    for name in ("ses-1_task-tap", "ses-2_task-tap"):
        tree.add_run(f"sub-01_{name}")
    tree.add_run("sub-01_ses-1_task-see", effects={"x": 1, "y": 2})
    tree.add_run("sub-01_ses-1_task-rest", space="space-T1w").events.unlink()
    write(tree.add_run("sub-01_ses-1_task-idle").events, "onset\tduration\n")

    def found(**options):
        return {plan.name.removesuffix(f"_{MNI}"): names(plan) for plan in tree.plans(**options)}

    assert found() == {"sub-01_task-see": ["ses-1"], "sub-01_task-tap": ["ses-1", "ses-2"]}
    assert found(levels="ba", per_session=True) == {f"sub-01_ses-{n}_task-tap": [f"ses-{n}"] for n in (1, 2)}
    assert found(sessions=("2",)) == {"sub-01_task-tap": ["ses-2"]}
    with pytest.raises(MissingInputError, match=r"no sub-01_ses-1_task-rest_events\.tsv"):
        found(tasks=("rest", "tap"))


def test_filter_files(tree, tmp_path):
    for part in ("_acq-AP_run-01", "_acq-PA_run-02", "_run-03"):
        tree.add_run(f"sub-01_task-tap{part}")

    def found(query):
        return names(tree.plan(filter_file=write(tmp_path / "filter.json", query)))

    as_for_fmriprep = {"t1w": {"acquisition": "x"}, "bold": {"datatype": "func", "suffix": "bold", "acquisition": "*"}}
    assert found(as_for_fmriprep) == ["acq-AP_run-01", "acq-PA_run-02"]
    assert found({"bold": {"acquisition": ["PA", None]}}) == ["acq-PA_run-02", "run-03"]
    assert found({"run": [1, "03"]}) == ["acq-AP_run-01", "run-03"]
    assert found({"acq": "PA"}) == ["acq-PA_run-02"]
    for query, message in [({"colour": "red"}, "colour"), ("{", "not valid JSON"), ({"func": {}}, 'called "bold"')]:
        with pytest.raises(DataError, match=rf"filter\.json.*{message}"):
            found(query)
    with pytest.raises(MissingInputError, match="matches no BOLD"):
        found({"acquisition": "LR"})


def test_anatomy_and_aparcaseg_are_those_of_the_space(tree):
    tree.add_run("sub-01_ses-2_task-tap")
    tree.add_run("sub-01_ses-2_task-tap", space="space-T1w")
    labels = np.zeros(SHAPE, np.int16)
    labels[0, 0] = 1024
    anat = tree.derivatives / "sub-01/ses-1/anat"
    native = write(anat / "sub-01_ses-1_desc-preproc_T1w.nii.gz", labels)
    standard = write(anat / f"sub-01_ses-1_{MNI}_desc-preproc_T1w.nii.gz", labels)
    write(anat / "sub-01_ses-1_desc-aparcaseg_dseg.nii.gz", labels)
    write(anat / f"../../ses-2/func/sub-01_ses-2_task-tap_{MNI}_desc-aparcaseg_dseg.nii.gz", labels[::-1].copy())
    for space, anatomy, sites in [("T1w", native, [0, 1]), (None, standard, [12, 13])]:
        plan = tree.plan(space=space, regions=["m1=aparcaseg:1024"])
        assert (plan.anatomy, plan.regions[0].sites.tolist()) == (anatomy, sites)


def test_the_limit_on_runs(tree, monkeypatch):
    monkeypatch.setattr(runs, "MAX_RUNS", 2)
    for number in range(3):
        write(tree.derivatives / f"sub-01/func/sub-01_task-tap_run-{number}_{MNI}_desc-preproc_bold.nii.gz", "")
    with pytest.raises(DataError, match="3 runs, over the limit of 2"):
        tree.plan()


@pytest.mark.parametrize(
    ("events", "options"),
    [
        ("onset\tduration\ttrial_type\n5\t3\ta\n", {}),
        ("onset\tduration\ttrial_type\n5\t3\ta\n50\t3\tz\n", {"levels": "ab"}),
        ("onset\tduration\n0\t100\n", {}),
    ],
)
def test_a_task_with_nothing_to_compare_does_not_stop_the_others(tree, events, options):
    tree.add_run()
    write(tree.add_run("sub-01_task-other").events, events)
    assert tree.plan(**options).warnings == ("sub-01_task-other has no two levels to compare, and is skipped.",)
    with pytest.raises(DataError):
        tree.plans(tasks=("tap", "other"), **options)


def test_a_named_condition_column_picks_the_tasks_that_have_it(tree):
    events = tree.add_run().events
    write(events, events.read_text().replace("trial_type", "finger"))
    tree.add_run("sub-01_task-other")
    assert tree.plan(condition_column="finger").entities["task"] == "tap"
    with pytest.raises(DataError, match="--condition-column"):
        tree.plans()


def test_someone_who_only_rested_is_left_out(tree):
    tree.add_run()
    tree.add_run("sub-02_task-rest").events.unlink()
    tree.add_run("sub-03_task-restraint")
    tree.add_run("sub-04_task-tap").events.unlink()
    write(tree.derivatives / "dataset_description.json", {"PipelineDescription": []})
    assert select_participants(tree.analysis().selection) == ["01", "03", "04"]
