"""A prior: named parameters, each with a density of its own, and their linear map to log τ²."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from amreg.core.matrix import Array

# Student's t on so many degrees of freedom is the normal distribution, to rounding.
_NORMAL = 1e15


@dataclass(frozen=True)
class Density:
    """Student's t, which by default is flat."""

    mode: float | Array = 0.0
    scale: float | Array = np.inf
    df: float | Array = _NORMAL

    def cost(self, values: Array) -> Array:
        """Minus the log density, less its value at the mode."""
        return (self.df + 1) / 2 * np.log1p(((values - self.mode) / self.scale) ** 2 / self.df)

    def cost_gradient(self, values: Array) -> Array:
        z = (values - self.mode) / self.scale
        return (self.df + 1) * z / (self.df + z**2) / self.scale


@dataclass(frozen=True)
class Parameters:
    """Parameters of one kind. A unit of `owner[j]` adds `effect[j]` to direction j's log τ².

    If each direction depends on several of them, those two arrays have a row for each.
    """

    count: int
    owner: Array
    effect: Array
    low: float | Array
    high: float
    density: Density = field(default_factory=Density)


@dataclass(frozen=True)
class Prior:
    """The parameters stand end to end in one vector."""

    kinds: Mapping[str, Parameters]

    @cached_property
    def spans(self) -> dict[str, slice]:
        """Where each kind stands in the vector."""
        spans = {}
        start = 0
        for name, kind in self.kinds.items():
            spans[name] = slice(start, start + kind.count)
            start += kind.count
        return spans

    @cached_property
    def _map(self) -> tuple[Array, Array]:
        """By kind and direction: the parameter's place in the vector, and its effect."""
        places = [self.spans[name].start + kind.owner for name, kind in self.kinds.items()]
        return np.vstack(places), np.vstack([kind.effect for kind in self.kinds.values()])

    def _vector(self, value: Callable[[Parameters], float | Array]) -> Array:
        return np.concatenate([value(kind) * np.ones(kind.count) for kind in self.kinds.values()])

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        return self._vector(lambda kind: kind.low), self._vector(lambda kind: kind.high)

    @cached_property
    def _density(self) -> Density:
        return Density(
            self._vector(lambda kind: kind.density.mode),
            self._vector(lambda kind: kind.density.scale),
            self._vector(lambda kind: kind.density.df),
        )

    def at(self, **values: float | Array) -> Array:
        """The vector with these values, and all the other parameters at their modes."""
        out = np.array(self._density.mode)
        for name, value in values.items():
            out[self.spans[name]] = value
        return out.clip(*self.bounds)

    def tau(self, parameters: Array) -> Array:
        """Each direction's prior standard deviation, as a multiple of σ."""
        places, effects = self._map
        return np.exp(np.maximum((parameters[places] * effects).sum(axis=0), -400) / 2)

    def cost(self, parameters: Array) -> float:
        """Minus the log density of the parameters."""
        return float(self._density.cost(parameters).sum())

    def curvature(self, information: Array) -> Array:
        """Roughly, the cost's second derivatives plus those of a loss with this in each log τ²."""
        places, effects = self._map
        own = np.bincount(places.ravel(), (effects**2 * information).ravel(), len(self.bounds[0]))
        return own + self._density.scale**-2.0

    def named(self, parameters: Array) -> dict[str, Array]:
        return {name: parameters[span] for name, span in self.spans.items()}

    def gradient(self, parameters: Array, pull: Array) -> Array:
        """That of the cost plus a loss whose derivative in each log τ² is `pull`."""
        places, effects = self._map
        along = np.bincount(places.ravel(), (effects * pull).ravel(), len(parameters))
        return along + self._density.cost_gradient(parameters)
