"""A term of products, as a function of its two numbers."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from amreg.core.matrix import Array
from amreg.data.columns import Column, take
from amreg.model.views.profile import Sweep, places

_EVERY = 4  # of a sweep's points


@dataclass(frozen=True)
class Surface:
    """The change from the average in the linear predictor, with a row for each value of y."""

    title: str
    axes: list[str]
    x: Array
    y: Array
    fit: Array
    points: list[Array]  # the x and y of some rows of the data, if the model holds any

    @classmethod
    def of(
        cls,
        title: str,
        axes: list[str],
        sweeps: Mapping[str, Sweep],
        fit_at: Callable[[Mapping[str, Column]], Array],
        rows: list[Column],
    ) -> "Surface":
        (first, across), (second, up) = sweeps.items()
        some = np.linspace(0, len(across.x) - 1, len(across.x) // _EVERY).round().astype(int)
        x, y = np.meshgrid(some, some)
        fit = fit_at({first: take(across.column, x.ravel()), second: take(up.column, y.ravel())})
        points = list(map(places, rows))
        return cls(title, axes, across.x[some], up.x[some], fit.reshape(x.shape), points)
