import numpy as np
import pytest
from helpers import close
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

import amreg
from amreg.sklearn import MonotoneShrinkageClassifier, MonotoneShrinkageRegressor

REPEATS = {
    f"check_sample_weight_equivalence_on_{kind}_data": "weights are precisions, not repeats"
    for kind in ("dense", "sparse")
}


@pytest.mark.filterwarnings("ignore::amreg.AmregWarning")
@parametrize_with_checks(
    [MonotoneShrinkageRegressor(), MonotoneShrinkageRegressor("pca", method="loo")],
    expected_failed_checks=lambda estimator: REPEATS,
)
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


@pytest.mark.filterwarnings("ignore::amreg.AmregWarning")
@parametrize_with_checks([MonotoneShrinkageClassifier()])
def test_the_classifier_passes_them_too(estimator, check):
    check(estimator)


def test_the_classifier_equals_fit_matrix(df):
    x, y = df[["x", "z"]], np.where(df.y > 12, "high", "low")
    model, r = MonotoneShrinkageClassifier().fit(x, y), amreg.fit_matrix(x, y, family="binomial")
    close(model.predict_proba(x)[:, 1], r.fittedvalues)
    assert (model.predict(x) == np.where(r.fittedvalues > 0.5, "low", "high")).all()


def test_equals_fit_matrix_and_knows_column_names(df):
    x = df[["x", "z", "u"]]
    model = MonotoneShrinkageRegressor(["z", "x"]).fit(x, df.y, df.w)
    r = amreg.fit_matrix(x, df.y, ["z", "x"], weights=df.w)
    close([model.intercept_, *model.coef_], r.params)
    close(model.predict(x), r.fittedvalues)


def test_after_a_text_vectoriser():
    rng = np.random.default_rng(0)
    mood = rng.random(300)
    texts = [
        " ".join(rng.choice(["good", "bad", "the", "dress"], 30, p=[m / 2, (1 - m) / 2, 0.3, 0.2]))
        for m in mood
    ]
    pipeline = make_pipeline(CountVectorizer(), MonotoneShrinkageRegressor("pca"))
    assert pipeline.fit(texts[:200], mood[:200]).score(texts[200:], mood[200:]) > 0.7
