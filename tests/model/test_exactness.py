"""Both samplers, on every kernel, against the posterior found by enumeration."""

from functools import cache

import numpy as np
import pytest

import bids_lhmrpf as lh
from bids_lhmrpf.model.chains import Target
from bids_lhmrpf.model.evidence import pool
from bids_lhmrpf.model.field import pack
from bids_lhmrpf.model.options import Prior, Sampler, Schedule
from bids_lhmrpf.model.runner import Runner
from tests.support.enumeration import all_partitions, exact_posterior, joined_pairs, random_estimates

SAMPLERS = pytest.mark.parametrize("sampler", ["gibbs", "hamming-ball"])
SUMMARIES = ("separation", "cardinality", "uniqueness", "effects", "effect_variance")
CASES = {  # levels, nodes, edges, phi, tau
    "two levels on a ring": (2, 5, [(0, 1), (1, 2), (2, 3), (3, 4), (4, 0)], 0.1, 0.6),
    "a triangle and an island": (3, 4, [(0, 1), (1, 2), (0, 2)], 0.4, 0.375),
    "four levels": (4, 2, [(0, 1)], 0.675, 0.375),
    "five levels": (5, 2, [(0, 1)], 0.2, 0.3),
    "six levels": (6, 1, [], 0.1, 0.0),
    "seven levels": (7, 1, [], 0.25, 0.0),
}


def sample_copies(effects, covariances, edges, copies=70, sweeps=3000, **options):
    """At a fixed smoothness, unconnected copies are independent chains, and they fill the vector lanes."""
    nodes = effects.shape[1]
    tiled = np.reshape([np.reshape(edges, (-1, 2)) + copy * nodes for copy in range(copies)], (-1, 2))
    posterior = lh.sample(
        np.tile(effects, (1, copies, 1)),
        np.tile(covariances, (1, copies, 1, 1)),
        lh.Graph.from_edges(nodes * copies, tiled),
        iterations=sweeps + 200,
        burn_in=200,
        thin=1,
        threads=1,
        **options,
    )
    found = {**vars(posterior), **posterior.split}
    means = {
        name: found[name].reshape(copies, nodes, -1).mean(axis=0)
        for name in (*SUMMARIES, "dominance", *posterior.split)
    }
    return means, posterior


def run_copies(effects, covariances, edges, prior, sampler="gibbs", copies=70, sweeps=500, groups=None, **options):
    nodes = effects.shape[1]
    tiled = np.reshape([np.reshape(edges, (-1, 2)) + copy * nodes for copy in range(copies)], (-1, 2))
    evidence = pool(np.tile(effects, (1, copies, 1)), np.tile(covariances, (1, copies, 1, 1)))
    field = pack(evidence, lh.Graph.from_edges(nodes * copies, tiled), prior)
    target = Target(field, prior, Sampler(sampler), groups or {}, **options)
    jobs = target.jobs(Schedule(sweeps + 100, 100, 1, 2), np.random.SeedSequence(0))
    with Runner(1, False) as runner:
        runner.run(jobs)
    return target, [chain for chain, _ in jobs]


def average_copies(effects, *arguments, **options):
    """The separation and mean effects of each copy, from conditional probabilities."""
    target, chains = run_copies(effects, *arguments, averaged=True, brief=True, **options)
    found = {"separation": target.separation(chains), "effects": target.effects(chains)}
    return {name: values.reshape(-1, effects.shape[1], values.shape[1]) for name, values in found.items()}


def assert_matches(found, exact, names=SUMMARIES, tolerance=0.015):
    for name in names:
        allowed = 2 * tolerance if name == "cardinality" else tolerance
        np.testing.assert_allclose(found[name].ravel(), exact[name].ravel(), atol=allowed, rtol=0, err_msg=name)


@cache
def solved(case):
    levels, nodes, edges, phi, tau = CASES[case]
    effects, covariances = random_estimates(2, nodes, levels, seed=levels)
    effects[1, :, 0] = covariances[1, :, 0] = covariances[1, :, :, 0] = np.nan  # the second run lacks a level
    prior = {"phi": phi, "tau": tau, "smoothness": 0.7}
    return (effects, covariances, edges), prior, exact_posterior(effects, covariances, edges, **prior)


