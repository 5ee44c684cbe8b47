import re

import pytest
import statsmodels.api as sm

from regsubsets import InputError, datasets


@pytest.mark.parametrize(
    ("name", "shape"), [("hald", (13, 5)), ("longley", (16, 7)), ("coleman", (20, 6)), ("ild", (24, 15))]
)
def test_each_has_its_source_and_every_column_explained(name, shape):
    data, about = datasets.load(name), datasets.describe(name)
    assert data.shape == shape
    assert "Source:" in about
    assert re.findall(r"^(y|x\d+) ", about, re.MULTILINE) == list(data.columns)


def test_longley_is_statsmodels_longley():
    assert (datasets.load("longley").to_numpy() == sm.datasets.longley.load().data.to_numpy()).all()


def test_unknown_name():
    with pytest.raises(InputError, match="'hald'"):
        datasets.load("Hald")
