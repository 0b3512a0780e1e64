"""The exact posterior on a tiny graph, summed over every partition field. It shares no code with the product."""

from itertools import combinations, product

import numpy as np
from scipy import linalg, sparse, stats


def all_partitions(levels):
    if levels == 1:
        return [(0,)]
    return [(*head, block) for head in all_partitions(levels - 1) for block in range(max(head) + 2)]


def joined_pairs(labels):
    return np.array([a == b for a, b in combinations(labels, 2)])


def random_estimates(runs, nodes, levels, seed, spread=0.8):
    rng = np.random.default_rng(seed)
    roots = rng.normal(0, 0.35, (runs, nodes, levels, levels))
    return rng.normal(0.3, spread, (runs, nodes, levels)), roots @ roots.swapaxes(2, 3) + 0.3 * np.eye(levels)


def pooled(effects, covariances):
    precision, information = np.zeros(covariances.shape[1:]), np.zeros(effects.shape[1:])
    for run, node in np.ndindex(effects.shape[:2]):
        seen = np.flatnonzero(~np.isnan(effects[run, node]))
        inverse = np.linalg.inv(covariances[run, node][np.ix_(seen, seen)])
        precision[node][np.ix_(seen, seen)] += inverse
        information[node, seen] += inverse @ effects[run, node, seen]
    return precision, information


def exact_posterior(
    effects, covariances, edges, phi, tau, smoothness=None, smoothness_prior=None, groups=None, block_cost=0.0
):
    """Every summary by name. A learned smoothness is integrated on a grid in its logarithm."""
    precision, information = pooled(effects, covariances)
    nodes, levels = information.shape
    links = np.zeros((nodes, nodes))
    for v, u in edges:
        links[v, u] = links[u, v] = 1
    components, component = sparse.csgraph.connected_components(links)
    anchor, degree = 1 / np.bincount(component)[component], links.sum(axis=1)
    rough = np.kron(np.diag(degree) - links, np.eye(levels)) + np.kron(np.diag(anchor), np.eye(levels) - 1 / levels)
    if smoothness is None:
        grid = np.exp(np.linspace(-5, 8, 40))
        log_prior = stats.invgamma.logpdf(grid, smoothness_prior[0], scale=smoothness_prior[1]) + np.log(grid)
    else:
        grid, log_prior = np.array([smoothness]), np.zeros(1)

    logs, rows = [], []
    for field in product(all_partitions(levels), repeat=nodes):
        indicators = [np.eye(max(labels) + 1)[list(labels)] for labels in field]
        basis, joined = linalg.block_diag(*indicators), np.array([joined_pairs(labels) for labels in field])
        blocks = np.array([max(labels) + 1 for labels in field])
        constant = (
            phi * joined.sum()
            - block_cost * blocks.sum()
            - tau * sum((joined[v] != joined[u]).sum() for v, u in edges)
            + ((blocks - 1) / 2 * np.log((degree + anchor) / (2 * np.pi))).sum()
            + np.log(basis.sum(axis=0)).sum() / 2
        )
        pull = basis.T @ information.ravel()
        for s, weight in zip(grid, log_prior, strict=True):
            spread = np.linalg.inv(basis.T @ (linalg.block_diag(*precision) + rough / s) @ basis)
            integral = np.linalg.slogdet(2 * np.pi * spread)[1] / 2 + pull @ spread @ pull / 2
            logs.append(constant + weight + integral - (blocks.sum() - components) / 2 * np.log(s))
            moments = basis @ spread @ pull, basis @ spread @ basis.T
            rows.append({**_summaries(np.array(field), *moments, groups), "log_smoothness": np.log(s)})
    weights = np.exp(np.array(logs) - max(logs))
    exact = {name: np.average([row[name] for row in rows], axis=0, weights=weights) for name in rows[0]}
    exact["effect_variance"] = exact.pop("square") - exact["effects"] ** 2
    return exact


def _summaries(field, mean, covariance, groups):
    nodes, levels = field.shape
    same = field[:, :, None] == field[:, None, :]
    variance = np.diag(covariance).reshape(nodes, levels)
    mean = mean.reshape(nodes, levels)
    summaries = {
        "separation": np.array([~joined_pairs(labels) for labels in field]),
        "cardinality": field.max(axis=1) + 1,
        "uniqueness": same.sum(axis=2) == 1,
        "effects": mean,
        "square": variance + mean**2,
    }
    if groups:
        across = [(a, b) for one, other in combinations(groups, 2) for a in one for b in other]
        summaries["split"] = ~np.any([same[:, a, b] for a, b in across], axis=0)
        summaries["dominance"] = _dominance(same, mean, covariance)
    return summaries


def _dominance(same, mean, covariance):
    """|a| > |b| when a - b and a + b have one sign: two orthants of a bivariate normal."""
    nodes, levels = mean.shape
    turn, wins = np.array([[1, -1], [1, 1]]), np.zeros((nodes, levels))
    for node, (a, b) in product(range(nodes), combinations(range(levels), 2)):
        if not same[node, a, b]:
            pair = node * levels + np.array([a, b])
            centre, spread = turn @ mean[node, [a, b]], turn @ covariance[np.ix_(pair, pair)] @ turn.T
            chance = sum(stats.multivariate_normal(sign * centre, spread).cdf([0, 0]) for sign in (1, -1))
            wins[node, [a, b]] += chance, 1 - chance
    return wins / (levels - 1)
