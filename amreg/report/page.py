"""The report: one HTML page with everything in it, which asks the network for nothing."""

import base64
import contextlib
import html
import io
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from importlib import resources

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from amreg.errors import AmregError, count
from amreg.files import PathLike, as_path, write_atomically
from amreg.model.model import Model
from amreg.model.rows import NoRows
from amreg.model.validation import leave_one_out
from amreg.model.views import diagnostics
from amreg.model.views.panels import panels
from amreg.report import PlotKind, story, summary, term_plots
from amreg.report.document import Part, escape_html, to_html
from amreg.report.plots import plot

_CAPTIONS = {
    "shrinkage": "An effect is what a column adds to those before it. The step line is the share "
    "of it that was kept, which does not say whether a term matters.",
    "variance": "Where the expected size meets the noise line, the effects are no larger than "
    "noise and are removed.",
    "autocorrelation": "Bars well outside the band mean that the intervals cannot be trusted.",
    "residuals": "Look for a level band. A curve suggests a missing term, and a funnel unequal "
    "variances.",
    "observed": "The nearer the points lie to the line, the better the fit matches the data.",
    "qq": "Points near the line suggest normal errors, which prediction intervals assume.",
}
_LONG = 40
_MOST_ROWS = 500


def write(model: Model, path: PathLike) -> None:
    if as_path(path).suffix.lower() in (".pdf", ".docx", ".md", ".tex"):
        raise AmregError(
            f"The report is HTML, so {str(path)!r} should end in .html. Print it from a "
            "browser for a PDF; summary() has to_markdown() and to_latex()."
        )
    write_atomically(path, page(model).encode("utf-8", "backslashreplace"))


def page(model: Model) -> str:
    """The whole page."""
    title = f"Regression of {model.spec.response}"
    style = resources.files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    has_rows = not isinstance(model.rows, NoRows)
    error = leave_one_out(model) if has_rows else None
    checks = diagnostics.row_checks(model)
    coefficients = summary.coefficients(model, _MOST_ROWS)
    body = [
        f"<h1>{escape_html(title)}</h1>",
        _html(summary.facts(model)),
        '<p class="alert">The fit gave warnings: see the end of this page.</p>'
        if model.record.warnings
        else "",
        "<h2>How well it predicts</h2>",
        _paragraph(story.overall(model), story.prediction(model, error) if error else ""),
        f"<p><small>{escape_html(story.caveats(model, error))}</small></p>" if error else "",
        _figures(model, "observed", *model.family.labels.residual_plots)
        if has_rows
        else "<p>There are no residual plots or errors, as this model holds no training rows.</p>",
        *_terms(model),
        _html(*coefficients, long=any(len(grid.rows) > _LONG for grid in coefficients)),
        "<h2>How it was shrunk</h2>",
        _paragraph(*story.shrinkage(model, error)),
        _shrinkage(model),
        _html(*summary.blocks(model, _MOST_ROWS)),
        _html(summary.figures(model, checks)),
        *_assumptions(model),
        _html(*summary.remarks(model, checks)),
        "<footer>Made with amreg. The method is adaptive monotone shrinkage (Ma, Foster and "
        "Stine, 2014) or its extension to curves and components. The order must have been chosen "
        "without looking at the response. To test one coefficient, use ols.tidy().</footer>",
    ]
    head = [
        '<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        '<link rel="icon" href="data:,">',
        f"<title>{html.escape(title)}</title>",
        f"<style>\n{style}</style>",
    ]
    lines = ["<!DOCTYPE html>", '<html lang="en">', "<head>", *head, "</head>", "<body>", *body]
    return "\n".join(filter(None, [*lines, "</body>", "</html>"])) + "\n"


def _paragraph(*sentences: str) -> str:
    return f"<p>{escape_html(' '.join(sentences).strip())}</p>"


def _terms(model: Model) -> Iterator[str]:
    found, left = panels(model, None, term_plots.MOST_PANELS)
    if not found:
        return
    yield "<h2>Which terms matter</h2>"
    yield from map(_paragraph, story.what_matters(model))
    grids = [replace(grid, title="") for grid in summary.term_grid(model, _LONG)]
    yield _html(*grids, *summary.group_grid(model, _LONG))
    yield "<h2>What each term does</h2>"
    more = f" It leaves out the {count(left, 'term')} of least importance." if left else ""
    yield _paragraph(
        "A curve or a level shows the change from the average, with the other predictors held "
        f"fixed. Bands and bars are 95% intervals, and may run off a plot.{more}"
    )
    images = (_image(partial(term_plots.draw, model, p), 4.6, term_plots.height(p)) for p in found)
    yield f'<div class="figures panels">{"".join(f"<figure>{i}</figure>" for i in images)}</div>'


def _shrinkage(model: Model) -> str:
    if model.estimate.unfound:
        return _paragraph(
            'The text was fitted without finding its components. plot("shrinkage") finds and '
            "draws them."
        )
    return _figures(model, "shrinkage", "variance") if model.estimate.directions.shrunk else ""


def _assumptions(model: Model) -> Iterator[str]:
    kinds: list[PlotKind] = [*model.family.labels.error_plots]
    if model.spec.lagged_columns:
        with contextlib.suppress(AmregError):  # lags that differ in their by= make no series
            diagnostics.autocorrelation(model)
            kinds.append("autocorrelation")
    if kinds and not isinstance(model.rows, NoRows):
        yield "<h2>What the intervals assume</h2>"
        yield _figures(model, *kinds)


def _html(*parts: Part, long: bool = False) -> str:
    tag = "<section class=long>" if long else "<section>"
    return f"{tag}\n{to_html(parts, 'h2')}\n</section>" if parts else ""


def _figures(model: Model, *kinds: PlotKind) -> str:
    return f'<div class="figures">{"".join(_figure(model, kind) for kind in kinds)}</div>'


def _figure(model: Model, kind: PlotKind) -> str:
    image = _image(partial(plot, model, kind), 5.4, 3.8)
    return f"<figure>{image}<figcaption>{_CAPTIONS[kind]}</figcaption></figure>"


def _image(draw: Callable[[Axes], object], width: float, height: float) -> str:
    figure = Figure(figsize=(width, height), layout="constrained")
    image = io.BytesIO()
    draw(ax := figure.add_subplot())
    figure.savefig(image, format="png", dpi=160, metadata={"Software": None})
    source = f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
    return f'<img src="{source}" alt="{html.escape(ax.get_title())}">'
