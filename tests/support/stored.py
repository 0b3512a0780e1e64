"""Finished analyses made from known partitions with no fitting, for whatever draws them."""

from dataclasses import asdict, replace

import numpy as np

from bids_lhmrpf import settings
from bids_lhmrpf.analysis.context import RunDesign
from bids_lhmrpf.analysis.group.result import GroupMaps, Survey
from bids_lhmrpf.analysis.group.summaries import find_outliers, summarise, with_group_fit
from bids_lhmrpf.analysis.ordering import directions, tiers
from bids_lhmrpf.analysis.preference import preferred
from bids_lhmrpf.analysis.result import MODEL, RegionResult, Result
from bids_lhmrpf.analysis.unique_volume import volume_rows
from bids_lhmrpf.baselines.methods import ComparisonResult
from bids_lhmrpf.derivatives.names import without
from bids_lhmrpf.derivatives.upgrades import with_rates
from bids_lhmrpf.model.decision import decision_from_calls
from bids_lhmrpf.model.partitions import alone, block_counts, merge_transitively, separated_pairs
from bids_lhmrpf.model.posterior import Posterior
from bids_lhmrpf.model.request import Replicates
from bids_lhmrpf.spaces.volume.voxels import VolumeSpace

SHAPE = (12, 10, 8)
AFFINE = np.array([[2.0, 0, 0, -11], [0, 2, 0, -9], [0, 0, 2, -7], [0, 0, 0, 1]])
LEVELS = ("face", "house", "cat", "chair")
USED = {"preset": "calibrated", "phi": 0.45, "tau": 0.34, "sampler": "gibbs", "hamming_radius": 1, "chains": 4}
USED |= {"iterations": 1200, "burn_in": 400, "thin": 4, "seed": 0}


def diagnostics(runs=3, found=True):
    """Those of a fit that release 0.1 calibrated, with which all is well."""
    tried = [
        {"phi": 0.675, "tau": 0.375, "rate_factor": 1.0, "fdp": 0.01, "recall": 0.7, "passed": True, "calls": 90},
        {"phi": 0.45, "tau": 0.34, "rate_factor": 0.6, "fdp": 0.032, "recall": 0.8, "passed": True, "calls": 99},
        {"phi": 0.38, "tau": 0.325, "rate_factor": 0.1, "fdp": 0.2, "recall": 0.9, "passed": False, "calls": 0},
    ]
    tried = [one | {"smoothness": 0.12} for one in tried]
    prior = {"phi": 0.45, "tau": 0.34, "rate_factor": 0.6, "expected_fdp": 0.032, "candidates": tried}
    return {
        "dispersion": {"region": 1.25, "applied": 1.25, "runs": [1.25] * runs, "run_weights": [1.0] * runs},
        "region_test": {"p_value": 0.0025 if found else 0.4, "method": "rotation", "rejected": found},
        **({"prior": prior} if found else {}),
        "convergence": {
            "converged": True,
            "rhat": {"smoothness": 1.002, "mean_cardinality": 1.013},
            "ess": {"smoothness": 640.0, "mean_cardinality": 410.0},
            "disagreement": 0.0,
            "sweeps": 1200,
            "cap": 6000,
        },
        "skipped": [],
    }


def make_region(name, sites, blocks, runs=3, methods=(), groupings=(), doubt=0.0):
    """``blocks`` (nodes, levels) are equal where levels are joined. A level's effect is 0.5 plus its block's number."""
    rng = np.random.default_rng(0)
    separated = separated_pairs(blocks)
    labels, effects = merge_transitively(separated), 0.5 + blocks.astype(np.float32)

    def unsure(truth):
        return np.abs(truth - doubt * rng.random(truth.shape, np.float32) ** 3)

    posterior = Posterior(
        separation=unsure(separated),
        cardinality=block_counts(labels) + unsure(np.zeros(len(sites))),
        effects=effects + unsure(np.zeros(effects.shape)),
        effect_variance=np.ones_like(effects),
        uniqueness=unsure(alone(labels)),
        dominance=unsure((effects[:, :, None] > effects[:, None, :]).sum(axis=2) / (blocks.shape[1] - 1)),
        split={name: unsure(separated[:, 0]) for name in groupings},
        smoothness=rng.normal(1, 0.1, (4, 50)),
        mean_cardinality=rng.normal(1.5, 0.01, (4, 50)),
        last_labels=labels,
        last_effects=effects,
        settings=USED,
        diagnostics=diagnostics(runs, bool(separated.any())),
    )
    identities = np.broadcast_to(np.eye(blocks.shape[1]), (runs, *blocks.shape, blocks.shape[1]))
    every_other = decision_from_calls(separated & (np.arange(len(sites)) % 2 == 0)[:, None]) if methods else None
    return RegionResult(
        name=name,
        sites=sites,
        coverage=1.0,
        dropped=0,
        posterior=with_rates(posterior, 0.05),
        decision=decision_from_calls(separated),
        comparisons={method: ComparisonResult(separated, separated, effects, every_other) for method in methods},
        estimates=lambda: (np.tile(effects, (runs, 1, 1)), identities),
    )


