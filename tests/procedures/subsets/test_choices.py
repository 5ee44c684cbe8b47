"""That ``best()`` is the best by the criterion that it is given, and that a search proves only what it can."""

import pytest

from regsubsets import InputError, SubsetSearch, load
from regsubsets.losses.glm import newton
from tests.helpers import flat, glm_frame, r_data


@pytest.mark.parametrize("criterion", ["aic", "aicc", "cp", "cp_le_k", "rsquared_adj", 0.5])
def test_best_by_another_criterion_than_that_of_the_search(criterion):
    search = SubsetSearch.from_formula("mpg ~ wt + hp + qsec + am + disp + drat", r_data("mtcars"))
    expected = search.all_subsets().best(criterion).params.index
    by_steep_penalty = search.fit(criterion=12)
    assert len(by_steep_penalty.best().params) < len(expected)
    assert by_steep_penalty.best(criterion).params.index.equals(expected)


def test_a_file_cannot_search_again(search, tmp_path):
    search.fit(criterion="bic").save(tmp_path / "results.json")
    with pytest.raises(InputError, match="needs the data"):
        load(tmp_path / "results.json").best("aic")


@pytest.mark.parametrize("method", ["fit", "all_subsets"])
def test_a_search_with_a_failed_fit_is_not_proven(method, monkeypatch):
    fit = newton.fit
    monkeypatch.setattr(newton, "fit", lambda *args, **kwargs: fit(*args, **kwargs)._replace(converged=False))
    results = getattr(SubsetSearch.from_formula("y ~ .", glm_frame(0, "poisson", 80, 3), loss="poisson"), method)()
    assert not results.optimal
    assert results.gap.isna().all()
    assert "A fit failed, so these models are not proven" in flat(results.summary())
