"""An estimate as a model file holds it. These keys are the format, whatever the classes' fields.

Reading raises ValueError unless every array has the shape and the range that the others imply.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar, cast

import numpy as np
from scipy.sparse import csr_array

from amreg.core.chains.basis import Aliases, Basis, LeastSquares
from amreg.core.chains.layout import Chain, Coordinates
from amreg.core.chains.products import Cosines, Inputs, Products, Waves
from amreg.core.estimate import RULES, Directions, Estimate, Groups, Plain
from amreg.core.families import FAMILIES
from amreg.core.inference.covariance import Covariance, Hat
from amreg.core.inference.parts import Draws, ErrorPart, Levels
from amreg.core.linalg.matrix import Array, Grouping
from amreg.core.linalg.pca import PCA, Components
from amreg.design.spec import Spec
from amreg.storage.archive import Tree

_Stored = tuple[Basis, Draws | None]
Item = TypeVar("Item")


def write(estimate: Estimate) -> Tree:
    """The keys "estimate", "bases" and "chains". The first names the others by their positions."""
    bases: list[_Stored] = []
    chains: list[Chain] = []
    covariance = estimate.covariance
    hat = estimate.hat
    plain = estimate.plain
    directions = estimate.directions
    out = {
        "rule": estimate.rule.name,
        "family": estimate.family.name,
        "theta": estimate.family.theta,
        "plain": plain and {"theta": plain.family.theta, "total": plain.total},
        "converged": estimate.converged,
        "n": estimate.n,
        "rank": estimate.rank,
        "sigma2": estimate.sigma2,
        "sigma2_known": estimate.sigma2_known,
        "rss": estimate.rss,
        "total": estimate.total,
        "risk": estimate.risk,
        "pearson": estimate.pearson,
        "coefficients": estimate.coefficients,
        "parts": estimate.parts,
        "means": estimate.means,
        "deviance_falls": estimate.deviance_falls,
        "aliases": _aliases(estimate.aliases),
        "components": [_components(found) for found in estimate.components],
        "ols": _least_squares(estimate.ols, bases),
        "linearised": _least_squares(estimate.linearised, bases),
        "directions": {
            "column": directions.column,
            "term": directions.term,
            "position": directions.position,
            "step": directions.step,
            "block": directions.block,
            "effect": directions.effect,
            "prior_variance": directions.prior_variance,
            "factor": directions.factor,
        },
        "hat": hat
        and {
            "basis": _place_basis(hat.basis, hat.parts, bases),
            "weights": hat.weights,
            "trace": hat.trace,
        },
        "covariance": covariance
        and {
            "basis": _place_basis(covariance.basis, covariance.integrated, bases),
            "sd": covariance.sd,
            "left_out_sd": covariance.left_out_sd,
            "noise": covariance.noise,
            "df": covariance.df,
        },
    }
    listed = [_basis(*stored, chains) for stored in bases]
    return {"estimate": out, "bases": listed, "chains": [_chain(chain) for chain in chains]}


def _place(item: Item, items: list[Item]) -> int:
    """The position of this very object in a list, to which it is added if need be."""
    if not any(item is other for other in items):
        items.append(item)
    return [item is other for other in items].index(True)


def _place_basis(basis: Basis, parts: Sequence[ErrorPart], bases: list[_Stored]) -> int:
    draws = next((part for part in parts if isinstance(part, Draws)), None)
    for at, (other, its_draws) in enumerate(bases):
        if other is basis and its_draws is draws:
            return at
    bases.append((basis, draws))
    return len(bases) - 1


def _aliases(aliases: Aliases) -> Tree:
    return {
        "columns": aliases.columns,
        "support": aliases.support,
        "relation": aliases.relation,
        "floor": aliases.floor,
    }


def _components(found: Components) -> Tree:
    return {
        "term": found.term,
        "columns": found.columns,
        "request": {"k": found.request.k, "scale": found.request.scale},
        "singular": found.singular,
        "spread": found.spread,
        "projection": found.projection,
        "left_out": found.left_out,
        "unfound": found.unfound,
    }


def _least_squares(ols: LeastSquares | None, bases: list[_Stored]) -> Tree | None:
    if ols is None:
        return None
    return {
        "basis": _place_basis(ols.basis, (), bases),
        "aliases": _aliases(ols.aliases) | {"involved": ols.aliases.involved},
        "effects": ols.effects,
        "steps": ols.steps,
        "rss": ols.rss,
        "n": ols.n,
        "deviance": ols.deviance,
        "dispersion": ols.dispersion,
    }


def _basis(basis: Basis, draws: Draws | None, chains: list[Chain]) -> Tree:
    coordinates = basis.coordinates
    return {
        "column": coordinates.column,
        "chain": coordinates.chain,
        "step": coordinates.steps,
        "chains": [_place(chain, chains) for chain in coordinates.chains],
        "first": coordinates.first_chain,
        "kept": basis.kept,
        "r": basis.r,
        "carried": coordinates.carried,
        "draws": draws and _draws(draws),
    }


def _draws(draws: Draws) -> Tree:
    unit, steps = draws.stored
    return {
        "columns": draws.columns,
        "unshrunk": draws.unshrunk,
        "projection": draws.projection,
        "unit": unit,
        "steps": steps,
    }


def _chain(chain: Chain) -> Tree:
    return {
        "term": chain.term,
        "columns": chain.columns,
        "loadings": chain.loadings,
        "step": chain.inner_step,
        "depth": chain.depth,
    }


def require(sound: object) -> None:
    if not sound:
        raise ValueError("its parts do not agree with each other")


def numbers(values: Array, *shape: int, finite: bool = True) -> Array:
    """An array that must have this shape."""
    require(values.shape == shape and values.dtype.kind in "fiub")
    require(not finite or np.isfinite(values).all())
    return values


def positions(values: Array, below: float, size: int | None = None, least: int = 0) -> Array:
    """A vector of whole numbers that must lie in this range, and have any given size."""
    require(values.ndim == 1 and size in (None, len(values)) and values.dtype.kind in "iu")
    require(((values >= least) & (values < below)).all())
    return values


def _size(value: float) -> float:
    require(0 <= value < np.inf)
    return value


@dataclass
class Reader:
    """Reads what `write` wrote, for a design of so many columns and terms."""

    width: int
    terms: int
    components: dict[int, Components] = field(default_factory=dict)  # by term
    bases: list[Basis] = field(default_factory=list)
    draws: list[tuple[Draws, ...]] = field(default_factory=list)

    def read(self, tree: Tree) -> Estimate:
        part = tree["estimate"]
        self.components = {found["term"]: self._components(found) for found in part["components"]}
        chains = [self._chain(chain) for chain in tree["chains"]]
        self.bases = [self._basis(basis, chains) for basis in tree["bases"]]
        self.draws = [(self._draws(b["draws"]),) if b.get("draws") else () for b in tree["bases"]]
        directions = self._directions(part["directions"])
        require((part["covariance"] is None) == (part["hat"] is None))
        family = FAMILIES[part["family"]]
        plain = None
        if family.theta:
            family = family.with_theta(_size(part["theta"]))
        if own := part.get("plain"):
            plain = Plain(family.with_theta(_size(own["theta"])), float(own["total"]))
        return Estimate(
            rule=RULES[part["rule"]],
            family=family,
            plain=plain,
            converged=bool(part["converged"]),
            n=int(part["n"]),
            rank=int(part["rank"]),
            sigma2=_size(part["sigma2"]),
            sigma2_known=bool(part["sigma2_known"]),
            rss=_size(part["rss"]),
            total=float(part["total"]),
            risk=float(part["risk"]),
            pearson=part["pearson"] and float(part["pearson"]),
            coefficients=numbers(part["coefficients"], self.width),
            means=None if part["means"] is None else numbers(part["means"], self.width),
            parts=self._by_term(part["parts"]),
            deviance_falls=self._by_term(part["deviance_falls"]),
            aliases=self._aliases(part["aliases"]),
            components=tuple(self.components.values()),
            ols=part["ols"] and self._least_squares(part["ols"]),
            linearised=part["linearised"] and self._least_squares(part["linearised"]),
            directions=directions,
            hat=part["hat"] and self._hat(part["hat"], len(directions.factor)),
            covariance=part["covariance"] and self._covariance(part["covariance"]),
        )

    def _by_term(self, values: Array | None) -> Array | None:
        return None if values is None else numbers(values, self.terms, finite=False)

    def _directions(self, part: Tree) -> Directions:
        size = len(part["factor"])
        require(((part["factor"] >= 0) & (part["factor"] <= 1)).all())
        return Directions(
            column=positions(part["column"], self.width, size, -1),
            term=positions(part["term"], max(self.terms, 1), size, -1),
            position=positions(part["position"], np.inf, size),
            step=positions(part["step"], size + 1, size),
            block=positions(part["block"], size + 1, size),
            effect=numbers(part["effect"], size, finite=False),
            prior_variance=numbers(part["prior_variance"], size, finite=False),
            factor=numbers(part["factor"], size),
        )

    def _aliases(self, part: Tree, basis: Basis | None = None) -> Aliases:
        columns = positions(part["columns"], self.width)
        support = positions(part["support"], self.width)
        involved = np.zeros((0, 0), dtype=bool)  # which only the tests of least squares need
        if basis is not None:
            involved = numbers(
                part["involved"], basis.rank, len(basis.coordinates.steps) - basis.rank
            )
        relation = numbers(part["relation"], len(support), len(columns), finite=False)
        return Aliases(columns, support, relation, numbers(part["floor"], len(columns)), involved)

    def _components(self, part: Tree) -> Components:
        columns = positions(part["columns"], self.width)
        require(-1 <= part["term"] < self.terms)
        return Components(
            term=part["term"],
            columns=columns,
            request=PCA(part["request"]["k"], part["request"]["scale"]),
            singular=numbers(part["singular"], len(part["singular"])),
            spread=numbers(part["spread"], len(columns)),
            projection=numbers(part["projection"], len(part["projection"]), len(columns)),
            left_out=float(part["left_out"]),
            unfound=bool(part.get("unfound")),
        )

    def _chain(self, part: Tree) -> Chain:
        columns = positions(part["columns"], self.width)
        step = positions(part["step"], np.inf)
        found = self.components.get(part["term"])
        require(found is None or len(found.singular) == len(step))
        require(found is None or np.array_equal(found.columns, columns))
        loadings = numbers(part["loadings"], len(columns), len(step))
        depth = numbers(part["depth"], len(step))
        return Chain(part["term"], columns, loadings, step, depth, found)

    def _basis(self, part: Tree, every: list[Chain]) -> Basis:
        chains = tuple(every[at] for at in part["chains"])
        step = positions(part["step"], np.inf)
        column = positions(part["column"], self.width, len(step), -1)
        chain = positions(part["chain"], len(chains), len(step), -1)
        require(np.array_equal(column < 0, chain >= 0))
        sizes = np.bincount(chain + 1, minlength=len(chains) + 1)[1:]
        require(sizes.tolist() == [len(own.inner_step) for own in chains])
        projections = (own.components.projection for own in chains if own.components)
        require(all(len(projection) == np.count_nonzero(step == 0) for projection in projections))
        coordinates = Coordinates(self.width, column, chain, step, chains, part["first"])
        if part.get("carried") is not None:
            carried = numbers(part["carried"], self.width, len(step))
            coordinates = replace(coordinates, carried=carried)
        kept = positions(part["kept"], len(step))
        r = numbers(part["r"], len(kept), len(kept), finite=False)
        return Basis(coordinates, kept, r)

    def _draws(self, part: Tree) -> Draws:
        columns = positions(part["columns"], self.width)
        unshrunk = positions(part["unshrunk"], self.width)
        projection = numbers(part["projection"], len(unshrunk), len(columns))
        unit = numbers(part["unit"], len(columns))
        steps = numbers(part["steps"], len(columns), part["steps"].shape[-1])
        return Draws(columns, unshrunk, projection, lambda: (unit, steps))

    def _least_squares(self, part: Tree) -> LeastSquares:
        basis = self.bases[part["basis"]]
        return LeastSquares(
            basis=basis,
            aliases=self._aliases(part["aliases"], basis),
            effects=numbers(part["effects"], basis.rank),
            steps=positions(part["steps"], basis.rank + 1, basis.rank),
            rss=_size(part["rss"]),
            n=int(part["n"]),
            deviance=part["deviance"],
            dispersion=part["dispersion"],
        )

    def _hat(self, part: Tree, directions: int) -> Hat:
        basis = self.bases[part["basis"]]
        draws = self.draws[part["basis"]]
        require(basis.rank == directions or draws)
        return Hat(basis, numbers(part["weights"], basis.rank), _size(part["trace"]), draws)

    def _covariance(self, part: Tree) -> Covariance:
        basis = self.bases[part["basis"]]
        sd = numbers(part["sd"], basis.rank, finite=False)
        left_out = numbers(part["left_out_sd"], len(basis.coordinates.chains), finite=False)
        return Covariance(
            basis, sd, left_out, float(part["noise"]), float(part["df"]), self.draws[part["basis"]]
        )


def write_groups(estimate: Estimate) -> Tree:
    found = estimate.groups
    assert found is not None
    levels = None if estimate.hat is None else cast(Levels, estimate.hat.parts[0])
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


def read_groups(part: Tree, estimate: Estimate, spec: Spec) -> Estimate:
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
        replace(basis, slopes=slopes) for basis in (estimate.hat.basis, estimate.covariance.basis)
    )
    return replace(
        estimate,
        groups=groups,
        hat=replace(estimate.hat, basis=hat, parts=(levels,)),
        covariance=replace(estimate.covariance, basis=covariance, integrated=(levels,)),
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


def write_products(products: Products) -> Tree:
    return {
        "waves": list(map(_write_waves, products.waves)),
        "left": products.left,
        "right": products.right,
    }


def _write_waves(waves: Waves) -> Tree:
    cosines = waves.cosines
    return {
        "term": waves.term,
        "columns": waves.inputs.columns,
        "matrix": waves.inputs.matrix,
        "shift": waves.inputs.shift,
        "depth": waves.depth,
        "bent": waves.bent,
        "cosines": cosines
        and {"points": cosines.points, "shares": cosines.shares, "means": cosines.means},
    }


def read_products(part: Tree, width: int, terms: int) -> Products:
    """For a design that has so many columns and terms without them."""
    waves = tuple(_read_waves(own, width, terms) for own in part["waves"])
    count = sum(len(own.depth) for own in waves)
    left = positions(part["left"], count)
    return Products(waves, left, positions(part["right"], count, len(left)))


def _read_waves(part: Tree, width: int, terms: int) -> Waves:
    require(-1 <= part["term"] < terms)
    columns = positions(part["columns"], width)
    depth = numbers(part["depth"], len(part["depth"]))
    cosines = part["cosines"]
    size = 1 if cosines else len(depth)
    inputs = Inputs(
        columns, numbers(part["matrix"], len(columns), size), numbers(part["shift"], size)
    )
    if cosines:
        points = numbers(cosines["points"], len(cosines["shares"]))
        require((np.diff(points) > 0).all())
        cosines = Cosines(points, cosines["shares"], numbers(cosines["means"], len(depth)))
    return Waves(part["term"], inputs, depth, cosines, bool(part["bent"]))
