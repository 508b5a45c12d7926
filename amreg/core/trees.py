"""Boosted trees for what a fit leaves. This is the only module that calls LightGBM."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csr_array

from amreg.core.linalg.matrix import Array, Matrix, as_dense, chunks, product
from amreg.errors import AmregError
from amreg.progress import counted

if TYPE_CHECKING:
    from lightgbm import Booster, Dataset
FOLDS = 3
_MOST_TREES = 800
_PATIENCE = 30  # trees with no gain, after which no more are tried
_FEW_ROWS = 5000
_SETTINGS = {
    "learning_rate": 0.05,
    "min_data_in_leaf": 10,
    "feature_fraction": 0.5,
    "bagging_fraction": 0.8,
    "bagging_freq": 1,
    "boost_from_average": False,
    "feature_pre_filter": False,
    "deterministic": True,  # which holds across numbers of threads only with the next
    "force_col_wise": True,
    "seed": 0,
    "verbosity": -1,
}


def lightgbm(what: str) -> ModuleType:
    try:
        import lightgbm
    except ImportError:
        raise AmregError(f'{what} needs LightGBM: pip install "amreg[boost]".') from None
    return lightgbm


def marks(codes: Array) -> Array:
    """Numbers that round to the levels' codes, and that no average of several levels will meet."""
    return codes + np.sin(codes + 1) / 4


@dataclass(frozen=True)
class Features:
    """The variables that a design was made from, as linear functions of its columns.

    The groupings' levels follow them, and then the linear predictor without groups or offsets.
    """

    matrix: csr_array
    shift: Array
    coded: Array  # which of them number the levels of a categorical

    def of(self, x: Matrix, coefficients: Array, groupings: int) -> Array:
        out = np.full((x.shape[0], len(self.shift) + groupings + 1), -1.0)
        for span, block in chunks(x, len(self.shift)):
            out[span, : len(self.shift)] = as_dense(block @ self.matrix) + self.shift
            out[span, -1] = product(block, coefficients)
        # A level that the fit never saw is a mixture of the others. To LightGBM, -1 is a gap.
        codes = out[:, self.coded].round()
        out[:, self.coded] = np.where(np.abs(out[:, self.coded] - marks(codes)) < 1e-9, codes, -1)
        for at, member in enumerate(x.groups, len(self.shift)):
            out[:, at] = member.codes
        # Single precision restores the ties that rounding has broken.
        return out.clip(-1e38, 1e38).astype(np.float32)

    def categorical(self, groupings: int) -> list[int]:
        return [*self.coded.tolist(), *range(len(self.shift), len(self.shift) + groupings)]


@dataclass(frozen=True)
class Forest:
    """Trees as LightGBM writes them down. Their output is multiplied by `unit`."""

    features: Features
    text: str
    unit: float

    @cached_property
    def booster(self) -> "Booster":
        return lightgbm("A model with trees").Booster(model_str=self.text)

    def predict(self, features: Array) -> Array:
        if not len(features):
            return np.zeros(0)
        return self.unit * np.asarray(self.booster.predict(features, raw_score=True))


@dataclass(frozen=True)
class Lesson:
    """What trees learn from. `start` is the linear predictor that they add to."""

    features: Array
    y: Array
    start: Array
    weights: Array
    categorical: list[int]
    loss: Mapping[str, object]  # LightGBM's parameters for it, and for any constraints

    @property
    def _settings(self) -> dict[str, object]:
        return {**_SETTINGS, **self.loss, "num_leaves": 8 if len(self.y) < _FEW_ROWS else 31}

    def _dataset(self, features: Array, rows: Array, like: "Dataset | None" = None) -> "Dataset":
        return lightgbm("boost=True").Dataset(
            features[rows],
            self.y[rows],
            reference=like,
            weight=self.weights[rows],
            init_score=self.start[rows],
            categorical_feature=self.categorical,
            params=self._settings,
        )

    def _booster(self, rows: Array) -> "Booster":
        return lightgbm("boost=True").Booster(self._settings, self._dataset(self.features, rows))

    def cross_validate(self, as_new: Array) -> tuple[int, Array]:
        """The best number of trees, and each row's output from those of the other folds.

        A row that is held out has the features `as_new`, in which its own response has no part.
        """
        fold = np.random.default_rng(0).permutation(len(self.y)) % FOLDS
        held = [np.flatnonzero(fold == at) for at in range(FOLDS)]
        boosters = [self._booster(np.flatnonzero(fold != at)) for at in range(FOLDS)]
        for booster, rows in zip(boosters, held, strict=True):
            booster.add_valid(self._dataset(as_new, rows, booster.train_set), "held out")
        losses: list[float] = []
        for done in counted("trees", range(_MOST_TREES)):
            for booster in boosters:
                booster.update()
            losses.append(sum(booster.eval_valid()[0][2] for booster in boosters))
            best = int(np.argmin(losses))
            if done - best >= _PATIENCE:
                break
        out = np.zeros(len(self.y))
        for booster, rows in zip(boosters, held, strict=True):
            out[rows] = np.asarray(booster.predict(as_new[rows], 0, best + 1, raw_score=True))
        return best + 1, out

    def grow(self, trees: int) -> tuple[str, Array]:
        """So many trees from all the rows, and each feature's share of their gain."""
        booster = self._booster(np.arange(len(self.y)))
        for _ in counted("the last trees:", range(trees), trees):
            booster.update()
        gains = booster.feature_importance("gain")
        return booster.model_to_string(), gains / (gains.sum() or 1)
