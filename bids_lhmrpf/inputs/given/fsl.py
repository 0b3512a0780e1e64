"""Estimates from first-level FEAT folders: the copes of single conditions, their varcopes, and the design."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from nibabel.affines import apply_affine, voxel_sizes
from numpy.typing import NDArray

from bids_lhmrpf.analysis.context import Origin
from bids_lhmrpf.analysis.estimates import Estimates
from bids_lhmrpf.errors import DataError, MissingInputError, UsageError
from bids_lhmrpf.inputs.background import read_background
from bids_lhmrpf.inputs.bids.events import trial_type
from bids_lhmrpf.inputs.given.assembly import Given, GivenRun, assemble, weighted
from bids_lhmrpf.inputs.given.feat_files import Setup, read_matrix
from bids_lhmrpf.inputs.images import Image, open_image, single_map
from bids_lhmrpf.inputs.nodes import common_space
from bids_lhmrpf.inputs.tables import listing
from bids_lhmrpf.settings import Level
from bids_lhmrpf.spaces.sites import Sites
from bids_lhmrpf.spaces.volume.grid import Grid

_REGISTERED = "reg_standard"
_REGISTER = "Run featregapply on each folder, which writes reg_standard/, or analyse data that are already aligned."
_LEAST_EIGENVALUE = 1e-3  # of correlations that are worked out from varcopes, which are rounded and resampled


@dataclass(eq=False)
class _Feat:
    """One folder. ``copes`` has, for each column of the design that is a condition, its contrast's number and name."""

    folder: Path
    stats: Path
    setup: Setup
    contrasts: NDArray
    design: NDArray | None
    copes: dict[int, tuple[int, str]] = field(default_factory=dict)
    refused: dict[str, str] = field(default_factory=dict)
    used: list[Path] = field(default_factory=list)

    def image(self, stem: str) -> Image:
        if (path := _find(self.stats, stem)) is None:
            raise MissingInputError(f"There is no {stem}.nii.gz in {self.stats}. Copy it there, or run FEAT again.")
        self.used.append(path)
        return single_map(open_image(path, stem), "Give first-level FEAT folders.")

    def first_varcope(self) -> Image:
        return self.image(f"varcope{next(iter(self.copes.values()))[0]}")

    def combine(self, weights: NDArray, sites: Sites) -> tuple[NDArray, NDArray]:
        chosen = np.flatnonzero(weights.any(axis=0))
        columns, weights = np.array(list(self.copes))[chosen], weights[:, chosen]
        numbers = [self.copes[column][0] for column in columns]
        scales = self.contrasts[np.subtract(numbers, 1), columns]
        values, variances = (self._read([f"{kind}{n}" for n in numbers], sites) for kind in ("cope", "varcope"))
        values, variances = values / scales, variances / scales**2
        effects, covariances = weighted(weights, values, variances, self._design_correlations(columns))
        if (exact := self._from_differences(columns, variances, sites)) is not None:
            sound, matrices = exact
            covariances[sound] = weights @ matrices[sound] @ weights.T
        return effects, covariances

    def _read(self, stems: Sequence[str], sites: Sites) -> NDArray:
        images = list(map(self.image, stems))
        common_space([self.first_varcope(), *images], remedy="They must come from one analysis: run FEAT again.")
        return np.column_stack([image.first(sites) for image in images])

    def _design_correlations(self, columns: NDArray) -> NDArray | None:
        """Those of least squares. FILM's prewhitening changes them a little, by an amount that FEAT does not keep."""
        if self.design is None:
            return None
        centred = self.design - self.design.mean(axis=0)  # FILM takes the mean from the data
        inverse = np.linalg.pinv(centred / np.maximum(np.linalg.norm(centred, axis=0), 1e-30))[columns]
        scaled = inverse / np.linalg.norm(inverse, axis=1, keepdims=True)
        return scaled @ scaled.T

    def differences(self, columns: Sequence[int]) -> dict[tuple[int, int], int] | None:
        """For each pair of places in ``columns``, a contrast of just those two. None unless every pair has one."""
        numbers = {
            tuple(np.flatnonzero(row).tolist()): number
            for number, row in enumerate(self.contrasts, 1)
            if np.count_nonzero(row) == 2 and _find(self.stats, f"varcope{number}")
        }
        found = {}
        for a, b in itertools.combinations(range(len(columns)), 2):
            if (number := numbers.get(tuple(sorted((columns[a], columns[b]))))) is None:
                return None
            found[a, b] = number
        return found

    def _from_differences(self, columns: NDArray, variances: NDArray, sites: Sites) -> tuple[NDArray, NDArray] | None:
        """The varcope of A - B gives FILM's own covariance of A and B. Gives where it is sound, and the matrices."""
        if not (pairs := self.differences(columns.tolist())):
            return None
        matrices = variances[:, :, None] * np.eye(len(columns))
        with np.errstate(invalid="ignore", divide="ignore"):
            for (a, b), number in pairs.items():
                first, second = self.contrasts[number - 1, columns[[a, b]]]
                own = first**2 * variances[:, a] + second**2 * variances[:, b]
                joint = (self._read([f"varcope{number}"], sites)[:, 0] - own) / (2 * first * second)
                matrices[:, a, b] = matrices[:, b, a] = joint
            correlations = matrices / np.sqrt(variances[:, :, None] * variances[:, None, :])
        sound = np.isfinite(correlations).all(axis=(1, 2)) & (variances > 0).all(axis=1)
        sound[sound] = np.linalg.eigvalsh(correlations[sound])[:, 0] > _LEAST_EIGENVALUE
        return sound, matrices