def make_run(number, levels):
    times = np.arange(120)
    of_levels = [(times // 6 + number) % (len(levels) + 1) == index for index in range(len(levels))]
    return RunDesign(
        name=f"run-{number}",
        design=np.column_stack([*of_levels, np.sin(times**2), np.cos(times * np.pi / 120), times * 0 + 1.0]),
        columns=(*levels, "trans_x", "drift_1", "constant"),
        kinds=(*["level"] * len(levels), "confound", "drift", "constant"),
        kept=times >= 2,
        trial_counts=dict.fromkeys(levels, 5),
        collinearity=dict.fromkeys(levels, 1.5),
        repetition_time=2.0,
    )


def make_analysis(space, blocks, regions=None, levels=LEVELS, runs=3, methods=(), groupings=None, doubt=0.0, **fields):
    """``blocks`` has a row for each site of the space. ``regions`` are sites by name, and by default all."""
    groupings = groupings or {}
    asked = {
        "levels": list(levels),
        "trial_types": {level: [level] for level in levels},
        "condition_column": "trial_type",
        "groupings": {
            name: {group: [levels[index] for index in members] for group, members in groups.items()}
            for name, groups in groupings.items()
        },
        "first_level": asdict(settings.FirstLevel()),
    }
    analysis = Result(
        entities={"sub": "01", "task": "objects", "space": "T1w"},
        levels=tuple(levels),
        level_labels=tuple(f"level{index}" for index in range(len(levels))),
        groupings=groupings,
        grouping_labels=tuple(f"grouping{index}" for index in range(len(groupings))),
        design=asked,
        model=settings.ModelSettings(),
        comparison=settings.Comparison(tuple(methods)),
        replicates=Replicates("run", tuple(f"run-{number}" for number in range(1, runs + 1))),
        sources=("bids:raw:sub-01/func/sub-01_task-objects_events.tsv",),
        space=space,
        runs=tuple(make_run(number, levels) for number in range(1, runs + 1)),
        regions=tuple(
            make_region(name, sites, blocks[sites], runs, methods, groupings, doubt)
            for name, sites in (regions or {"brain": np.arange(space.size)}).items()
        ),
        version="1.2.3",
    )
    return replace(analysis, **fields)


def two_patches(levels=LEVELS, **options):
    """In voxels of 8 mm^3: the first level stands apart in 27 on the left, and the second in 4 on the right."""
    blocks = np.zeros((*SHAPE, len(levels)), np.int8)
    blocks[1:4, 5:8, 4:7, 0] = 1
    blocks[9:11, 1:3, 5, 1] = 1
    return make_analysis(
        VolumeSpace.from_affine(SHAPE, AFFINE), blocks.reshape(-1, len(levels)), levels=levels, **options
    )


def with_posterior(analysis, **changes):
    regions = (replace(region, posterior=replace(region.posterior, **changes)) for region in analysis.regions)
    return replace(analysis, regions=tuple(regions))


def with_held_out_runs(analysis, kept_sign=90):
    """As held-out calibration describes a fit. The first ten nodes are noisy."""
    tried = [{"kind": kind, "pull": 0.6, "phi": 0.4, "tau": 0.2, "held_out_error": 1.0} for kind in ("firm", "soft")]
    tried[0]["held_out_error"] = 1.04
    prior = {"kind": "soft", "pull": 0.6, "phi": 0.4, "tau": 0.2, "rate_factor": 2.0, "expected_fdp": 0.04}
    prior |= {"expected_fdp_by_rate": [[0, 1], [0, 0.8]], "candidates": tried}
    found = diagnostics() | {"prior": prior, "replication": {"calls": 100, "kept_sign": kept_sign, "fdr": 0.05}}
    return with_posterior(
        analysis,
        settings=USED | {"prior": "soft", "pull": 0.6, "phi": 0.4, "tau": 0.2},
        diagnostics=found,
        nominal_rates=np.array([[0, 0], [0.5, 1]]),
        dispersion=np.where(np.arange(len(analysis.sites)) < 10, 3.0, 1.0),
    )


def with_settings(analysis, part, **changes):
    if part in analysis.design:
        return replace(analysis, design=analysis.design | {part: analysis.design[part] | changes})
    return replace(analysis, **{part: replace(getattr(analysis, part), **changes)})


def make_group(analysis, shares=(1, 1, 1, 0.25), fitted=False, **fields):
    """Participants 01, 02 and so on, all alike but for a factor on their unique volumes and their share of calls."""
    (region,) = analysis.regions
    labels, called = [f"{number:02d}" for number in range(1, len(shares) + 1)], region.decision.separated
    summaries = [
        replace(summarise(label, analysis, region), differing_share=0.5 * share)
        for label, share in zip(labels, shares, strict=True)
    ]
    volumes = [
        row | {"participant_id": f"sub-{label}", "volume_mm3": row["volume_mm3"] * share}
        for label, share in zip(labels, shares, strict=True)
        for row in volume_rows(analysis)
    ]
    fit = region.posterior
    covered = np.full(len(called), len(labels))
    signs = directions(called, fit.effects)
    shares_of = (
        {MODEL: 0.75 * called},
        0.75 * np.hstack([signs > 0, signs < 0]),
        0.75 * preferred(tiers(called, fit.effects)),
    )
    maps = GroupMaps(region.sites, covered, *shares_of, fit.separation, fit.cardinality, fit.uniqueness)
    group = replace(
        analysis,
        entities=without(analysis.entities, "sub"),
        runs=(),
        regions=analysis.regions * fitted,
        replicates=Replicates("participant", tuple(f"sub-{label}" for label in labels)),
    )
    result = Survey(
        participants=tuple(labels),
        summaries=tuple(summaries),
        volumes=tuple(volumes),
        outliers=find_outliers(summaries),
        maps=maps,
    )
    return replace(with_group_fit(result, group), **fields)
