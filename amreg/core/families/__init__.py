"""The kinds of response, how family= spells each, and what to use for those that amreg lacks."""

import re
from typing import Literal

from amreg.core.families.binomial import Binomial, QuasiBinomial
from amreg.core.families.counts import NegativeBinomial, Poisson, QuasiPoisson
from amreg.core.families.family import Family
from amreg.core.families.gamma import Gamma
from amreg.core.families.gaussian import Gaussian
from amreg.core.families.tweedie import Tweedie
from amreg.errors import AmregError, listing, nearest

FamilyName = Literal[
    "gaussian", "binomial", "quasibinomial", "poisson", "quasipoisson", "negbinomial", "gamma",
    "tweedie"
]  # fmt: skip
GAUSSIAN = Gaussian()
_OTHERS = Binomial(), QuasiBinomial(), Poisson(), QuasiPoisson(), NegativeBinomial(), Gamma()
FAMILIES: dict[str, Family] = {family.name: family for family in (GAUSSIAN, *_OTHERS, Tweedie())}


_CALL = re.compile(r"\s*([\w. -]+?)\s*(?:\((.*)\))?\s*")
_SAME = {
    **dict.fromkeys(["nb", "negbin", "negativebinomial", "nbinom2"], "negbinomial"),
    "normal": "gaussian",
    "tw": "tweedie",
}
_QUASI = {"mu": "quasipoisson", "mu^2": "gamma", "mu(1-mu)": "quasibinomial"}
ORDINAL = (
    "For ordered classes use statsmodels' OrderedModel, or fit one cut at a time, as in "
    'I(y >= 3) ~ x with family="binomial".'
)
CLASSES = "For three or more classes use amreg.sklearn.MonotoneShrinkageClassifier."
SURVIVAL = "For censored times use the package lifelines."
_INSTEAD = {
    **dict.fromkeys(["ocat", "ordinal", "cumulative", "polr"], ORDINAL),
    **dict.fromkeys(["multinom", "multinomial", "categorical"], CLASSES),
    **dict.fromkeys(["coxph", "cox", "weibull", "cnorm"], SURVIVAL),
    **dict.fromkeys(
        ["twlss", "quasi"], 'For amounts with zeros use "tweedie", and for those without, "gamma".'
    ),
    **dict.fromkeys(["betar", "beta"], 'For shares use "quasibinomial".'),
    **dict.fromkeys(["zip", "ziplss"], 'For counts with many zeros use "negbinomial".'),
    **dict.fromkeys(["inversegaussian", "gammals"], 'For skewed positive numbers use "gamma".'),
    **dict.fromkeys(["scat", "gaulss"], 'Use "gaussian", perhaps with log(y) or weights=.'),
}


def read_family(spelt: object) -> Family:
    """The family of a name such as "nb", or of a call such as "Gamma(link='log')"."""
    if isinstance(spelt, str) and spelt in FAMILIES:
        return FAMILIES[spelt]
    parts = _CALL.fullmatch(spelt) if isinstance(spelt, str) else None
    name = re.sub(r"[._ -]", "", parts[1]).lower() if parts else ""
    arguments = re.sub(r"""link\s*=|['"\s]""", "", parts[2] or "") if parts else ""
    if name == "quasi" and (variance := re.search(r",?variance=([^,]+),?", arguments)):
        name = _QUASI.get(variance[1], name)
        arguments = arguments.replace(variance[0], "") or "identity"
    if name in _INSTEAD:
        raise AmregError(f"family={spelt!r} is not supported. {_INSTEAD[name]}")
    family = FAMILIES.get(_SAME.get(name, name))
    if parts is None or family is None:
        hint = nearest(name or type(spelt).__name__, FAMILIES)
        raise AmregError(f"family={spelt!r} is not known.{hint} Use one of {listing(FAMILIES)}.")
    if family.theta and (
        theta := re.search(r",?(?:theta=|p=|power=|var[._]power=)?(\d*\.?\d+),?", arguments)
    ):
        family = family.given_theta(float(theta[1]))
        arguments = arguments.replace(theta[0], "")
    if arguments in ("", family.link.name):
        return family
    advice = f"Write family={family.name!r}"
    if family.linear:
        advice = 'For a log link write family="gamma" or "quasipoisson", or put log(y) on the left'
    raise AmregError(
        f"family={spelt!r} is not supported, as the {family.name} family has only the "
        f"{family.link.name} link. {advice}. For another link use statsmodels' GLM."
    )
