"""What ``sample`` promises besides its posterior: repeatability, refusals, progress and Ctrl-C."""

import signal
import subprocess
import sys

import numpy as np
import pytest

import bids_lhmrpf as lh
from bids_lhmrpf.model.evidence import pool
from tests.support.enumeration import pooled, random_estimates

SHORT = {"iterations": 20, "burn_in": 5, "thin": 2}
PATH = lh.Graph.from_edges(6, [(v, v + 1) for v in range(5)])


def arrays(posterior):
    return {name: value for name, value in vars(posterior).items() if isinstance(value, np.ndarray)}


@pytest.mark.parametrize(("levels", "sampler"), [(4, "gibbs"), (8, "gibbs"), (3, "hamming-ball")])
def test_the_seed_decides_the_result_and_threads_do_not(levels, sampler, kernel):
    graph = lh.Graph.from_mask(np.ones((16, 16, 17)))
    problem = (*random_estimates(1, graph.nodes, levels, seed=0), graph)
    options = {"iterations": 6, "burn_in": 2, "thin": 2, "chains": 2, "sampler": sampler}
    alone = arrays(lh.sample(*problem, **options, threads=1, seed=3))
    for threads in (3, 8):
        np.testing.assert_equal(arrays(lh.sample(*problem, **options, threads=threads, seed=3)), alone)
    assert (lh.sample(*problem, **options, seed=4).effects != alone["effects"]).mean() > 0.99
    assert alone["smoothness"][0, -1] != alone["smoothness"][1, -1]


@pytest.mark.parametrize("levels", [2, 5, 9])
def test_the_summaries_are_those_of_the_draws(levels):
    """A shorter run stops at an earlier draw of the same chain, which gives the draws one by one."""
    problem = (*random_estimates(2, 6, levels, seed=1), PATH)
    options = {"phi": 0.1, "burn_in": 3, "thin": 2, "groupings": {"ends": [[0], [levels - 1]]}}
    ends = [lh.sample(*problem, iterations=count, **options) for count in range(5, 30, 2)]
    labels, effects = np.array([end.last_labels for end in ends]), np.array([end.last_effects for end in ends])
    whole, (a, b) = ends[-1], np.triu_indices(levels, 1)
    same = labels[..., :, None] == labels[..., None, :]
    larger = np.abs(effects)[..., :, None] > np.abs(effects)[..., None, :]

    np.testing.assert_array_equal(same, effects[..., :, None] == effects[..., None, :])
    np.testing.assert_allclose(whole.separation, 1 - same[..., a, b].mean(axis=0), atol=1e-12)
    np.testing.assert_allclose(whole.cardinality, (labels.max(axis=2) + 1).mean(axis=0))
    np.testing.assert_allclose(whole.mean_cardinality[0], (labels.max(axis=2) + 1).mean(axis=1))
    np.testing.assert_allclose(whole.uniqueness, (same.sum(axis=3) == 1).mean(axis=0))
    np.testing.assert_allclose(whole.dominance, larger.sum(axis=3).mean(axis=0) / (levels - 1))
    np.testing.assert_allclose(whole.split["ends"], 1 - same[..., 0, -1].mean(axis=0), atol=1e-12)
    np.testing.assert_allclose(whole.effects, effects.mean(axis=0))
    np.testing.assert_allclose(whole.effect_variance, effects.var(axis=0))


def test_pooling_matches_a_plain_loop():
    effects, covariances = random_estimates(3, 7, 4, seed=2)
    effects[0, :, 1] = effects[2, 3] = np.nan
    evidence = pool(effects.astype(np.float32), np.asfortranarray(covariances), np.array([[1.0], [2.0], [0.5]]))
    precision, information = pooled(effects, covariances * np.array([1.0, 2.0, 0.5])[:, None, None, None])
    np.testing.assert_allclose(evidence.precision, precision)
    np.testing.assert_allclose(evidence.information, information, atol=1e-5)
    np.testing.assert_allclose(evidence.variance, np.einsum("vii->vi", np.linalg.inv(precision)))