def is_feat(folder: Path) -> bool:
    """Or one of the two folders of images within one."""
    return folder.is_dir() and (folder.suffix in (".feat", ".gfeat") or (_top(folder) / "design.con").exists())


def read_fsl(folders: Sequence[Path], asked: Sequence[Level] = (), mask: Any = None) -> Estimates:
    """If every folder has been registered, the registered images are read. ``x.feat/stats`` asks for its own."""
    if not folders:
        raise UsageError("No FEAT folder was given. If the list came from a pattern, check the pattern.")
    tops = [_top(folder).resolve() for folder in folders]
    if twice := [folder for index, folder in enumerate(folders) if tops[index] in tops[:index]]:
        raise UsageError(f"{twice[0]} is given twice. Give each run once.")
    _check_repeats(tops)
    registered = all(folder.name != "stats" and (_top(folder) / _REGISTERED / "stats").is_dir() for folder in folders)
    feats = [_open(_top(folder), registered) for folder in folders]
    if not asked and (spread := next((feat for feat in feats if feat.setup.has_basis_set), None)):
        raise DataError(
            f"{spread.folder} uses basis functions, so a cope need not be a condition's response. Say with levels "
            f"which to take or average for each condition: {listing(repr(name) for _, name in spread.copes.values())}."
        )
    firsts = [feat.first_varcope() for feat in feats]
    space, first = common_space(firsts, remedy=_REGISTER), feats[0]
    used = first.used
    for feat in feats[1:]:
        used += feat.used
        feat.used = used
    names = _run_names(tops)
    pictures = (_find(first.stats.parent, stem) for stem in ("example_func", "mean_func"))
    given = Given(
        name=listing([feat.folder for feat in feats], most=2),
        space=space,
        runs=[
            GivenRun(name, str(feat.folder), [title for _, title in feat.copes.values()], feat.combine)
            for name, feat in zip(names, feats, strict=True)
        ],
        sites=lambda: np.flatnonzero(firsts[0].first() > 0),
        origin=Origin(methods=tuple(_methods(feats, registered)), units="FSL's cope units"),
        refused={name: why for feat in feats for name, why in feat.refused.items()},
        smoothing=max(feat.setup.smoothing for feat in feats) or None,
        background=read_background(None, filter(None, pictures)),
        files=used,
        warnings=[*_doubts(feats), *([] if registered else _doubt_alignment(feats, firsts[0]))],
    )
    return assemble(given, [_by_contrast(level, feats) for level in asked], mask)


def _check_repeats(folders: Sequence[Path]) -> None:
    """FEAT adds a + to a name that is taken, so a pattern finds every attempt. Only other data make it another run."""
    seen: dict[tuple[Path, str, str], Path] = {}
    for folder in folders:
        run = folder.parent, folder.name.removesuffix(".feat").rstrip("+"), Setup.read(folder / "design.fsf").data
        if (first := seen.setdefault(run, folder)) != folder:
            raise UsageError(f"{folder} repeats the run of {first}. Give only the analysis that you want.")


def _top(folder: Path) -> Path:
    return folder.parent if folder.name in ("stats", _REGISTERED) else folder


def _find(folder: Path, stem: str) -> Path | None:
    candidates = (folder / (stem + ending) for ending in (".nii.gz", ".nii", ".img"))
    return next((one for one in candidates if one.exists() or one.is_symlink()), None)


def _open(folder: Path, registered: bool) -> _Feat:
    if not folder.is_dir():
        raise MissingInputError(
            f"{folder} {'is not a folder' if folder.exists() else 'does not exist'}. Give a .feat folder."
        )
    setup = Setup.read(folder / "design.fsf")
    if setup.number("level") > 1 or ".gfeat" in (folder.suffix, folder.resolve().parent.suffix):
        raise DataError(f"{folder} is a higher-level analysis. Give the first-level .feat folder of each run.")
    if not (folder / "design.con").exists():
        raise MissingInputError(
            f"{folder} has no design.con, which says what each cope is. Give a finished .feat folder."
        )
    contrasts, keys = read_matrix(folder / "design.con")
    design = read_matrix(folder / "design.mat")[0] if (folder / "design.mat").exists() else None
    if design is not None:
        if design.shape[1] < contrasts.shape[1]:
            raise DataError(f"In {folder}, design.con has more columns than design.mat. Run FEAT again.")
        contrasts = np.pad(contrasts, [(0, 0), (0, design.shape[1] - contrasts.shape[1])])
    feat = _Feat(folder, folder / (_REGISTERED if registered else "") / "stats", setup, contrasts, design)
    feat.used += [path for name in ("design.con", "design.mat", "design.fsf") if (path := folder / name).exists()]
    titles = setup.titles()
    for number, row in enumerate(contrasts, 1):
        column = int(np.argmax(row))
        name = trial_type(keys.get(f"ContrastName{number}") or (titles or {}).get(column) or f"cope{number}")
        if why := _refusal(feat, number, row, titles):
            feat.refused[name] = why
        elif name in (title for _, title in feat.copes.values()):
            raise DataError(f"{folder / 'design.con'} has two contrasts called {name!r}. Give each a name of its own.")
        else:
            feat.copes[column] = number, name
    if not feat.copes:
        reasons = listing((f"{name!r} ({why})" for name, why in feat.refused.items()), most=5)
        raise DataError(
            f"{folder} has no usable contrast of one condition against the baseline: {reasons}. In FEAT, add a "
            "contrast for each condition, with 1 for its EV and 0 for the others, and run the statistics again."
        )
    return feat


