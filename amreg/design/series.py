"""A table as series in time: which series each row belongs to, and at which period."""

from amreg.data.table import Table
from amreg.design.formula_spec import PANEL, FormulaSpec
from amreg.errors import AmregError
from amreg.formula.functions.lags import lacking_by
from amreg.formula.parser import Node
from amreg.formula.timeline import Places, Timeline, group_codes


def grouping_of(spec: FormulaSpec) -> Node | None:
    """What tells the series apart: the by= that all the formula's lags share, or else a group."""
    if PANEL in spec.state:
        return spec.formula.variables[str(spec.state[PANEL])]
    found = [call.argument("by", 2) for call in spec.formula.lag_calls]
    found = [by if by is not None and by.columns else None for by in found]
    if len({by and by.key for by in found}) > 1:
        raise AmregError(
            lacking_by(spec.formula.lag_calls)
            or "The formula's lags differ in their by=. Give them all the same one."
        )
    return next(iter(found), None)


def series_of(spec: FormulaSpec, table: Table) -> tuple[Places, Timeline]:
    """The place of each of a table's rows."""
    by = grouping_of(spec)
    evaluator = spec.evaluator(table, by.columns if by else [])
    groups = group_codes(None if by is None else evaluator.unfilled.value(by), table.n)
    return evaluator.timeline.places(groups), evaluator.timeline