@SAMPLERS
@pytest.mark.parametrize("case", CASES)
def test_fixed_smoothness(case, sampler, kernel):
    problem, prior, exact = solved(case)
    sweeps = 1200 if (case, kernel, sampler) == ("seven levels", "scalar", "hamming-ball") else 3000  # the slowest
    found, posterior = sample_copies(*problem, **prior, sampler=sampler, sweeps=sweeps)
    assert posterior.settings["kernel"] == kernel
    assert (posterior.smoothness == 0.7).all()
    assert_matches(found, exact)


@cache
def solved_with_block_cost(case):
    problem, prior, _ = solved(case)
    prior = {**prior, "phi": prior["phi"] - 0.3, "block_cost": 0.8}
    return problem, Prior(**prior), exact_posterior(*problem, **prior)


@pytest.mark.parametrize(("case", "sampler"), [*((case, "gibbs") for case in CASES), ("four levels", "hamming-ball")])
def test_averaged_probabilities_under_a_block_cost(case, sampler, kernel):
    problem, prior, exact = solved_with_block_cost(case)
    found = average_copies(*problem, prior, sampler)
    assert_matches({name: copies.mean(axis=0) for name, copies in found.items()}, exact, found)


@pytest.mark.parametrize("levels", [3, 7])
@pytest.mark.parametrize("phi", [-12, 12])
def test_averaged_probabilities_resolve_what_no_draw_shows(levels, phi, kernel):
    effects, covariances = random_estimates(1, 1, levels, seed=8, spread=0.1)
    prior = {"phi": phi / (levels - 1) if phi > 0 else phi, "tau": 0.0, "smoothness": 0.7}
    exact = exact_posterior(effects, covariances, [], **prior)["separation"]
    found = average_copies(effects, covariances, [], Prior(**prior), copies=16, sweeps=200)["separation"]
    found, exact = (np.minimum(values, 1 - values) for values in (np.median(found, axis=0), exact))
    assert exact.max() < 1e-4
    # A lone node moves level by level, and half of a tiny probability comes from draws too rare for a short chain.
    np.testing.assert_allclose(found, exact, rtol=0.1 if levels == 3 else 0.6)


@cache
def solved_with_learned_smoothness():
    estimates = random_estimates(1, 3, 3, seed=1)
    return estimates, exact_posterior(*estimates, [(0, 1)], 0.3, 0.4, smoothness_prior=(2.5, 1.5))


@SAMPLERS
def test_learned_smoothness(sampler, kernel):
    estimates, exact = solved_with_learned_smoothness()
    options = {"phi": 0.3, "tau": 0.4, "smoothness_prior": (2.5, 1.5), "sampler": sampler}
    found, posterior = sample_copies(*estimates, [(0, 1)], copies=1, sweeps=120_000, **options)
    assert_matches(found, exact, tolerance=0.02)
    assert np.log(posterior.smoothness).mean() == pytest.approx(exact["log_smoothness"], abs=0.015)


@cache
def solved_with_groups():
    estimates = random_estimates(1, 1, 5, seed=2)
    return estimates, exact_posterior(*estimates, [], 0.1, 0.0, smoothness=2.0, groups=[[0, 3], [1], [4]])


def test_dominance_and_split(kernel):
    estimates, exact = solved_with_groups()
    found, _ = sample_copies(*estimates, [], phi=0.1, smoothness=2.0, groupings={"split": [[0, 3], [1], [4]]})
    assert_matches(found, exact, ("dominance", "split"), tolerance=0.006)


def test_a_pattern_may_ask_for_joined_pairs(kernel):
    estimates, exact = solved_with_groups()
    prior = Prior(0.1, 0.0, 2.0)
    target, chains = run_copies(*estimates, [], prior, groups={"joined": [0, 0, 0, 0, 2, 0, 0, 0, 0, 0]})
    posterior = target.summarise(chains)
    np.testing.assert_allclose(posterior.split["joined"], 1 - posterior.separation[:, 4], atol=1e-12)
    assert posterior.split["joined"].mean() == pytest.approx(1 - exact["separation"][0, 4], abs=0.006)


def test_a_wider_hamming_ball():
    problem, prior, exact = solved("four levels")
    assert_matches(sample_copies(*problem, **prior, sampler="hamming-ball", hamming_radius=2)[0], exact)


