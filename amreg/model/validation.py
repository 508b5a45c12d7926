"""How well the fit predicts a row that it has not seen, by the leave-one-out shortcut."""

from dataclasses import dataclass

import numpy as np

from amreg.core.inference.covariance import Hat
from amreg.core.linalg.matrix import Array
from amreg.core.loo import SATURATED
from amreg.model.model import Model
from amreg.model.rows import Chunk


@dataclass(frozen=True)
class LeaveOneOut:
    """Root mean squared errors in the response's units, on the rows that can be left out."""

    shrunk: float
    plain: float | None  # of least squares, if there is such a fit
    mean: float  # of the mean alone
    skipped: int  # rows that no other rows can predict
    wrong: tuple[float, float] | None  # for yes/no: the share misclassified, and that by the mean


def leave_one_out(model: Model) -> LeaveOneOut | None:
    """The amounts of shrinkage, knots and components stay those of the whole fit."""
    rows = model.chunk("The leave-one-out error").counted
    estimate = model.estimate
    hat = model.hat("The leave-one-out error")
    ols = estimate.ols
    predictions = [_predicted(model, rows, hat, estimate.at_modes)]
    if ols is not None and not estimate.groups:
        plain = ols.basis.coefficients(ols.effects)
        whole = Hat(ols.basis, np.ones(ols.basis.rank), ols.basis.rank)
        predictions.append(_predicted(model.unshrunk, rows, whole, plain))
    if np.isnan(predictions[-1]).mean() > 0.2:  # too few rows are left for a fair comparison
        predictions = predictions[:1]
    usable = ~np.isnan(predictions).any(axis=0)
    if usable.sum() < 2:
        return None
    y = rows.y[usable]
    w = (np.ones(len(rows.y)) if rows.weights is None else rows.weights)[usable]
    others = (w @ y - w * y) / (w.sum() - w)
    errors = [
        np.average((y - p) ** 2, weights=w) ** 0.5
        for p in (others, *(p[usable] for p in predictions))
    ]
    wrong = None
    if estimate.family.yes_no:
        miss = float(np.average(np.where(predictions[0][usable] > 0.5, 1 - y, y), weights=w))
        wrong = miss, float(min(w @ y, w @ (1 - y)) / w.sum())
    plain_error = float(errors[2]) if len(errors) > 2 else None
    return LeaveOneOut(float(errors[1]), plain_error, float(errors[0]), int((~usable).sum()), wrong)


def _predicted(model: Model, rows: Chunk, hat: Hat, coefficients: Array) -> Array:
    """Each row's mean as the others predict it; in the other families, after one Newton step."""
    eta = rows.design.linear_predictor(coefficients)
    leverage = hat.leverage(model.problem(rows, coefficients), shrunk=True)
    slack = np.where(1 - leverage > SATURATED, 1 - leverage, np.nan)
    return model.family.mean(eta - model.family.working(rows.y, eta)[0] * leverage / slack)
