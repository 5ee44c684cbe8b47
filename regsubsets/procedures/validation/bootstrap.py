"""How stable a selection is, and how well it predicts, when rows are drawn with replacement."""

from __future__ import annotations

import functools
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from regsubsets._errors import InputError, check_choice, check_flag, check_integer, check_seed
from regsubsets._hints import explains_keywords
from regsubsets._notes import Note, advice
from regsubsets._typing import FloatArray, Seed
from regsubsets.design.design import Design
from regsubsets.design.imputation.parts import rows_as_new
from regsubsets.losses import loss_of
from regsubsets.losses.presentation import result_fields
from regsubsets.losses.scoring import Scorer
from regsubsets.procedures.base import ListedResults
from regsubsets.procedures.model_table import column_of_tuples, inclusion_of, most_included
from regsubsets.procedures.run_options import RunOptions
from regsubsets.procedures.validation import imputed, scores, unscored
from regsubsets.procedures.validation.coefficients import is_inestimable, spread_params
from regsubsets.procedures.validation.resample import resample, tally
from regsubsets.procedures.validation.selector import Selector
from regsubsets.procedures.validation.stability import stability, table_of_stability
from regsubsets.report.figures import plots
from regsubsets.report.summary import Summary
from regsubsets.report.table import Content
from regsubsets.results.base import stored
from regsubsets.sampling.observations import Observations, Rows, RowSelection

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_DRAWS = 1_000_000
_MODELS_IN_A_SUMMARY = 10
#: With so many, the distinct rows of a resample are still enough for any model.
_ROWS_PER_PARAMETER = 10
_ON_GROUPS = Note("Whole groups were drawn, and a group that was drawn twice counts as two.")
_ON_OPTIMISM = Note(
    "The optimism is the mean of what each resample's model scores on that resample, less what it scores on the "
    "original rows. The whole selection was repeated in each."
)
_ON_WIDE_DATA = Note(
    "With as many columns as rows or more, even the corrected scores can be far too good;"
).with_advice("cross_validate() is safer.")