@pytest.mark.parametrize("function", [lh.sample, lh.fit])
@pytest.mark.parametrize(
    ("array", "where", "value", "cause"),
    [
        (0, (1, 4, 0), np.inf, "effect is infinite"),
        (0, (slice(None), 4, 2), np.nan, "level 2 is NaN in every run"),
        (0, (1, 4, 0), 1e308, "too large"),
        (1, (1, 4, 0, 0), np.inf, "infinite or NaN"),
        (1, (1, 4, 0, 1), np.nan, "infinite or NaN"),
        (1, (1, 4, 0, 0), -1, "not positive definite"),
        (1, (1, 4), 1, "not positive definite"),
        (1, (1, 4), 0, "not positive definite"),
        (1, (1, 4, 0, 1), 0.9, "not symmetric"),
    ],
)
def test_a_bad_value_is_named_by_its_node(function, array, where, value, cause):
    estimates = random_estimates(2, 6, 3, seed=0)
    estimates[array][where] = value
    with pytest.raises(ValueError, match=f"node 4.*{cause}"):
        function(*estimates, PATH, **SHORT)


def test_the_node_is_named_rightly_in_a_large_field():
    effects, covariances = np.zeros((1, 9000, 16)), np.broadcast_to(np.eye(16), (1, 9000, 16, 16))
    effects[0, 8765, 3] = -np.inf
    with pytest.raises(ValueError, match="node 8765 of run 0"):
        pool(effects, covariances)


@pytest.mark.parametrize(
    ("effects", "covariances", "message"),
    [
        ((6, 3), (6, 3, 3), r"\(runs, nodes, levels\)"),
        ((0, 6, 3), (0, 6, 3, 3), r"\(runs, nodes, levels\)"),
        ((2, 6, 3), (2, 6, 3), r"\(2, 6, 3, 3\)"),
        ((2, 5, 3), (2, 5, 3, 3), "6 nodes, but effects has 5"),
        ((2, 6, 1), (2, 6, 1, 1), "2 to 16 levels"),
        ((2, 6, 17), (2, 6, 17, 17), "2 to 16 levels"),
    ],
)
def test_bad_shapes(effects, covariances, message):
    with pytest.raises(ValueError, match=message):
        lh.sample(np.ones(effects), np.ones(covariances), PATH)


@pytest.mark.parametrize(
    "option",
    [
        {"phi": np.nan},
        {"tau": "1"},
        {"smoothness": 0},
        {"smoothness_prior": (1, -1)},
        {"smoothness_prior": 1},
        {"iterations": 5},
        {"burn_in": -1},
        {"thin": 0},
        {"chains": 1.5},
        {"sampler": "nuts"},
        {"hamming_radius": 0},
        {"threads": 0},
        {"seed": -1},
    ],
    ids=str,
)
def test_a_bad_option_is_named(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        lh.sample(*random_estimates(1, 6, 3, seed=0), PATH, **{**SHORT, **option})


@pytest.mark.parametrize("groups", [[[0, 1]], [[0], [3]], [[0, 1], [1, 2]], [0, 1]])
def test_a_bad_grouping_is_named(groups):
    with pytest.raises(ValueError, match="'hand'"):
        lh.sample(*random_estimates(1, 6, 3, seed=0), PATH, **SHORT, groupings={"hand": groups})


def test_a_vast_hamming_ball_is_refused():
    with pytest.raises(ValueError, match="smaller radius"):
        lh.sample(*random_estimates(1, 6, 16, seed=0), PATH, **SHORT, sampler="hamming-ball", hamming_radius=16)


def test_the_progress_bar_counts_every_sweep(capsys):
    problem = (*random_estimates(1, 6, 3, seed=0), PATH)
    lh.sample(*problem, **SHORT, chains=3, progress=True)
    assert "60/60" in capsys.readouterr().err
    lh.sample(*problem, **SHORT)
    assert capsys.readouterr().err == ""


def test_ctrl_c_ends_a_run_of_hours():
    program = """
import signal, numpy as np, bids_lhmrpf as lh
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts with it ignored
graph = lh.Graph.from_mask(np.ones((20, 20, 20)))
try:
    lh.sample(np.zeros((1, 8000, 4)), np.tile(np.eye(4), (1, 8000, 1, 1)), graph, iterations=10**8, chains=3,
              threads=2, progress=True)
except KeyboardInterrupt:
    print("interrupted")
"""
    with subprocess.Popen([sys.executable, "-c", program], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            shown = b""
            while b"/300000000" not in shown and process.poll() is None:  # the bar moves only if the GIL is free
                shown += process.stderr.read1()
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=60)[0] == b"interrupted\n"
        finally:
            process.kill()
