"""The group terms of an estimate, as a model file holds them."""

from dataclasses import replace

from scipy.sparse import csr_array

from amreg.core.estimate import Estimate, Groups
from amreg.core.groups.levels import Levels
from amreg.core.matrix import Array, Grouping
from amreg.design.spec import Spec
from amreg.model.storage.archive import Tree
from amreg.model.storage.schema import numbers, positions


def write(estimate: Estimate) -> Tree:
    found = estimate.groups
    assert found is not None
    levels = None if estimate.hat is None else estimate.hat.basis.levels
    return {
        "effects": found.effects,
        "errors": found.errors,
        "spreads": found.spreads,
        "edf": found.edf,
        "singular": found.singular,
        "column_df": found.column_df,
        "term_df": found.term_df,
        "slopes": estimate.hat and estimate.hat.basis.slopes,
        "levels": levels and _write_levels(levels),
    }


def _write_levels(levels: Levels) -> Tree:
    lean = levels.lean.tocoo()
    return {
        "spreads": levels.spreads,
        "first": levels.first,
        "lean": {"rows": lean.row, "columns": lean.col, "values": lean.data},
        "others": levels.others,
        "log_det": levels.log_det,
    }


def read(part: Tree, estimate: Estimate, spec: Spec) -> Estimate:
    """An estimate that was read without its groups, with them."""
    groupings = tuple(group.grouping for group in spec.groups)
    size = sum(grouping.effects for grouping in groupings)
    groups = Groups(
        effects=numbers(part["effects"], size),
        errors=numbers(part["errors"], size),
        spreads=_spreads(part, groupings),
        edf=numbers(part["edf"], len(groupings)),
        singular=numbers(part["singular"], len(groupings)),
        column_df=numbers(part["column_df"], len(spec.columns.names), finite=False),
        term_df=numbers(part["term_df"], len(spec.columns.terms), finite=False),
    )
    if estimate.hat is None or estimate.covariance is None:
        return replace(estimate, groups=groups)
    levels = _read_levels(part["levels"], groupings)
    slopes = numbers(part["slopes"], size, estimate.hat.basis.coordinates.size)
    hat, covariance = (
        replace(basis, levels=levels, slopes=slopes)
        for basis in (estimate.hat.basis, estimate.covariance.basis)
    )
    return replace(
        estimate,
        groups=groups,
        hat=replace(estimate.hat, basis=hat),
        covariance=replace(estimate.covariance, basis=covariance),
    )


def _spreads(part: Tree, groupings: tuple[Grouping, ...]) -> tuple[Array, ...]:
    pairs = zip(part["spreads"], groupings, strict=True)
    return tuple(numbers(spread, grouping.width, grouping.width) for spread, grouping in pairs)


def _read_levels(part: Tree, groupings: tuple[Grouping, ...]) -> Levels:
    first = groupings[0]
    rest = sum(grouping.effects for grouping in groupings[1:])
    rows = positions(part["lean"]["rows"], first.effects)
    columns = positions(part["lean"]["columns"], rest, len(rows))
    values = numbers(part["lean"]["values"], len(rows))
    return Levels(
        groupings,
        _spreads(part, groupings),
        numbers(part["first"], first.levels, first.width, first.width),
        csr_array((values, (rows, columns)), shape=(first.effects, rest)),
        numbers(part["others"], rest, rest),
        float(part["log_det"]),
    )
