from regsubsets.engine.bounds.unions import runs_that_lose, union


def test_weak_terms_share_a_run_while_together_they_gain_less_than_the_best():
    """Worked by hand: 1 + 2 + 30 is under 50, and 40 more is not."""
    gains = [50, 40, 30, 2, 1]

    def rise_of(model):
        return sum(gains) - sum(gains[term] for term in model)

    runs = runs_that_lose([(0,), (1,), (2,), (3,), (4,)], rise_of)
    assert [union(run) for run in runs] == [(2, 3, 4), (1,)]
    assert runs_that_lose([(0,)], rise_of) == []
