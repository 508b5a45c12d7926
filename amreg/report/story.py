"""A fit in a few plain sentences, for a reader who does not know the method."""

from collections.abc import Iterator

from amreg.errors import count, listing, percent
from amreg.model import tables
from amreg.model.diagnostics import order_test
from amreg.model.model import Model

_GROUPS = (
    ("Kept almost whole", 0.9, 2.0),
    ("Partly shrunk", 1e-300, 0.9),
    ("Removed as noise", 0.0, 1e-300),
)


def story(model: Model) -> list[str]:
    """Paragraphs on how well the model fits, what it kept, and whether the order helped."""
    return [_overall(model), " ".join(_kept(model)), *_order(model)]


def _overall(model: Model) -> str:
    row, response = tables.glance(model).iloc[0], model.spec.response
    if not model.gaussian:
        return (
            f"On the {count(int(row['nobs']), 'row')} that it was fitted to, the model explains "
            f"{percent(row['deviance.explained'])} of the deviance of {response}."
        )
    if row.isna()["r.squared"]:
        return f"{response} does not vary, so there is nothing to explain."
    about = "variation in" if model.spec.columns.intercept else "uncentred sum of squares of"
    lost = f" It leaves out {count(model.record.dropped, 'incomplete row')}."
    unit = " at weight 1" if model.record.weighted else ""
    return (
        f"On the {count(int(row['nobs']), 'row')} that it was fitted to, the model accounts for "
        f"{percent(row['r.squared'])} of the {about} {response}. "
        "The noise has a standard deviation of about "
        f"{row['sigma']:.3g}{unit}. The fit uses "
        f"{row['edf']:,.1f} effective parameters, where least squares uses {int(row['rank']):,}."
        f"{lost if model.record.dropped else ''}"
    )


def _kept(model: Model) -> Iterator[str]:
    blocks = list(zip(tables.block_members(model), tables.blocks(model)["factor"], strict=True))
    if not blocks:
        yield "No term is shrunk, so this is ordinary least squares."
        return
    if model.estimate.rule != "decay":
        yield "Each column is judged by what it adds to those before it."
    for words, low, high in _GROUPS:
        if names := [name for members, c in blocks if low <= c < high for name in members]:
            many = f"{len(names):,} of them, from {names[0]} to {names[-1]}"
            yield f"{words}: {listing(names, quote=False) if len(names) <= 6 else many}."


def _order(model: Model) -> Iterator[str]:
    ols = model.estimate.ols
    steps = len(ols.sizes) if ols and model.estimate.rule != "decay" else 0
    if steps < 2:
        return
    test = order_test(model, 1999, 0)
    p = "p < 0.001" if test.pvalue < 0.001 else f"p = {test.pvalue:.2g}"
    if test.pvalue <= 0.05:
        yield (
            "The order helped on the whole: the effects fade along it more than they would if "
            f"shuffled ({p}). That does not show that every term is well placed."
        )
    else:
        few = " With so few steps the test has little power." if steps < 8 else ""
        yield f"There is no clear sign that the order did better than a random one ({p}).{few}"
