"""The sequence-model experiments of the paper's Section 5.1."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from amreg.core import monotone
from amreg.core.linalg.matrix import Array
from amreg.errors import AmregError, check_choice, check_count, check_seed
from amreg.report.document import Grid, number
from amreg.report.summary import Summary
from amreg.studies import rivals

if TYPE_CHECKING:
    from matplotlib.axes import Axes


Scenario = Literal["decaying", "constant", "sparse", "increasing"]


def _fading(rng: np.random.Generator, scale: float, p: int) -> Array:
    return np.sort(scale * rng.chisquare(1, p))[::-1]


_SCENARIOS: dict[str, Callable[[np.random.Generator, int], Array]] = {
    "decaying": lambda rng, p: _fading(rng, 2, p),
    "constant": lambda rng, p: np.full(p, 2.0),
    "sparse": lambda rng, p: np.append(_fading(rng, 4, -(-p // 10)), np.zeros(p + -p // 10)),
    "increasing": lambda rng, p: _fading(rng, 2, p)[::-1],
}
_RULES: dict[str, rivals.Rule] = {
    "PAV": lambda z, sigma2, sizes: monotone.shrink(z, sigma2).estimate,
    "ridge (SURE)": rivals.ridge_sure,
    **{name: rule for name, rule in rivals.RULES.items() if rule is not rivals.least_squares},
}


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """The result of `amreg.simulate`.

    Attributes
    ----------
    scenario : str
    prior_variance : ndarray
        The variances that the coefficients were drawn with.
    losses : DataFrame
        The mean squared error of the oracle and of each rule, a row for each repetition.
    """

    scenario: str
    prior_variance: Array
    losses: pd.DataFrame

    @property
    def table(self) -> pd.DataFrame:
        """A row for each rule: its ``risk`` (mean loss) and the standard error ``se`` of that."""
        return pd.DataFrame({"risk": self.losses.mean(), "se": self.losses.sem()}).rename_axis(
            "rule"
        )

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Box plots of the losses over a line at the oracle's exact risk, as in the paper."""
        from amreg.report.study_plots import simulation

        oracle = float(np.mean(self.prior_variance / (1 + self.prior_variance)))
        return simulation(self.losses.drop(columns="oracle"), oracle, self._title(), ax)

    def _title(self) -> str:
        reps = len(self.losses)
        p = len(self.prior_variance)
        return f"{self.scenario.capitalize()} variances, p = {p:,}, {reps:,} repetitions"

    def _summary(self) -> Summary:
        rows = [
            [name, number(risk, 3), number(se, 2)] for name, risk, se in self.table.itertuples()
        ]
        return Summary([Grid(self._title(), ["", "Risk", "SE"], rows)])

    def __repr__(self) -> str:
        return repr(self._summary())

    def _repr_html_(self) -> str:
        return self._summary().to_html()


def simulate(
    scenario: Scenario | ArrayLike, *, p: int = 100, reps: int = 400, seed: int | None = None
) -> Simulation:
    """Compare the estimator with its rivals on normal means, with σ² = 1 known.

    The prior variances are drawn once. Each repetition then draws the means from them, adds
    noise, and scores every rule on the same draw.

    Parameters
    ----------
    scenario : {"decaying", "constant", "sparse", "increasing"} or array_like
        One of the paper's scenarios, or your own prior variances.
    p : int
        The number of means in a named scenario.
    reps : int
        The number of repetitions.
    seed : int, optional
        Fixes all the draws.

    Returns
    -------
    Simulation
        With ``table``, ``losses`` and ``plot()``.

    Examples
    --------
    >>> import amreg
    >>> amreg.simulate("decaying", seed=1).table["risk"].nsmallest(2).index.tolist()
    ['oracle', 'PAV']
    """
    p = check_count("p", p)
    reps = check_count("reps", reps)
    rng = np.random.default_rng(check_seed(seed))
    if isinstance(scenario, str):
        check_choice("scenario", scenario, list(_SCENARIOS))
        variance = _SCENARIOS[scenario](rng, p)
    else:
        variance = monotone.check_sequence("scenario", scenario).copy()
        scenario = "given"
        if variance.min() < 0:
            raise AmregError(f"A prior variance is {variance.min():g}. Give 0 or more.")
    sizes = np.ones(len(variance), dtype=np.intp)
    losses = []
    for _ in range(reps):
        beta = np.sqrt(variance) * rng.standard_normal(len(variance))
        z = beta + rng.standard_normal(len(variance))
        estimates = [z * variance / (1 + variance), *(f(z, 1.0, sizes) for f in _RULES.values())]
        losses.append([np.mean((estimate - beta) ** 2) for estimate in estimates])
    return Simulation(scenario, variance, pd.DataFrame(losses, columns=["oracle", *_RULES]))
