"""What a family's figures are called in tables, plots and messages."""

from dataclasses import dataclass, replace
from typing import Literal


@dataclass(frozen=True)
class Labels:
    """The defaults suit a family that is fitted by reweighting. "{y}" stands for the response."""

    link_scale: str = "logs of the mean"  # what the coefficients are in; empty if in y's own units
    change: str = "the log of the mean"
    mean: str = "{y}"  # what a prediction is, in a sentence and on an axis
    mean_title: str = "{y}"
    residual: str = "Deviance residual"
    weighted_residual: str = "Deviance residual"
    explained: str = "deviance of"
    uncentred: str = "deviance of"  # the same, with no intercept
    brief: str = "{family} deviance {deviance:.5g}"
    # The fit without shrinkage: as a method, in a sentence, in a legend and over a column.
    method: str = "maximum likelihood"
    plain: str = "the unpenalised fit"
    plain_title: str = "Unpenalised"
    plain_short: str = "GLM"
    no_plain: str = (
        "There is no unpenalised fit: the columns separate the response, or are too many."
    )
    # The columns of glance(), before the counts. The summary shows those that have a title.
    figures: tuple[str, ...] = (
        "deviance",
        "null.deviance",
        "deviance.explained",
        "dispersion",
        "edf",
        "blocks",
        "ols.deviance",
        "ols.deviance.explained",
        "ols.dispersion",
    )
    about_figures: str = "The null deviance is {null}."
    about_plain: str = "GLM is the unpenalised fit."
    # The plots of the report, beside the response against its fit and about the errors' shape.
    residual_plots: tuple[Literal["residuals"], ...] = ("residuals",)
    error_plots: tuple[Literal["qq"], ...] = ()

    def with_groups(self, linear: bool) -> "Labels":
        """The same for a fit with group terms, whose unshrunk fit is lme4's."""
        short = "REML" if linear else "GLMM"
        return replace(
            self,
            method="a mixed model, by REML" if linear else "a mixed model",
            plain="the plain mixed model",
            plain_title="Plain mixed model",
            plain_short=short,
            no_plain="There is no mixed model without shrinkage: it has too many columns, they "
            "separate the response, or it did not converge.",
            about_plain=f"{short} is the mixed model that shrinks only the groups. The groups' "
            "effects count as explained.",
        )
