"""chars() and nchar()."""

import numpy as np
import pytest
from helpers import close, refused
from sklearn.feature_extraction.text import TfidfVectorizer

import amreg


def test_runs_of_characters_are_those_of_scikit_learn():
    texts = ["The cat's hat!", "the  Cats, and the rat", "A hat and a cat", "naïve cat", "", "rat"]
    data = {"text": texts, "y": [1.0, 2, 4, 3, 0, 2]}
    r = amreg.fit("y ~ chars(text, 2:3)", data)
    theirs = TfidfVectorizer(analyzer="char_wb", ngram_range=(2, 3), min_df=2, sublinear_tf=True)
    theirs.fit(texts)
    assert [name[17:-1] for name in r.params.index[1:]] == list(theirs.get_feature_names_out())
    new = ["that cat", "zzz", "HATS and\trats"]
    close(r.predict({"text": new}), r.params.iloc[0] + theirs.transform(new) @ r.params[1:])


def test_bad_arguments_of_chars_are_named(df):
    with refused("each size"):
        amreg.fit("y ~ chars(g, 0:2)", df)
    with refused("a column of text is needed"):
        amreg.fit("y ~ chars(x)", df)
    with refused("a column of text is needed"):
        amreg.fit("y ~ nchar(x)", df)


@pytest.mark.usefixtures("close_figures")
def test_nchar_counts_characters_and_is_drawn_as_a_number(df):
    data = df[:40].assign(text=["é" * k for k in range(40)])
    data.loc[0, "text"] = None
    expected = amreg.fit("y ~ log1p(n)", data.assign(n=np.arange(40.0)), method="decay")
    r = amreg.fit("y ~ log1p(nchar(text))", data, na_action="impute", method="decay")
    close(r.fittedvalues, expected.fittedvalues)
    assert amreg.fit("y ~ nchar(text)", data).nobs == 39
    assert r.plot("terms").get_xlabel() == "nchar(text)"
