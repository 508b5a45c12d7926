"""How far a linear model's paths depart from its forecast: by simulation, or in closed form."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from amreg.core.inference.covariance import Covariance
from amreg.core.matrix import Array, ArrayMatrix, Matrix, as_dense, product, spans
from amreg.model.forecasting.linear import Linear

_CACHE = 50_000  # so many simulated values are stepped forward together, to stay in the cache


@dataclass(frozen=True)
class Departures:
    """The path with no noise, and its design. Departures from it are linear in the shocks."""

    linear: Linear
    x: Matrix  # series by series, and step by step within each
    base: Array

    @cached_property
    def _feedback(self) -> Array:
        """By series and lag from 1: how much of a departure returns so many steps later."""
        linear = self.linear
        return -linear.polynomial(self.x, self.base.shape[1] - 1)[:, 1:] / linear.left[0]

    def simulate(self, covariance: Covariance, errors: Array, noise: Array) -> Array:
        """The target by path, series and step, for a model without groups.

        `errors` has each path's along the covariance's directions. `noise` is by step, series and
        path, and is overwritten.
        """
        linear = self.linear
        steps, series, paths = noise.shape
        for span, q in covariance.basis.whitened(self.x):
            series_at, step_at = np.divmod(np.arange(span.start, span.stop), steps)
            noise[step_at, series_at] += product(errors, (q * covariance.sd).T).T
        noise /= linear.left[0]
        on_base = np.zeros((steps - 1, self.x.shape[1]))
        for key, own in linear.own.items():
            for _, columns in linear.places(key):
                on_base[:, columns] = own.on_base(steps - 1).toarray().T[1:] / linear.left[0]
        used = np.flatnonzero(on_base.any(axis=1) | (self._feedback[0] != 0))
        depth = int(used.max(initial=-1)) + 1
        if depth:
            feedback = product(
                errors, (covariance.basis.whiten(on_base[:depth]) * covariance.sd).T
            ).T
            feedback += self._feedback[0, :depth, None]
            for span in spans(paths, max(_CACHE // (depth * series), 64)):
                own_lags = np.ascontiguousarray(feedback[::-1, span])
                block = np.ascontiguousarray(noise[:, :, span])
                for at in range(1, steps):
                    earlier = block[max(at - depth, 0) : at]
                    block[at] += np.einsum("jp,jsp->sp", own_lags[-len(earlier) :], earlier)
                noise[:, :, span] = block
        noise += self.base.T[:, :, None]
        return linear.undone(noise.T)

    def sd(self, covariance: Covariance, variances: Array) -> Array:
        """The base's standard error by series and step, to first order in the coefficients' errors.

        `variances` are those of the noise, by series and step.
        """
        series, steps = self.base.shape
        response = np.zeros((series, steps))  # to a shock so many steps before
        response[:, 0] = 1 / self.linear.left[0]
        for at in range(1, steps):
            response[:, at] = (self._feedback[:, :at] * response[:, at - 1 :: -1]).sum(axis=1)
        out = np.empty((series, steps))
        since = np.subtract.outer(np.arange(steps), np.arange(steps))
        for span in spans(series, max(2_000_000 // (steps * max(steps, self.x.shape[1])), 1)):
            carry = response[span][:, since] * (since >= 0)
            x = _carried(self.x[np.arange(span.start * steps, span.stop * steps)], carry)
            noise = np.einsum("sij,sj->si", carry**2, variances[span])
            out[span] = np.sqrt(covariance.prediction_sd(x).reshape(-1, steps) ** 2 + noise)
        return out


def _carried(x: Matrix, carry: Array) -> Matrix:
    """Each step's row added up with the earlier ones of its series, in these measures."""
    every = slice(0, x.shape[0])

    def carried(values: Array) -> ArrayMatrix:
        stacked = np.nan_to_num(values).reshape(*carry.shape[:2], -1)
        return ArrayMatrix((carry @ stacked).reshape(values.shape), False)

    groups = tuple(replace(member, parts=(carried(member.values(every)),)) for member in x.groups)
    return Matrix(carried(as_dense(x.block(every))), groups=groups)
