"""Do calls on real data keep their sign in data that were held out, better than smoothed tests' do?

python -m benchmarks.replication DATA_DIR [SET...]

docs/validation.md describes the data. The smoothed tests make as many calls as the default did, largest z first, and
their smoothing is the best of four for each set, chosen with the answer in hand.
"""

import json
import sys
import warnings
from functools import cache, partial
from itertools import combinations
from pathlib import Path

import numpy as np

import bids_lhmrpf as lh
from bids_lhmrpf.analysis.group.confirmation import confirm
from bids_lhmrpf.analysis.group.random_effects import add_between_variance
from bids_lhmrpf.analysis.result import RegionResult
from bids_lhmrpf.model.evidence import pool
from bids_lhmrpf.model.graph import subgraph
from bids_lhmrpf.model.partitions import pair_differences
from bids_lhmrpf.model.smoothing import smooth
from bids_lhmrpf.settings import ModelSettings

HAXBY = ["face", "house", "cat", "chair"], ["bottle", "shoe", "scissors", "scrambledpix"]


def gaps_and_errors(effects, covariances):
    evidence = pool(effects, covariances)
    return pair_differences(evidence.mean), evidence.pair_errors()


def t_parts(effects):
    gaps = pair_differences(effects)
    return gaps.mean(axis=0), gaps.std(axis=0, ddof=1) / np.sqrt(len(gaps))


def blurs(graph, values):
    """None, half a step, one step and three."""
    once = smooth(graph, values, 1)
    return [values, (values + once) / 2, once, smooth(graph, once, 2)]


def tally(graph, calls, effects, seen, unseen, z_maps=None):
    """The calls; those reversed, for the default and each smoothing; and the held-out error of each one's effects."""
    (gaps, errors), (later, later_errors), ours = seen, unseen, pair_differences(effects)
    reversals = [(ours * later <= 0)[calls].sum()]
    for z in z_maps or blurs(graph, gaps / errors):
        reversals.append((z * later <= 0).ravel()[np.argsort(-np.abs(z), axis=None)[: calls.sum()]].sum())
    misses = [np.mean(((guess - later) / later_errors) ** 2) for guess in (ours, *blurs(graph, gaps))]
    return [calls.sum(), *reversals, *misses]


def fitted(effects, covariances, graph):
    posterior = lh.fit(effects, covariances, graph, progress=False)
    return posterior.decide().separated, posterior.effects


def from_bold(dataset, levels, runs, **options):
    folder = dataset / "derivatives/fmriprep/sub-01/func"
    bolds, tables, events = (
        [sorted(where.glob(pattern))[run] for run in runs]
        for where, pattern in ((folder, "*_bold.nii.gz"), (folder, "*confounds*.tsv"), (dataset, "sub-01/func/*.tsv"))
    )
    timing = json.loads(bolds[0].with_name(bolds[0].name.replace(".nii.gz", ".json")).read_text())
    mask, start = next(folder.glob("*_mask.nii.gz")), timing.get("StartTime", 0)
    with warnings.catch_warnings(action="ignore"):
        t_r = timing["RepetitionTime"]
        return lh.Estimates.from_bold(bolds, events, t_r, tables, mask, levels, start_time=start, **options)


def bold_study(folder, groups, splits, data):
    """The peers and the held-out runs have the same GLM, with no noise components."""
    for levels in groups:
        every = from_bold(
            data / folder, levels, sorted({run for split in splits for run in split}), noise_components=False
        )
        inside = np.asarray(every.mask.dataobj) > 0
        graph = lh.Graph.from_mask(inside)
        for split in splits:
            own, seen = from_bold(data / folder, levels, split), np.isin(range(len(every.effects)), split)
            rows = inside[np.asarray(own.mask.dataobj) > 0]
            halves = [gaps_and_errors(every.effects[runs], every.covariances[runs]) for runs in (seen, ~seen)]
            yield tally(graph, *fitted(own.effects[:, rows], own.covariances[:, rows], graph), *halves)