def _refusal(feat: _Feat, number: int, row: NDArray, titles: dict[int, str] | None) -> str | None:
    column = int(np.argmax(row))
    if np.count_nonzero(row) != 1 or row[column] <= 0:
        return "it is not one condition against the baseline"
    if titles is not None and column not in titles:
        return "it tests a derivative or a confound"
    if column in feat.copes:
        return "it repeats an earlier contrast"
    if feat.design is not None and np.ptp(feat.design[:, column]) < 1e-12:
        return "its EV is empty"
    return None if _find(feat.stats, f"cope{number}") else "its cope image is absent"


def _by_contrast(level: Level, feats: Sequence[_Feat]) -> Level:
    """A condition may also be asked for by its EV's title."""
    names = {
        trial_type(titles[column]): name
        for feat in feats
        if (titles := feat.setup.titles())
        for column, (_, name) in feat.copes.items()
    }
    own = {name for feat in feats for _, name in feat.copes.values()}
    return Level(level.name, tuple(name if name in own else names.get(name, name) for name in level.trial_types))


def _run_names(folders: Sequence[Path]) -> list[str]:
    names = [folder.name.removesuffix(".feat") for folder in folders]
    return names if len(set(names)) == len(names) else [f"run-{number}" for number in range(1, len(names) + 1)]


def _methods(feats: Sequence[_Feat], registered: bool) -> Iterator[str]:
    version = feats[0].setup.values.get("version")
    yield (
        f"They came from FSL's FEAT{f' {version}' if version else ''}: the cope and varcope of each condition against "
        f"the baseline, {'as registered to the standard space' if registered else 'on the grid of the data'}."
    )
    ways = dict.fromkeys(
        "worked out from the varcopes of their differences"
        if feat.differences(list(feat.copes))
        else "taken as 0"
        if feat.design is None
        else "taken from the design matrix"
        for feat in feats
    )
    yield f"The correlations between the conditions' estimates were {' or '.join(ways)}."


def _doubts(feats: Sequence[_Feat]) -> Iterator[str]:
    if bare := [feat.folder.name for feat in feats if feat.design is None and not feat.differences(list(feat.copes))]:
        yield (
            f"There is no design.mat in {listing(bare, most=5)}, so the conditions' estimates are taken as "
            "uncorrelated. Where they are correlated, the errors of their differences are wrong."
        )
    if absent := [name for feat in feats for name, why in feat.refused.items() if why.endswith("absent")]:
        yield f"These contrasts have no cope image in some run: {listing(dict.fromkeys(absent), most=5)}."
    if tangled := [feat.folder.name for feat in feats if feat.setup.orthogonalised]:
        yield (
            f"Some EVs of {listing(tangled, most=5)} are orthogonalised to others, whose copes then hold the shared "
            "response too. Conditions can seem to differ for that reason alone."
        )


def _doubt_alignment(feats: Sequence[_Feat], image: Image) -> Iterator[str]:
    """FEAT corrects each run's motion to that run's own middle, so one grid does not mean one position."""
    paths = [feat.folder / "reg" / "example_func2standard.mat" for feat in feats]
    if len(feats) < 2 or not isinstance(grid := image.layout, Grid):
        return
    if all(path.exists() for path in paths):
        sizes = voxel_sizes(grid.affine)
        points = np.array(list(itertools.product((0.25, 0.75), repeat=3))) * grid.shape * sizes  # FLIRT's millimetres
        placed = [apply_affine(matrix, points) for path in paths if (matrix := read_matrix(path)[0]).shape == (4, 4)]
        shift = max((np.linalg.norm(one - placed[0], axis=1).max() for one in placed), default=0)
        if shift > sizes.min() / 2:
            yield f"By reg/, the runs lie up to {shift:.1f} mm apart, but they are taken as aligned. {_REGISTER}"
    elif any(
        not feat.setup.values or (feat.setup.number("mc") and not feat.setup.number("alternateReference_yn"))
        for feat in feats
    ):
        yield f"The runs share a grid and are taken as aligned, but FEAT does not align them. {_REGISTER}"
