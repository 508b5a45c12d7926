"""Small public data sets. NOTICE.md, beside them, gives their sources and licences."""

from importlib import resources
from typing import Literal, get_args

import pandas as pd

from amreg.errors import check_choice

__all__ = ["load"]


Name = Literal["penguins", "meats", "sunspots", "concrete", "co2"]


def load(name: Name) -> pd.DataFrame:
    """Read a bundled data set.

    Parameters
    ----------
    name : {"penguins", "meats", "sunspots", "concrete", "co2"}
        "penguins" has body measurements of 344 penguins (Palmer Station LTER; CC0). "meats" has
        100-channel near-infrared spectra of 215 meat samples, with their water, fat and protein
        (Tecator Infratec Food and Feed Analyzer; a publication that uses it must name the
        instrument and Tecator). "sunspots" has the yearly sunspot activity from 1700 to 2008
        (public domain). "concrete" has the strength of 1,030 concrete samples, with their
        ingredients and age (I-Cheng Yeh; CC BY 4.0). "co2" has the monthly carbon dioxide at
        Mauna Loa from 1965 to 2001 (Keeling and Whorf; public domain).

    Returns
    -------
    DataFrame
        A fresh copy of the data.

    Examples
    --------
    >>> import amreg
    >>> amreg.datasets.load("sunspots").shape
    (309, 2)
    """
    check_choice("name", name, get_args(Name))
    with resources.files(__name__).joinpath(f"{name}.csv").open("rb") as file:
        return pd.read_csv(file, parse_dates=["month"] if name == "co2" else False)
