"""How stable a selection is when rows are drawn with replacement."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from regsubsets._errors import check_integer, check_seed
from regsubsets._typing import ProgressMode, Seed
from regsubsets.design.design import Design
from regsubsets.losses import loss_of
from regsubsets.procedures.base import ListedResults
from regsubsets.procedures.model_table import inclusion_of, most_included
from regsubsets.procedures.validation.resample import Rule, resample, tally
from regsubsets.report import plots
from regsubsets.report.table import Content
from regsubsets.results.base import stored

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_DRAWS = 1_000_000


@stored
class BootstrapResults(ListedResults):
    """How often each term and each model is chosen.

    Attributes
    ----------
    inclusion : Series
        By term, the share of the resamples that chose it.
    models : DataFrame
        Each model that was chosen, the most frequent first: ``size``, ``rank``, ``terms``, ``count``, ``frequency``.
    terms : tuple of str
        The choice on all the rows.
    select : str
        The name of the rule.
    draws, n_deficient, n_failed : int
        The resamples in all; those that lost a factor level or rank, and still count; and those in
        which the selection failed, which do not.
    """

    inclusion: pd.Series
    terms: tuple[str, ...]
    select: str
    draws: int
    n_deficient: int
    n_failed: int

    def _content(self, max_rows: int) -> Content:
        models = self.models
        own = float(models["frequency"][[terms == self.terms for terms in models["terms"]]].sum())
        facts = self._about | {
            "Selection": self.select,
            "Resamples": self.draws,
            "Models chosen": len(models),
            "Choice on all rows": self.terms,
        }
        tables = [
            self._table(most_included(self.inclusion)),
            self._table(models.head(10)[["rank", "size", "terms", "frequency"]], "The most frequent models"),
        ]
        note = (
            f"The choice on all rows recurs in {own:.1%} of the resamples. These shares measure stability. "
            "They are not "
            "probabilities that a term matters, and resampling favours larger models."
        )
        return Content("Bootstrap of the selection", facts, tables, [note])

    def plot(self, *, ax: Axes | None = None, labels: Mapping[str, str] | None = None) -> Figure:
        """Draw how often each term is chosen.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default, a new figure as wide as a journal's column.
        labels : dict, optional
            What to show in place of the names of variables, levels or terms.

        Returns
        -------
        Figure
            The figure that holds the plot.

        Examples
        --------
        >>> from regsubsets import SubsetSearch, datasets
        >>> search = SubsetSearch.from_formula("y ~ .", datasets.load("hald"))
        >>> figure = search.bootstrap("bic", draws=20, seed=1).plot()
        """
        return plots.bars(self.inclusion, "Share of the resamples", ax, labels)


def bootstrap(
    design: Design, rule: Rule, draws: int, seed: Seed, n_jobs: int | None, progress: ProgressMode
) -> BootstrapResults:
    """Repeat the selection on resamples of the rows."""
    # Each resample has its own seed, so it does not matter which worker draws it.
    seeds = check_seed(seed).integers(2**63, size=check_integer("draws", draws, 1, MAX_DRAWS)).tolist()
    model = rule(design)
    observations = design.response.observations
    trials = resample(
        design,
        seeds,
        lambda item: observations.bootstrap(np.random.default_rng(item)),
        lambda part, _: part.names(rule(part)),
        n_jobs,
        progress,
        "Bootstrap",
    )
    counts = Counter(trial.value for trial in trials if trial.value is not None)
    chosen = sorted(counts, key=lambda terms: (-counts[terms], len(terms), design.model(terms)))
    times = np.array([counts[terms] for terms in chosen], dtype=np.int64)
    models = pd.DataFrame(
        {
            "size": [design.space.size(design.model(terms)) for terms in chosen],
            "rank": np.arange(1, len(chosen) + 1),
            "terms": np.fromiter(chosen, dtype=object),
            "count": times,
            "frequency": times / times.sum(),
        }
    )
    counted, notes = tally(trials)
    loss = loss_of(design)
    return BootstrapResults(
        **loss.result_fields(*notes, *loss.cautions([model])),
        **counted,
        models=models,
        candidates=design.listed,
        inclusion=inclusion_of(chosen, design.listed, times),
        terms=design.names(model),
        select=rule.name,
        draws=len(seeds),
    )
