"""A first level, for use in Python."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.analysis import estimates as core
from bids_lhmrpf.analysis.group.random_effects import participant_estimate
from bids_lhmrpf.analysis.lookup import Found
from bids_lhmrpf.api.images import as_image, node_noun
from bids_lhmrpf.inputs.bids.timing import Timing
from bids_lhmrpf.inputs.bold import Bold, read_bold
from bids_lhmrpf.inputs.given.betas import from_betas
from bids_lhmrpf.inputs.given.conditions import parse_levels
from bids_lhmrpf.inputs.given.formats import feat_folders
from bids_lhmrpf.inputs.given.fsl import read_fsl
from bids_lhmrpf.inputs.given.nilearn_model import read_nilearn
from bids_lhmrpf.inputs.given.spm import read_spm
from bids_lhmrpf.model.request import RUN_PART
from bids_lhmrpf.report.wording import counted
from bids_lhmrpf.settings import FirstLevel

Levels = Sequence[str] | Mapping[str, str | Sequence[str]] | None


class Estimates:
    """Each run's estimate of each condition's effect, with its covariance: the input of ``analyse``.

    Make one with ``from_bold``, ``from_nilearn``, ``from_spm``, ``from_fsl`` or ``from_betas``. In all of them:

    - An *image* is a path, a nibabel image, a nilearn ``SurfaceImage``, or a pair ``(left, right)`` of GIFTI images.
    - ``levels`` chooses the conditions and their order: a list of names, or a mapping from a name to the conditions or
      wildcards that it merges, such as ``{"face": "face*", "place": ["house", "scene"]}``. By default all are compared.
    - ``mask`` is an image that is not 0 where the analysis should be. A volume may lie on any grid.

    Input that cannot be used raises an error that names the file, the cause and the remedy. Doubts, such as that the
    data were smoothed, are given as Python warnings and kept in ``warnings``.
    """

    def __init__(self, estimates: core.Estimates) -> None:
        if not isinstance(estimates, core.Estimates):
            raise TypeError("Make Estimates with from_bold, from_nilearn, from_spm, from_fsl or from_betas.")
        self._estimates = estimates
        for text in estimates.warnings:
            warnings.warn(text, stacklevel=3)

    @classmethod
    def from_bold(
        cls,
        images: Any,
        events: Any,
        t_r: float,
        confounds: Any = None,
        mask: Any = None,
        levels: Levels = None,
        *,
        mesh: Any = None,
        start_time: float = 0.0,
        hrf: str = FirstLevel.hrf,
        high_pass: float = FirstLevel.high_pass,
        noise_components: bool = True,
    ) -> "Estimates":
        """Fit preprocessed, unsmoothed runs with the app's own first level. Effects are in percent signal change.

        Args:
            images: A 4D image for each run, all on one grid or mesh.
            events: For each run, a path or a DataFrame with ``onset`` and ``duration`` in seconds, and ``trial_type``.
                Types that are not among the ``levels`` are modelled as controls.
            t_r: The repetition time in seconds. An image's header is not trusted for it.
            confounds: For each run, a path, a DataFrame or an array, (volumes, columns). Every column is used; but of
                fMRIPrep's whole table, only the app's default: motion and framewise displacement.
            mask: By default, whatever is bright enough to be the head.
            mesh: The paths of the left and right surfaces, for GIFTI or CIFTI images in no standard space.
            start_time: When the first volume was taken, on the events' clock. After slice-timing correction, fMRIPrep
                gives it as ``StartTime``.
            hrf: The response function, as for the app's ``--hrf``.
            high_pass: The cut-off of the drift terms in Hz; 0 for none.
            noise_components: Whether to add nuisance regressors drawn from the data, if held-out runs gain by them.

        >>> import nibabel, numpy as np, pandas as pd
        >>> series = 100 + np.random.default_rng(0).normal(size=(2, 4, 4, 4, 60))
        >>> runs = [nibabel.Nifti1Image(run, np.eye(4)) for run in series]
        >>> events = pd.DataFrame({"onset": [0, 30, 60, 90], "duration": 10, "trial_type": ["face", "house"] * 2})
        >>> Estimates.from_bold(runs, [events, events], t_r=2.0)
        <Estimates: 2 runs, 64 voxels, 2 levels (face, house)>
        """
        given = Bold(
            images=images,
            events=events,
            confounds=confounds,
            mask=mask,
            mesh=mesh,
            levels=parse_levels(levels),
            timing=Timing(t_r, start_time),
            settings=FirstLevel(hrf=hrf, high_pass=high_pass),
            noise_components=noise_components,
        )
        return cls(read_bold(given))

    @classmethod
    def from_nilearn(cls, model: Any, levels: Levels = None, mask: Any = None) -> "Estimates":
        """Take a fitted ``FirstLevelModel``, of volumes or surfaces, with each run's full covariance.

        ``levels`` name columns of its designs; by default, its trial types. Merged conditions are averaged.

        >>> import nibabel, numpy as np, pandas as pd
        >>> from nilearn.glm.first_level import FirstLevelModel
        >>> run = nibabel.Nifti1Image(100 + np.random.default_rng(0).normal(size=(4, 4, 4, 60)), np.eye(4))
        >>> events = pd.DataFrame({"onset": [0, 30, 60, 90], "duration": 10, "trial_type": ["face", "house"] * 2})
        >>> model = FirstLevelModel(t_r=2.0, mask_img=False).fit(run, events)
        >>> Estimates.from_nilearn(model).covariances.shape
        (1, 64, 2, 2)
        """
        return cls(read_nilearn(model, parse_levels(levels), mask))

    @classmethod
    def from_spm(cls, path: str | PathLike, levels: Levels = None, mask: Any = None) -> "Estimates":
        """Read an estimated first level from its ``SPM.mat``, with the ``beta_*.nii`` and ``ResMS.nii`` beside it.

        Each session is a run, and a condition's effect is the beta of its first basis function. Modulators and
        derivatives are left out. Merged conditions are averaged. MATLAB is not needed::

            estimates = Estimates.from_spm("glm/SPM.mat", levels=["face", "house"])
        """
        return cls(read_spm(Path(path).expanduser(), parse_levels(levels), mask))

    @classmethod
    def from_fsl(
        cls, folders: str | PathLike | Iterable[str | PathLike], levels: Levels = None, mask: Any = None
    ) -> "Estimates":
        """Read first-level FEAT folders, one for each run, or a folder that holds them.

        The conditions are the contrasts of one EV against the baseline, known by the contrast's name or the EV's. If
        every folder has ``reg_standard``, that is read; otherwise the runs must already be aligned. Merged conditions
        are averaged. FSL is not needed::

            estimates = Estimates.from_fsl(["run1.feat", "run2.feat"], levels={"face": "face_*", "house": "house_*"})
        """
        given = [folders] if isinstance(folders, str | PathLike) else list(folders)
        return cls(read_fsl(feat_folders([Path(folder).expanduser() for folder in given]), parse_levels(levels), mask))

    @classmethod
    def from_betas(
        cls,
        images: Any,
        labels: Iterable[Any],
        runs: Iterable[Any],
        variances: Any = None,
        levels: Levels = None,
        mask: Any = None,
        *,
        mesh: Any = None,
        baseline: bool = True,
    ) -> "Estimates":
        """Take betas from any package: one map for each trial, or for each run and condition.

        Args:
            images: A 4D image, or a list of images. Their maps are taken one after another.
            labels: Each map's condition.
            runs: Each map's run. A run's maps of one condition are averaged.
            variances: Each map's variance, in the form of ``images``. Without them, the noise is estimated from the
                scatter between trials and runs, which needs more than one map of some level.
            mesh: As for ``from_bold``.
            baseline: False if 0 does not mean "no response", so that no claim is made about that. Values that were
                centred over the labels are noticed.

        >>> import nibabel, numpy as np
        >>> betas = nibabel.Nifti1Image(np.random.default_rng(0).normal(size=(4, 4, 4, 12)), np.eye(4))
        >>> estimates = Estimates.from_betas(betas, ["face", "house"] * 6, runs=np.repeat([1, 2, 3], 4))
        >>> estimates.levels, estimates.effects.shape
        (('face', 'house'), (3, 64, 2))
        """
        return cls(from_betas(images, labels, runs, variances, parse_levels(levels), mask, mesh, baseline))

    @property
    def levels(self) -> tuple[str, ...]:
        """The conditions' names, in the order of the arrays' last axis."""
        return self._estimates.levels

    @property
    def effects(self) -> NDArray:
        """(runs, nodes, levels), with NaN where a run lacks a level. Voxels are in C order, as in ``image[mask]``."""
        return self._by_run[0]

    @property
    def covariances(self) -> NDArray:
        """(runs, nodes, levels, levels)."""
        return self._by_run[1]

    @cached_property
    def _by_run(self) -> tuple[NDArray, NDArray]:
        """A single run is kept in parts, for the calibration, and shown whole."""
        if self._estimates.replicates.noun != RUN_PART:
            return self._estimates.arrays()
        effects, covariances = participant_estimate(*self._estimates.arrays())
        return effects[None], covariances[None]

    @property
    def mask(self) -> Any:
        """An image that is 1 at the nodes. Those of the given mask that held no usable data are not among them."""
        sites = self._estimates.sites
        return as_image(self._estimates.context.space, Found("mask", np.ones(len(sites)), sites))

    @property
    def warnings(self) -> tuple[str, ...]:
        """Doubts about the input."""
        return self._estimates.warnings

    def __repr__(self) -> str:
        own = self._estimates
        runs, nodes = (
            counted(len(own.effects), own.replicates.noun),
            f"{len(own.sites):,} {node_noun(own.context.space)}",
        )
        return f"<Estimates: {runs}, {nodes}, {len(own.levels)} levels ({', '.join(own.levels)})>"
