"""A fit in a few plain sentences, for a reader who does not know the method."""

from collections.abc import Iterator

from amreg.errors import count, listing, percent
from amreg.model.model import Model
from amreg.model.tables.terms import pooled_components, term_table
from amreg.model.validation import LeaveOneOut
from amreg.model.views.diagnostics import order_test
from amreg.report.document import number

# Errors within this share of each other are called the same.
_SAME = 0.005


def overall(model: Model) -> str:
    """How much of the response the fit accounts for."""
    estimate = model.estimate
    response = model.spec.response
    if not estimate.total:
        return f"{response} does not vary, so there is nothing to explain."
    labels = model.labels
    about = labels.explained if model.spec.columns.intercept else labels.uncentred
    if (auc := model.record.auc) is not None:
        response += f", and its AUC is {auc:.3f}"
    lost = f" It leaves out {count(model.record.dropped, 'incomplete row')}."
    return (
        f"On the {count(estimate.n, 'row')} that it was fitted to, the model accounts for "
        f"{percent(estimate.r_squared(estimate.rss))} of the "
        f"{about} {response}."
        f"{lost if model.record.dropped else ''}"
    )


def what_matters(model: Model) -> Iterator[str]:
    """Which terms the data supports, by their tests and not by their factors."""
    table = term_table(model).sort_values("importance", ascending=False, kind="stable")
    if not len(table):
        return
    if pooled_components(model) and len(table) > 12:
        yield "The columns are shrunk together, so no single one can be judged on its own."
        return
    # Among many terms, some would pass a test at 5% by luck.
    p = table["p.value"]
    bar = 0.05 / max(table["p.value"].count(), 1)
    pair = table.index.to_series() >= model.spec.columns.written
    untested = "have not been tested" if model.estimate.ols_unfound else "have no valid test"
    groups = {
        "These clearly add to the other terms, the most important first": p <= bar,
        "The evidence for these is weak, and could be luck": (p > bar) & (p <= 0.05),
        "There is no evidence that these add anything to the other terms": p > 0.05,
        f"These {untested}, and are listed by importance": p.isna() & ~pair,
        "These are the most important pairs, which have no test": pair,
    }
    for words, members in groups.items():
        if members.any():
            yield f"{words}: {listing(table['term'][members], 8, quote=False)}."


def prediction(model: Model, found: LeaveOneOut) -> str:
    """The leave-one-out error, beside that of least squares."""
    unit = model.labels.mean.format(y=model.spec.response)
    beside = (
        ""
        if found.plain is None
        else f", against {number(found.plain, 3)} for {model.labels.plain}"
    )
    text = (
        f"The leave-one-out error of {unit} is {number(found.shrunk, 3)} (root mean "
        f"square){beside}. Guessing the mean gives {number(found.mean, 3)}."
    )
    if found.wrong:
        text += (
            f" At a threshold of one half, {percent(found.wrong[0])} are misclassified, against "
            f"{percent(found.wrong[1])} by always guessing the commoner class."
        )
    return text


def caveats(model: Model, found: LeaveOneOut) -> str:
    """What that error ignores."""
    text = (
        "Each row is predicted from the others by a formula, without refitting. That ignores that "
        "the amounts of shrinkage, and any knots or components, were learnt from all the rows, so "
        "it is somewhat hopeful. amreg.compare refits on each fold."
    )
    if model.spec.lagged_columns:
        text += " It is an error one step ahead, with later rows in the fit."
    if model.estimate.groups:
        text += " It is for a new row of a known group; compare(groups=) gives it for a new group."
    if found.skipped:
        text += f" It skips {count(found.skipped, 'row')} that no others can predict."
    return text


def shrinkage(model: Model, found: LeaveOneOut | None) -> Iterator[str]:
    """Whether shrinking changed anything, and only then whether the order had a part in that."""
    estimate = model.estimate
    if not estimate.directions.shrunk:
        yield f"No term is shrunk, so this is {model.labels.plain}."
        return
    size = len(estimate.directions.factor) if model.spec.products else estimate.rank
    edf = float(estimate.directions.factor.sum())  # which leaves out any groups
    if size - edf < 0.05 * estimate.directions.shrunk:
        yield f"Almost nothing is shrunk, so the fit is practically {model.labels.plain}."
        return
    yield f"Shrinkage leaves {edf:,.1f} effective parameters of {size:,}."
    if found is None or not found.plain:
        return
    gain = 1 - found.shrunk / found.plain
    if gain <= _SAME:
        yield (
            "That makes little difference to the error."
            if gain > -_SAME
            else "That does not lower the error here."
        )
        return
    yield f"That lowers the leave-one-out error by {gain:.1%}."
    if not estimate.rule.own_chains and estimate.directions.step.max() > 1:
        if order_test(model, 1999, 0).pvalue <= 0.05:
            yield "Earlier terms add more than later ones on the whole, as the order supposes."
        else:
            yield "There is no clear sign that the order did better than a random one would."