def one_against_other(effects, covariances, graph):
    halves = [gaps_and_errors(effects[[run]], covariances[[run]]) for run in (0, 1)]
    return tally(graph, *fitted(effects[:1], covariances[:1], graph), *halves)


@cache
def cerebellum_data(data):
    stored = np.load(data / "real/cerebellum.npz")
    return stored["halves"].astype(np.float32), lh.Graph.from_mask(stored["mask"])


def four_conditions(halves, order):
    """Their covariances come from how the other conditions differ between the halves."""
    variance = (halves[0] - halves[1])[:, order[4:]].var(axis=1, ddof=1) / 2
    return halves[..., order[:4]], np.array([variance[:, None, None] * np.eye(4)] * 2)


def cerebellum(data):
    """Four times over, since one draw of the conditions moves the comparison by several percent."""
    (everyone, graph), rng = cerebellum_data(data), np.random.default_rng(0)
    for halves in [*everyone] * 4:
        yield one_against_other(*four_conditions(halves, rng.permutation(halves.shape[-1])), graph)


def cerebellum_group(data):
    """Ten participants are fitted, and fourteen held out. The peers are t tests of smoothed maps."""
    (everyone, graph), rng = cerebellum_data(data), np.random.default_rng(0)
    for _ in range(6):
        order = rng.permutation(everyone.shape[-1])
        parts = [four_conditions(halves, order) for halves in everyone[rng.permutation(len(everyone))]]
        effects, within = np.array([y.mean(axis=0) for y, _ in parts]), np.array([s[0] / 2 for _, s in parts[:10]])
        seen, covariances = effects[:10], add_between_variance(effects[:10], within, graph)[0]
        posterior = lh.fit(seen, covariances, graph, progress=False)
        region = RegionResult(
            name="all",
            sites=np.arange(graph.nodes),
            coverage=1,
            dropped=0,
            posterior=posterior,
            decision=posterior.decide(),
            estimates=lambda seen=seen, covariances=covariances: (seen, covariances),
        )
        calls = confirm(region, seen, covariances, graph, ModelSettings()).decision.separated
        t_maps = [np.divide(*t_parts(np.array(maps))) for maps in zip(*(blurs(graph, y) for y in seen), strict=True)]
        yield tally(graph, calls, posterior.effects, t_parts(seen), t_parts(effects[10:]), t_maps)


def motor_surface(data):
    stored = np.load(data / "real/motor-surface.npz")
    mesh = lh.Graph.from_mesh(stored["faces"])
    graph = subgraph(mesh, np.isin(range(mesh.nodes), stored["vertices"]))
    for order in ([0, 1], [1, 0]):
        yield one_against_other(stored["effects"][order], stored["covariances"][order], graph)


SETS = {
    "haxby": partial(bold_study, "haxby", HAXBY, [range(first, 12, 3) for first in range(3)]),
    "haxby-blocks": partial(bold_study, "haxby", HAXBY, [range(first, first + 4) for first in (0, 4, 8)]),
    "perception": partial(bold_study, "real/perception", [["dog", "noise", "scissors"]], [[0, 2], [1, 3]]),
    "perception-blocks": partial(bold_study, "real/perception", [["dog", "noise", "scissors"]], [[0, 1], [2, 3]]),
    "perception-three": partial(
        bold_study, "real/perception", [["dog", "noise", "scissors"]], [*combinations(range(4), 3)]
    ),
    "cerebellum": cerebellum,
    "motor-surface": motor_surface,
    "cerebellum-group": cerebellum_group,
}


def main(data, *names):
    for name in names or SETS:
        rows = np.array(list(SETS[name](Path(data))))
        calls, shares, misses = rows[:, 0].sum(), rows[:, 1:6].sum(axis=0) / rows[:, 0].sum(), rows[:, 6:].mean(axis=0)
        cells = [
            f"{calls:,.0f}",
            f"{shares[0]:.1%} / {shares[1:].min():.1%}",
            f"{misses[0]:.2f} / {misses[1:].min():.2f}",
        ]
        print("|", " | ".join([name, *cells]), "|", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
