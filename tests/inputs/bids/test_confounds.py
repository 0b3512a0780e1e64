import nibabel as nb
import numpy as np
import pytest

from bids_lhmrpf.errors import DataError, MissingInputError
from tests.support.bids_tree import assert_effects, make_confounds, seeded, write


@pytest.fixture
def run(tree):
    return tree.add_run()


@pytest.fixture
def table():
    return make_confounds("table", 80)


def column(design, name):
    return design.matrix[:, design.columns.index(name)]


def alter_bold(run, change):
    data = nb.load(run.bold).get_fdata(dtype=np.float32)
    write(run.bold, change(data).astype(np.float32))


def test_confounds_are_regressed_out(tree, run, table):
    table["csf"] = seeded("csf").normal(size=80)
    write(run.confounds, table)
    alter_bold(run, lambda data: data + 50 * (table.csf - table.csf.mean()).to_numpy())
    assert_effects(tree.effects(confounds=("trans_*", "csf", "trans_x", "motion_outlier*")))
    assert abs(tree.effects() - [1, 3]).max() > 0.2


def test_only_the_first_row_of_a_difference_is_filled(tree, run, table):
    table["trans_x_derivative1"] = table["std_dvars"] = table.trans_y.diff()
    write(run.confounds, table)
    design = tree.plan(confounds=("*",)).runs[0].design
    for name in ("framewise_displacement", "trans_x_derivative1", "std_dvars"):
        np.testing.assert_allclose(column(design, name), table[name].fillna(table[name].mean()))
    for name, row in [("trans_x", 0), ("framewise_displacement", 5)]:
        write(run.confounds, table.assign(**{name: table[name].mask(table.index == row)}))
        with pytest.raises(DataError, match=f"line {row + 2}: {name} 'n/a' is missing"):
            tree.plan()
        assert_effects(tree.effects(confounds=("rot_*",)))


def test_rows_and_volumes_must_agree(tree, run, table):
    write(run.confounds, table[:77])
    with pytest.raises(DataError, match=r"has 77 rows, but .*bold\.nii\.gz has 80 volumes"):
        tree.plan()


def test_a_pattern_that_matches_nothing(tree, run):
    with pytest.raises(DataError, match=r"no column that matches tran_\*. Choose --confounds from: framewise"):
        tree.plan(confounds=("tran_*",))


def test_the_table_is_needed_only_if_it_is_used(tree, run):
    run.confounds.unlink()
    with pytest.raises(MissingInputError, match="run-1_desc-confounds_timeseries"):
        tree.plan()
    assert_effects(tree.effects(confounds=()))
    write(run.confounds, "")
    with pytest.raises(DataError, match="is empty"):
        tree.plan()
    assert "--dummy-scans" in tree.plan(confounds=()).runs[0].warnings[0]
    assert not tree.plan(confounds=(), dummy_scans=0).runs[0].warnings


def test_one_drift_basis_and_not_two(tree, run, table):
    table["cosine00"] = np.cos(np.pi * (np.arange(80) + 0.5) / 80)
    write(run.confounds, table)
    for confounds, drift in [(("cosine*",), ("cosine00",)), ((), ("drift_1", "drift_2"))]:
        assert tree.plan(confounds=confounds).runs[0].design.columns == ("a", "b", *drift, "constant")
    assert tree.plan(confounds=(), high_pass=0).runs[0].design.columns == ("a", "b", "constant")
    with pytest.raises(DataError, match="removes every frequency"):
        tree.plan(high_pass=0.3)


def test_constant_and_collinear_columns_cost_no_degrees_of_freedom(tree, run, table):
    write(run.confounds, table.assign(rot_x=0.0, rot_y=1.0, rot_z=table.trans_x - table.trans_y))
    assert tree.plan().runs[0].design.degrees_of_freedom == 80 - (2 + 4 + 2 + 1)
    assert_effects(tree.effects())


def test_a_confound_that_repeats_a_level(tree, run, table):
    write(run.confounds, table.assign(rot_z=(column(tree.plan().runs[0].design, "b") + table.rot_x).round(6)))
    with pytest.raises(DataError, match=r"run-1.*level 'b' cannot be estimated: it is a combination of rot_x, rot_z"):
        tree.plan()


def test_unsteady_volumes_leave_the_mean_and_the_fit_but_not_the_time_axis(tree, run, table):
    alter_bold(run, lambda data: data * np.where(np.arange(80) < 2, 30, 1))
    assert_effects(tree.effects(dummy_scans=2))
    write(run.confounds, table.assign(**{f"non_steady_state_outlier0{k}": 1 * (table.index == k) for k in (0, 1)}))
    assert_effects(tree.effects())
    assert_effects(tree.effects(confounds=("non_steady*",)))
    assert [tree.plan(dummy_scans=n).runs[0].unsteady for n in (None, 0, 5)] == [2, 0, 5]


def test_volumes_past_the_displacement_threshold_are_censored(tree, run, table):
    table.loc[[20, 21, 50], "framewise_displacement"] = [0.9, 0.6, 2.0]
    table.loc[60, "framewise_displacement"] = 0.5
    write(run.confounds, table)
    alter_bold(run, lambda data: data + 400 * np.isin(np.arange(80), [20, 21, 50]))
    [planned] = tree.plan(fd_threshold=0.5).runs
    assert (np.flatnonzero(~planned.design.kept).tolist(), planned.censored) == ([20, 21, 50], 3)
    assert_effects(tree.effects(fd_threshold=0.5))
    with pytest.raises(DataError, match="volumes are left"):
        tree.plan(fd_threshold=0.001)


def test_a_row_that_lost_a_cell_is_not_read_shifted(tree):
    path = tree.add_run().confounds
    lines = [f"{line}\t{number or 'csf'}" for number, line in enumerate(path.read_text().splitlines())]
    lines[5] = lines[5].partition("\t")[2]
    write(path, "\n".join(lines))
    with pytest.raises(DataError, match=r"timeseries\.tsv, line 6: there are fewer cells"):
        tree.plan()
