"""Labels must not change what a name means."""

import pytest

from regsubsets.report.words.labels import Labels


@pytest.mark.parametrize(
    ("name", "label"),
    [
        ("I(x1 + x2):x3", "(Dose + x2) × x3"),
        ("x3:I(x1 > 2)[T.True]", "x3 × (Dose > 2: True)"),
        ("I(x1 + x2)", "Dose + x2"),
        ("I(x1 ** 2):x3", "Dose² × x3"),
        ("np.log(x1 + 1):x3", "log(Dose + 1) × x3"),
        ("I(x1) * I(x2)", "I(Dose) * I(x2)"),
    ],
)
def test_brackets_stay_where_they_matter(name, label):
    assert Labels({"x1": "Dose"})(name) == label


@pytest.mark.parametrize(
    ("name", "plain", "labelled"),
    [
        ("cr(x1, df=3, constraints='center')[0]", "x1 (spline 1 of 3)", "Dose (spline 1 of 3)"),
        ("cr(x1, df=3)", "cr(x1, df=3)", "Dose (spline, 3 df)"),
        ("bs(np.log(x1), 4)[3]:g[T.b]", "log(x1) (B-spline 4 of 4):g[T.b]", "log(Dose) (B-spline 4 of 4) × g: b"),
        ("cc(`a), b`, knots=(1, 2))[1]", "a), b (cyclic spline 2)", "a), b (cyclic spline 2)"),
        ("te(cr(x1, df=3), cr(z, df=3))[4]", "x1, z (tensor spline 5)", "Dose, z (tensor spline 5)"),
        ("bs(z, df=3)[0]", "z (B-spline 1 of 3)", "Curve: 1"),
        ("C(x1)[1]", "C(x1)[1]", "Dose: 1"),
    ],
)
def test_splines_are_put_into_words(name, plain, labelled):
    assert Labels(None)(name) == plain
    assert Labels({"x1": "Dose", "bs(z, df=3)": "Curve"})(name) == labelled
    assert Labels(None)(name, notation=True) == name