@stored
class BootstrapResults(ListedResults):
    """How often each term and each model is chosen, how far the coefficients vary, and how well the choice predicts.

    Attributes
    ----------
    inclusion : Series
        By term, the share of the resamples that chose it. It is NaN for a term that the forced terms absorb.
    models : DataFrame
        Each model that was chosen, the most frequent first: ``size``, ``rank``, ``terms``, ``count``, ``frequency``.
    scores : DataFrame
        A row for each score that suits the loss, such as ``auc``: its ``apparent`` value for the choice on all the
        rows, its ``optimism``, and the first less the second, ``corrected``. Those two are NaN if a resample cannot
        predict most of the rows that it did not draw.
    params : DataFrame
        The coefficients, with a row for each resample that did not fail. One that its model left out is 0, and one
        that it could not estimate, for want of a level or because forced terms absorb it, is NaN.
    stability : DataFrame
        By coefficient: its estimate in the ``full`` model, with the classical ``full_std_error``; its ``inclusion``;
        its estimate in the ``selected`` model; and the ``median`` of ``params``, with its 2.5th and 97.5th percentiles
        ``lower`` and ``upper``. ``rmsd_ratio`` is the root mean squared difference of ``params`` from ``full``, over
        that standard error. ``conditional_bias`` is the share by which they exceed ``full`` where they are included.
        These three frames are None in a file from a release that lacked them.
    terms : tuple of str
        The choice on all the rows.
    select : str
        The name of the selector.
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
    scores: pd.DataFrame
    params: pd.DataFrame
    stability: pd.DataFrame
    _on_scores: tuple[Note, ...]
    _on_stability: tuple[Note, ...]

    @explains_keywords
    def summary(
        self,
        *,
        table: Literal["stability", "scores"] | None = None,
        exponentiate: bool = False,
        digits: int | Mapping[str, int] | None = None,
        labels: Mapping[str, str] | None = None,
        caption: str | None = None,
        max_rows: int = 200,
        columns: Sequence[str] | None = None,
        terms: Literal["list", "changes", "grid"] | None = None,
    ) -> Summary:
        """Lay the results out as tables, to print or to export.

        Parameters
        ----------
        table : {"stability", "scores"}, optional
            One table by itself, as for a paper. By default the summary has the terms, the models and the scores.
        exponentiate : bool
            Whether the table of stability shows ratios, such as odds ratios, in place of coefficients.
        digits, labels, caption, max_rows, columns, terms
            As in any other summary. ``columns`` chooses among those of the first table.

        Returns
        -------
        Summary
            The tables, with a title and notes.

        Examples
        --------
        >>> from regsubsets import SubsetSearch, datasets
        >>> search = SubsetSearch.from_formula("y ~ .", datasets.load("hald"))
        >>> list(search.bootstrap("bic", draws=10, seed=1).summary(table="stability").as_frame())
        ['Term', 'Full model', 'Inclusion', 'Selected model', 'Median', '2.5%', '97.5%']
        """
        max_rows = check_integer("max_rows", max_rows, 1)
        if check_flag("exponentiate", exponentiate) and table != "stability":
            raise InputError('exponentiate=True is for the coefficients. Add table="stability", or leave it out.')
        if table is None:
            content = self._content(max_rows)
        elif check_choice("table", table, ("stability", "scores")) == "scores":
            content = self._content_on_scores()
        else:
            content = self._content_on_stability(exponentiate=exponentiate)
        return self._summary_of(
            content, digits=digits, labels=labels, caption=caption, max_rows=max_rows, columns=columns, terms=terms
        )

    @property
    def _facts_of_draws(self) -> dict[str, Any]:
        return self._basic_facts | {"Selection": self.select, "Resamples": self.draws}

    def _content_on_scores(self) -> Content:
        table = scores.table_of_scores(scores.required(self.scores, "scores", "bootstrap"))
        facts = self._facts_of_draws | {"Choice on all rows": self.terms}
        return Content("Performance, corrected for optimism", facts, [table], [_ON_OPTIMISM, *self._on_scores])

    def _content_on_stability(self, *, exponentiate: bool) -> Content:
        frame = scores.required(self.stability, "coefficients", "bootstrap")
        wording = self._loss_class.wording
        if exponentiate and not wording.ratios:
            raise InputError("exponentiate=True is for models with a log or a logit link. Leave it out.")
        on_columns = Note(
            "The estimates are {estimates}. Inclusion is the share of the resamples that chose the term. The median "
            "and the percentiles are over the resamples, with {none} where it was left out; they show how far the "
            "selection varies, and are no confidence interval.",
            estimates=wording.ratios if exponentiate else "coefficients",
            none=1 if exponentiate else 0,
        )
        table = table_of_stability(frame, exponentiate=exponentiate)
        notes = [on_columns, *(note for note in self._on_stability if note not in self.notes)]
        return Content("Stability of the selected model", self._facts_of_draws, [table], notes)

    def _content(self, max_rows: int) -> Content:
        models = self.models
        facts = self._facts_of_draws | {"Models chosen": len(models), "Choice on all rows": self.terms}
        most_frequent = models.head(_MODELS_IN_A_SUMMARY)[["rank", "size", "terms", "frequency"]]
        tables = [self._table(most_included(self.inclusion)), self._table(most_frequent, "The most frequent models")]

        frequency_of = dict(zip(models["terms"], models["frequency"], strict=True))
        note = Note(
            "The choice on all rows recurs in {share:.1%} of the resamples. These shares measure stability. "
            "They are not probabilities that a term matters, and resampling favours larger models.",
            share=frequency_of.get(self.terms, 0.0),
        )
        if self.scores is None:
            notes = [note, advice("{cure}", cure=scores.why_absent("scores or coefficients", "bootstrap"))]
        else:
            tables.append(scores.table_of_scores(self.scores, "How well the choice predicts"))
            on_coefficients = advice('summary(table="stability") shows how far the coefficients vary.')
            notes = [note.followed_by(on_coefficients), _ON_OPTIMISM, *self._on_scores]
        return Content("Bootstrap of the selection", facts, tables, notes)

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
        return plots.bars(self.inclusion.dropna(), "Share of the resamples", ax, labels)


class _Draw(NamedTuple):
    """What the selection gave in one resample."""

    terms: tuple[str, ...]
    params: FloatArray
    optimism: list[float]  #: of each score
    unscored: unscored.Unscored
    may_diverge: bool


def bootstrap(design: Design, selector: Selector, draws: int, seed: Seed, options: RunOptions) -> BootstrapResults:
    """Repeat the selection on resamples of the observations, and keep its choices, coefficients and scores."""
    rng = check_seed(seed)
    draws = check_integer("draws", draws, 1, MAX_DRAWS)
    # Each resample has its own seed, so it does not matter which worker draws it.
    seeds = rng.integers(2**63, size=draws).tolist()
    design = imputed.without_imputed_responses(design)
    loss = loss_of(design)
    scorer = loss.scorer(loss).seeing(rows_as_new(design, design))
    choice_on_all_rows = selector.choose(loss)

    observations = design.response.observations
    trials = resample(
        design,
        seeds,
        part_of=functools.partial(_draw, observations, counts_rows=_can_count_rows(design, selector)),
        task=functools.partial(_select_and_score, selector.starting_from(loss, choice_on_all_rows), scorer),
        options=options,
        label="Bootstrap",
    )
    draw_by_number = {number: trial.value for number, trial in enumerate(trials, start=1) if trial.value is not None}
    completed = list(draw_by_number.values())
    models = _tabulate_choices(design, [draw.terms for draw in completed])
    draw_numbers = pd.Index(list(draw_by_number), name="draw")
    params = pd.DataFrame(np.array([draw.params for draw in completed]), draw_numbers, design.parameters.labels)
    params.iloc[:, design.absorbed_places] = math.nan
    inclusion = inclusion_of(models["terms"].tolist(), design.all_terms, models["count"].to_numpy())

    selected = spread_params(loss, choice_on_all_rows, design)
    corrected = _corrected_scores(scores.apparent_scores(scorer, selected), completed, observations.count)
    by_coefficient = stability(loss, selected, params, models)
    on_divergence = scores.notes_on_divergence(sum(draw.may_diverge for draw in completed), "resample")

    on_width = [] if design.has_residual_df else [_ON_WIDE_DATA]
    troubles = tally(trials)
    notes = [] if design.response.groups is None else [_ON_GROUPS, *design.sampling.notes_on_shared_groups]
    return BootstrapResults(
        **result_fields(
            loss, *notes, *imputed.notes(design, "resample"), *troubles.notes, *loss.cautions([choice_on_all_rows])
        ),
        models=models,
        candidates=design.all_terms,
        inclusion=inclusion.mask(inclusion.index.isin(design.absorbed)),
        terms=design.names(choice_on_all_rows),
        select=selector.name,
        draws=draws,
        n_deficient=troubles.n_deficient,
        n_failed=troubles.n_failed,
        scores=corrected.frame,
        params=params,
        stability=by_coefficient.frame,
        _on_scores=(*scorer.notes, *corrected.notes, *on_width, *on_divergence),
        _on_stability=(*by_coefficient.notes, *on_divergence),
    )


def _can_count_rows(design: Design, selector: Selector) -> bool:
    """Tell whether a row that is drawn several times can be one row with a count. That spares over a third of them.

    The user's function is given the rows as they were drawn.
    """
    is_plain = isinstance(design.response.observations, Rows) and design.sampling.weight_type is None
    has_rows_to_spare = design.nobs >= _ROWS_PER_PARAMETER * len(design.parameters)
    return is_plain and has_rows_to_spare and design.response.takes_counts and selector.is_criterion


def _draw(observations: Observations, seed: int, *, counts_rows: bool) -> RowSelection:
    drawn = observations.bootstrap(np.random.default_rng(seed))
    return drawn.counted() if counts_rows else drawn


def _corrected_scores(apparent: dict[str, float], draws: list[_Draw], n_observations: int) -> scores.Scores:
    left_unscored = [draw.unscored for draw in draws]
    if unscored.are_too_many(left_unscored, n_observations):
        return scores.uncorrected_scores(apparent, unscored.note_on_no_optimism(left_unscored))
    corrected = scores.corrected_scores(apparent, [draw.optimism for draw in draws])
    return corrected._replace(notes=[*corrected.notes, *unscored.notes_on_resamples(left_unscored)])


def _select_and_score(selector: Selector, scorer: Scorer, part: Design, _: int) -> _Draw:
    """Select and fit on a resample. Score the fit there, and on all the rows of the ``scorer`` that it can predict."""
    scorer = scorer.seeing(rows_as_new(scorer.design, part))
    whole = scorer.design
    loss = loss_of(part)
    model = selector.choose(loss)
    params = spread_params(loss, model, whole)
    has_every_column = len(part.columns) == len(whole.columns)
    params_of_part = params if has_every_column else spread_params(loss, model, part)
    on_resample = scores.apparent_scores(loss.scorer(loss).seeing(rows_as_new(part, part)), params_of_part)
    scored, left_unscored = unscored.scorable(whole, part, [model], RowSelection(np.arange(whole.nobs)))
    on_original = scores.scores_on_rows(scorer, params, scored if left_unscored.n_unscored else None)
    optimism = scores.optimism_of(on_resample, on_original)
    estimates = np.where(is_inestimable(whole, part, model), math.nan, params)
    return _Draw(part.names(model), estimates, optimism, left_unscored, loss.may_diverge(model))


def _tabulate_choices(design: Design, choices: list[tuple[str, ...]]) -> pd.DataFrame:
    """List each model that was chosen, the most frequent first. A tie goes to fewer terms, then to earlier ones."""
    times_chosen = Counter(choices)
    models = sorted(times_chosen, key=lambda terms: (-times_chosen[terms], len(terms), design.model(terms)))
    counts = np.array([times_chosen[terms] for terms in models], dtype=np.int64)
    columns = {
        "size": [design.space.size(design.model(terms)) for terms in models],
        "rank": np.arange(1, len(models) + 1),
        "terms": column_of_tuples(models),
        "count": counts,
        "frequency": counts / counts.sum(),
    }
    return pd.DataFrame(columns)
