"""The report: one HTML page with everything in it, which asks the network for nothing."""

import base64
import html
import io
from importlib import resources

from matplotlib.figure import Figure

from amreg.model.model import Model
from amreg.model.rows import NoRows
from amreg.report import PlotKind, summary
from amreg.report.document import Part, escape_html, to_html
from amreg.report.plots import named_rows, plot
from amreg.report.story import story

_CAPTIONS = {
    "shrinkage": "An effect is what a column adds to those before it. The step line is the share "
    "of it that was kept.",
    "variance": "Where the pooled variance meets the noise line, the effects are no larger than "
    "noise and are removed.",
    "coefficients": "Shrunk beside least-squares coefficients. With correlated columns, "
    "shrinkage can also make one grow.",
    "residuals": "Look for a level band. A curve suggests a missing term, and a funnel unequal "
    "variances.",
    "observed": "Points near the line show that the fitted values match what was observed.",
    "qq": "Points near the line suggest normal errors, which prediction intervals assume.",
}
_LONG = 40


def page(model: Model) -> str:
    """The whole page."""
    title = f"Regression of {model.spec.response}"
    style = resources.files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    body = [
        f"<h1>{escape_html(title)}</h1>",
        _html(summary.facts(model)),
        "<h2>In brief</h2>",
        *(f"<p>{escape_html(paragraph)}</p>" for paragraph in story(model)),
        '<p class="alert">The fit gave warnings: see the end of this page.</p>'
        if model.record.warnings
        else "",
        _html(*summary.blocks(model, None)),
        _figures(model, "shrinkage", "variance") if model.estimate.directions.shrunk else "",
        _html(summary.coefficients(model, None), long=len(model.layout.order) > _LONG),
        _figures(model, "coefficients"),
        _html(summary.figures(model)),
        "<h2>Diagnostics</h2>",
        "<p>There are no residual plots, as this model does not hold its training rows.</p>"
        if isinstance(model.rows, NoRows)
        else _figures(model, "residuals", "qq" if model.gaussian else "observed"),
        _html(*summary.remarks(model)),
        "<footer>Made with amreg. The method is adaptive monotone shrinkage (Ma, Foster and "
        "Stine, 2014). It holds only if the order was chosen without looking at the response. "
        "For a causal claim about one coefficient, read the OLS columns.</footer>",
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


def _html(*parts: Part, long: bool = False) -> str:
    tag = "<section class=long>" if long else "<section>"
    return f"{tag}\n{to_html(parts, 'h2')}\n</section>" if parts else ""


def _figures(model: Model, *kinds: PlotKind) -> str:
    return f'<div class="figures">{"".join(_figure(model, kind) for kind in kinds)}</div>'


def _figure(model: Model, kind: PlotKind) -> str:
    height = max(3.8, 1.2 + 0.22 * named_rows(model, kind))
    figure, image = Figure(figsize=(5.4, height), layout="constrained"), io.BytesIO()
    ax = plot(model, kind, figure.add_subplot())
    figure.savefig(image, format="png", dpi=160, metadata={"Software": None})
    source = f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
    return (
        f'<figure><img src="{source}" alt="{html.escape(ax.get_title())}">'
        f"<figcaption>{_CAPTIONS[kind]}</figcaption></figure>"
    )
