"""Designs that never happened, laid over real BOLD. The real events stay in the model as controls."""

import shutil

import numpy as np
import pandas as pd

LEVELS = ("w", "x", "y", "z")


def lay_made_up_design(dataset, copy, seed, seconds=290):
    """Copy a data set, adding events of four levels to each run: short ones for even seeds, blocks for odd."""
    shutil.copytree(dataset, copy, copy_function=shutil.copyfile)
    rng = np.random.default_rng(seed)
    repeats, duration = (2, 15.0) if seed % 2 else (6, 2.0)
    for path in sorted(copy.glob("sub-*/func/*_events.tsv")):
        count = repeats * len(LEVELS)
        onsets = (np.arange(count) + rng.uniform(0, 0.5, count)) * seconds / count
        types = rng.permutation(LEVELS * repeats)
        made_up = pd.DataFrame({"onset": onsets, "duration": duration, "trial_type": types})
        pd.concat([pd.read_csv(path, sep="\t"), made_up]).sort_values("onset").to_csv(path, sep="\t", index=False)
    return copy
