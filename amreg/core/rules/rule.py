"""What the rest of the package may know of a rule."""

from dataclasses import dataclass
from typing import Literal

RuleName = Literal["mmle", "loo", "decay"]


@dataclass(frozen=True)
class Rule:
    """The defaults are those of the paper's rule."""

    name: RuleName
    title: str
    # Each term has a chain of its own, so columns may depend on each other and outnumber the rows.
    # Otherwise one chain of orthonormal directions runs through them all.
    own_chains: bool = False
    needs_rows: bool = False  # the triangle is not enough
    minds_leverage: bool = False  # uneven leverage can mislead it
    effects_label: str = "Least squares"
    risk_label: str = "Estimated risk per effect"
    about_order: str = ""  # what follows the order in the summary
    if_term_lost: str = (
        'Move such a term earlier in order=, name it in unshrunk=, or try method="decay".'
    )


MMLE = Rule("mmle", "monotone shrinkage by marginal likelihood", minds_leverage=True)
LOO = Rule(
    "loo",
    "monotone shrinkage by leave-one-out error",
    needs_rows=True,
    risk_label="Estimated risk per effect (approx.)",
)
DECAY = Rule(
    "decay",
    "shrinkage that grows smoothly within each term",
    own_chains=True,
    effects_label="Before shrinkage",
    about_order=" (a leaning, which the data can overrule)",
    if_term_lost="Its signal probably lies late within the term. Give a curve a larger k, give a "
    "telling lag or column a term of its own, or name the term in unshrunk=.",
)
RULES: dict[str, Rule] = {rule.name: rule for rule in (MMLE, LOO, DECAY)}