@pytest.mark.parametrize(("levels", "stiff"), [(7, False), (10, True), (12, False), (16, False), (16, True)])
def test_local_moves_with_neighbours(levels, stiff, kernel):
    """Levels that lie far from all others never join them, so the first three act as a three-level problem.

    Only the centring of R sees the far levels, and with 2,000 as the smoothness their pull on the rest is negligible.
    Far levels that are much the more precise make the nodes stiff.
    """
    edges = [(0, 1), (1, 2), (0, 2)]
    effects, covariances = random_estimates(1, 3, 3, seed=3, spread=1.5)
    covariances += 0 if stiff else 0.3 * np.eye(3)
    prior = {"phi": -2.5, "tau": 0.8, "smoothness": 2000.0}
    exact = exact_posterior(effects, covariances, edges, **prior)

    near = [0, levels // 2, levels - 1]
    wide_effects = np.zeros((1, 3, levels))
    far = np.setdiff1d(np.arange(levels), near)
    wide_effects[..., far] = 10.0 * (np.arange(len(far)) // 2 + 1) * (-1) ** np.arange(len(far))
    wide_effects[..., near] = effects
    wide_covariances = np.tile((0.05 if stiff else 0.6) * np.eye(levels), (1, 3, 1, 1))
    wide_covariances[..., np.array(near)[:, None], near] = covariances
    _, posterior = sample_copies(wide_effects, wide_covariances, edges, copies=32, sweeps=16_000 // levels, **prior)

    first, second = np.triu_indices(levels, 1)
    inner = np.isin(first, near) & np.isin(second, near)
    separation = posterior.separation.reshape(32, 3, -1).mean(axis=0)
    assert 0.1 < exact["separation"].min() < 0.6
    np.testing.assert_allclose(separation[:, inner], exact["separation"], atol=0.025)
    assert separation[:, ~inner].min() > 0.999


VARIED = ("001122201", "001122201", "000011110", "001111111")
UNDIVIDED = ("00000000",) * 4
HUBS = {  # levels, phi, tau, smoothness, the leaves' partitions, the last level's lead: each case takes other moves
    "all subsets of 6": (6, 0.1, 0.35, 1.5, VARIED, 0),
    "all subsets of 7": (7, 0.1, 0.35, 1.5, VARIED, 0),
    "all subsets of 8": (8, 0.1, 0.2, 1.5, VARIED, 0),
    "a wide range of weights": (8, 3.3, 0.0, 1.5, UNDIVIDED, 15.2),
    "too wide a range for subsets": (8, 5.0, 0.0, 1.5, UNDIVIDED, 18.7),
    "level by level": (9, 0.1, 0.2, 1.5, VARIED, 0),
    "all but surely one part": (7, 0.2, 0.25, 0.5, UNDIVIDED, 0),
    "stiff": (7, 0.2, 0.35, 60.0, VARIED, 0),
}


@cache
def solved_hub(case):
    """Four leaves are pinned by their data, so the hub's posterior is one sum over its partitions."""
    levels, phi, tau, s, partitions, lead = HUBS[case]
    leaves = np.array([list(labels[:levels]) for labels in partitions]).astype(int)
    effects, covariances = random_estimates(1, 5, levels, seed=7, spread=0.5)
    effects[0, 0] += lead * covariances[0, 0, -1] + lead
    covariances[0, 0] += 1  # so that the precision is far from round
    effects[0, 1:], covariances[0, 1:] = 0.3 * leaves, 1e-9 * np.eye(levels)
    prior, own = Prior(phi, tau, s, block_cost=-0.4), np.linalg.inv(covariances[0, 0])
    precision = own + (4.2 * np.eye(levels) - 0.2 / levels) / s
    pull = own @ effects[0, 0] + effects[0, 1:].sum(axis=0) / s

    labels, (first, second) = np.array(all_partitions(levels)), np.triu_indices(levels, 1)
    joined, parts = labels[:, first] == labels[:, second], np.eye(levels)[labels]
    sizes = parts.sum(axis=1)
    a = parts.mT @ precision @ parts + (sizes == 0)[:, None] * np.eye(levels)  # an unused part adds a factor of 1
    covariance = parts @ np.linalg.solve(a, parts.mT)
    logs = (
        phi * joined.sum(axis=1)
        - tau * sum((joined_pairs(leaf) != joined).sum(axis=1) for leaf in leaves)
        - prior.block_cost * (sizes > 0).sum(axis=1)
        + (np.log(np.where(sizes, 4.2 / s * sizes, 1)).sum(axis=1) - np.linalg.slogdet(a)[1] + covariance @ pull @ pull)
        / 2
    )
    means = covariance @ pull
    summaries = {"separation": ~joined, "effects": means, "squares": np.einsum("kii->ki", covariance) + means**2}
    exact = {name: np.average(x, axis=0, weights=np.exp(logs - logs.max())) for name, x in summaries.items()}
    exact["effect_variance"] = exact.pop("squares") - exact["effects"] ** 2
    return (effects, covariances, [(0, leaf) for leaf in range(1, 5)]), prior, exact


@pytest.mark.parametrize("averaged", [False, True])
@pytest.mark.parametrize("case", HUBS)
def test_a_node_among_pinned_neighbours(case, averaged, kernel):
    problem, prior, exact = solved_hub(case)
    target, chains = run_copies(*problem, prior, copies=32, sweeps=500, averaged=averaged)
    posterior = target.summarise(chains)
    found = {name: getattr(posterior, name)[::5].mean(axis=0) for name in exact}
    if "wide" in case:  # the last level jumps far, and so seldom
        assert_matches(found, exact, ["separation"], tolerance=0.06)
    else:
        assert_matches(found, exact, exact, tolerance=0.02)
    if averaged and case == "all but surely one part":
        assert exact["separation"].max() < 0.005
        np.testing.assert_allclose(found["separation"], exact["separation"], rtol=0.1)


def test_the_two_samplers_agree_where_enumeration_cannot_reach():
    """Eight levels on a square, with a strong tau, so that whole blocks and neighbours' partitions are proposed."""
    problem = (*random_estimates(2, 4, 8, seed=4), [(0, 1), (1, 2), (2, 3), (3, 0)])
    gibbs, ball = (
        sample_copies(*problem, copies=48, sweeps=sweeps, phi=0.2, tau=0.2, smoothness=0.5, sampler=sampler)[0]
        for sampler, sweeps in (("gibbs", 4000), ("hamming-ball", 8000))
    )
    assert_matches(gibbs, ball, tolerance=0.025)


def test_a_node_with_more_neighbours_than_a_counter_holds(kernel):
    """Forty leaves that are surely joined or surely apart shift the hub's log odds by tau for each in the majority."""
    leaves, apart = 40, 18
    effects = np.zeros((1, leaves + 1, 2))
    effects[0, 1 : apart + 1] = 8, -8
    covariances = np.tile(np.eye(2) * 1e-2, (1, leaves + 1, 1, 1))
    covariances[0, 0] = np.eye(2)
    edges, s, phi, tau = [(0, leaf) for leaf in range(1, leaves + 1)], 1e7, -5.0, 0.25
    found, _ = sample_copies(effects, covariances, edges, copies=16, phi=phi, tau=tau, smoothness=s)
    log_odds = -phi - tau * (leaves - 2 * apart) + np.log((leaves + 1 / (leaves + 1)) / s) / 2
    assert found["separation"][0, 0] == pytest.approx(1 / (1 + np.exp(-log_odds)), abs=0.01)


@pytest.mark.parametrize(("offset", "unit"), [(1e6, 1.0), (0.0, 1e-30), (-3e20, 1e18)])
def test_offsets_and_units_change_nothing(offset, unit):
    (effects, covariances, edges), prior, exact = solved("four levels")
    prior = {**prior, "smoothness": prior["smoothness"] * unit**2}
    found, _ = sample_copies(effects * unit + offset, covariances * unit**2, edges, **prior)
    found["effects"], found["effect_variance"] = (found["effects"] - offset) / unit, found["effect_variance"] / unit**2
    assert_matches(found, exact)


@pytest.mark.parametrize(("gap", "in_doubles"), [(500.0, False), (1e5, True)])
def test_a_huge_difference_leaves_the_small_ones_right(gap, in_doubles):
    effects, covariances = random_estimates(1, 1, 4, seed=5)
    effects[..., 2] += gap
    prior = {"phi": -np.log(gap), "tau": 0.0, "smoothness": gap**2}
    found, posterior = sample_copies(effects, covariances, [], **prior)
    assert (posterior.settings["kernel"] == "scalar") == in_doubles
    assert_matches(found, exact_posterior(effects, covariances, [], **prior), ("separation", "cardinality"))


def test_a_nearly_singular_covariance_is_sampled_in_doubles():
    effects, covariances = random_estimates(1, 2, 3, seed=6)
    covariances += 1e6
    prior = {"phi": 0.2, "tau": 0.3, "smoothness": 1.0}
    found, posterior = sample_copies(effects, covariances, [(0, 1)], **prior)
    assert posterior.settings["kernel"] == "scalar"
    assert_matches(found, exact_posterior(effects, covariances, [(0, 1)], **prior), ("separation", "cardinality"))
