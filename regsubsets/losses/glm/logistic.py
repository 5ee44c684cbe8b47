"""Logistic regression: of a yes or a no, or of successes out of trials."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import gammaln, xlogy

from regsubsets._errors import InputError, counted
from regsubsets._notes import Note, listing, named
from regsubsets._typing import BoolArray, FloatArray, IntArray, Model
from regsubsets.design.formula.factors import Factor
from regsubsets.design.response import FOR_SEVERAL_LEVELS, Observed
from regsubsets.engine.algebra.span import Span
from regsubsets.fitted.effect_basis import EffectScale
from regsubsets.fitted.links import LOGIT
from regsubsets.losses.glm.counts import MCFADDEN_NOTE, whole_counts
from regsubsets.losses.glm.family import Derivatives, Expansion, ScoreRange, log1p, times_its_log
from regsubsets.losses.glm.loss import GeneralisedLinear
from regsubsets.losses.glm.response import GLMResponse
from regsubsets.losses.glm.scoring import BinomialScorer
from regsubsets.losses.glm.wording import GLMWording
from regsubsets.losses.targets import CLASSIFIER, Target
from regsubsets.sampling.observations import RowSelection
from regsubsets.sampling.weights import are_whole

#: Proportions are taken to have been rounded to at most this many decimals.
_MOST_DECIMALS = 6
#: With more distinct numbers than this, a response is more likely a measurement than a set of codes.
_MOST_CODES = 5
#: A product of this many numbers from 1 to 2 cannot overflow in double precision.
_MOST_FACTORS = 1000


class Outcomes(NamedTuple):
    """The values of a response of yes or no that count as 0 and as 1."""

    other: Hashable
    event: Hashable


class _Shares(NamedTuple):
    """Each row's share of successes, and the log-likelihood of one trial at that probability, less its constant."""

    y: FloatArray
    saturated: FloatArray


class _Odds(NamedTuple):
    """Linear predictors seen from the less likely outcome, whose odds cannot overflow.

    The unit deviance is ``2 * (log(1 + exp(linear)) - y * linear + saturated)``. In these terms that is
    ``2 * (log(1 + lesser) - misses * linear + saturated)``, whichever outcome is likelier.
    """

    lesser: FloatArray  #: the odds of the less likely outcome
    one_plus_lesser: FloatArray
    misses: FloatArray  #: y less the likelier outcome
    derivatives: Derivatives

    @classmethod
    def at(cls, y: FloatArray, linear: FloatArray) -> "_Odds":
        lesser = np.exp(-np.abs(linear))
        one_plus_lesser = 1 + lesser
        lesser_probabilities = lesser / one_plus_lesser  # these keep their digits, as 1 less the greater would not
        is_success_likelier = ~np.signbit(linear)
        misses = y - is_success_likelier
        # The mean is 1 less the lesser probability where a success is likelier, and 0 plus it elsewhere.
        scores = misses + np.copysign(lesser_probabilities, linear)
        curvatures = lesser_probabilities / one_plus_lesser  # the product of the two probabilities
        return cls(lesser, one_plus_lesser, misses, Derivatives(scores, curvatures))


@dataclass(frozen=True, eq=False, kw_only=True)
class BinomialResponse(GLMResponse):
    """``y`` is the share of each row's trials that are successes."""

    trials: FloatArray
    outcomes: Outcomes | None = None  #: None if it was given as counts or as proportions

    @property
    def has_single_trials(self) -> bool:
        """Whether every row is a yes or a no."""
        return bool(np.all(self.trials == 1))

    @property
    def prior_weights(self) -> FloatArray:
        return self.row_weights * self.trials

    @property
    def outcome_classes(self) -> IntArray:
        return self.y.astype(np.intp) if self.has_single_trials else super().outcome_classes

    @property
    def surplus_events(self) -> FloatArray:
        return self.prior_weights * (self.y - np.average(self.y, weights=self.prior_weights))

    @property
    def details(self) -> dict[str, Any]:
        if self.outcomes is None:
            return {"Trials": int(self.sampling.counts @ self.trials)} | super().details
        return {"Event": (str(self.outcomes.event),)} | super().details

    @property
    def label_of_probability(self) -> Note:
        """What an effect plot calls the probability of a success."""
        outcomes = self.outcomes
        if outcomes is None:  # the first column has the successes, or their share
            event = named(self.factors[0].expression.label)
        elif outcomes.event == 1:
            event = named(self.name)
        else:
            event = Note("{response} = {level}", response=named(self.name), level=named(str(outcomes.event)))
        return Note("Probability of {event}", event=event)

    def saturated_loglikelihoods(self) -> FloatArray:
        """Give each row's log-likelihood at a probability that equals its share."""
        y = self.y
        trials = self.trials
        successes = np.round(y * trials)
        failures = trials - successes
        log_binomial_coefficients = gammaln(trials + 1) - gammaln(successes + 1) - gammaln(failures + 1)
        return log_binomial_coefficients + xlogy(successes, y) + xlogy(failures, 1 - y)

    def is_constant(self, span: Span) -> bool:
        return super().is_constant(span) or bool(np.all(self.y == 1))

    def empty_rows(self) -> tuple[BoolArray, str]:
        return self.trials == 0, "no trials"

    def additive_columns(self) -> list[FloatArray]:
        return [self.y * self.trials]

    def take(self, part: RowSelection) -> Self:
        return replace(super().take(part), trials=self.trials[part.rows])


class Logistic(GeneralisedLinear):
    """The binomial family, with the logit link. Its mathematics is for one trial; the weights hold the trials."""

    response: BinomialResponse
    link = LOGIT
    wording = GLMWording(
        label="logistic",
        ratios="odds ratios",
        observed_noun="successes",
        usual_dispersion="binomial counts have 1",
        comparison_notes=(MCFADDEN_NOTE,),
    )
    target = Target(CLASSIFIER)
    scorer = BinomialScorer

    @classmethod
    def read_response(cls, observed: Observed) -> BinomialResponse:
        if observed.width == 2:
            return _successes_and_failures(observed)
        if observed.width > 2:
            raise InputError(
                f"The response {observed.name!r} has {observed.width} columns, but this loss takes one or two. "
                "Write cbind(successes, failures)."
            )
        if _holds_proportions(observed):
            return _proportions(observed)
        return _yes_or_no(observed)

    @staticmethod
    def starting_means(y: FloatArray) -> FloatArray:
        return 0.25 + y / 2

    @staticmethod
    def prepare(y: FloatArray) -> _Shares:
        return _Shares(y, saturated=xlogy(y, y) + xlogy(1 - y, 1 - y))

    @staticmethod
    def expand(prepared: _Shares, linear: FloatArray) -> Expansion:
        odds = _Odds.at(prepared.y, linear)
        deviances = log1p(odds.lesser) - odds.misses * linear
        deviances += prepared.saturated
        deviances *= 2
        return Expansion(deviances, odds.derivatives.scores, odds.derivatives.curvatures)

    @classmethod
    def expand_and_sum(
        cls, prepared: _Shares, linear: FloatArray, weights: FloatArray
    ) -> tuple[FloatArray, Derivatives]:
        if np.any(weights != 1):
            return super().expand_and_sum(prepared, linear, weights)
        # With no weights, the sum of the logarithms is the logarithm of a product, which takes a fifth of the time.
        odds = _Odds.at(prepared.y, linear)
        first_factors = np.arange(0, len(weights), _MOST_FACTORS)
        products = np.multiply.reduceat(odds.one_plus_lesser, first_factors, axis=1)
        sums_of_logs = np.log(products).sum(axis=1)
        linear_parts = np.einsum("mr,mr->m", odds.misses, linear)  # for each model, a sum over the rows
        return 2 * (sums_of_logs - linear_parts + prepared.saturated.sum()), odds.derivatives

    @classmethod
    def rough_derivatives(cls, prepared: _Shares, linear: FloatArray) -> Derivatives:
        probabilities = 1 / (1 + np.exp(-linear))
        return Derivatives(prepared.y - probabilities, probabilities * (1 - probabilities))

    @staticmethod
    def sides(y: FloatArray) -> FloatArray:
        sides = np.zeros(len(y))
        sides[y == 1] = 1.0
        sides[y == 0] = -1.0
        return sides

    @staticmethod
    def score_range(prepared: _Shares) -> ScoreRange:
        return ScoreRange(lowest=prepared.y - 1, highest=prepared.y)

    @staticmethod
    def conjugate(prepared: _Shares, scores: FloatArray) -> FloatArray:
        # The minimum is at the probability that has this score, which is y less the score.
        y, saturated = prepared
        of_success = y - scores
        of_failure = (1 - y) + scores
        return 2 * (saturated - times_its_log(of_success) - times_its_log(of_failure))

    def statsmodels_family(self, model: Model) -> Any:
        from statsmodels.genmod import families

        from regsubsets.losses.glm.logistic_link import Logit

        return families.Binomial(Logit(), check_link=False)

    def saturated_loglikelihoods(self) -> FloatArray:
        return self.response.saturated_loglikelihoods()

    @property
    def effect_scale(self) -> EffectScale:
        return EffectScale(self.response.label_of_probability)

    def why_no_dispersion(self) -> str:
        if not self.response.has_single_trials:
            return ""
        return (
            "A yes or a no cannot vary more than its mean says, so there is no dispersion to estimate. If the trials "
            "come in groups, give each group one row, with cbind(successes, failures) as the response."
        )

    def statsmodels_response(self) -> tuple[FloatArray, Any]:
        from regsubsets.fitted.formula import event_response

        response = self.response
        if response.outcomes is None:
            successes = np.round(response.y * response.trials)
            return np.column_stack([successes, response.trials - successes]), None
        if response.outcomes == Outcomes(other=0, event=1):  # as false and true are too
            return response.y, None
        return response.y, event_response(self.design, response.outcomes.event)

    def notes_on_fit(self) -> list[Note]:
        outcomes = self.response.outcomes
        if outcomes is None:
            return []
        return [Note("The event is {response} = {event}.", response=self.response.name, event=outcomes.event)]


# Reading the response


def _successes_and_failures(observed: Observed) -> BinomialResponse:
    """Read two columns of counts, as R's ``cbind(successes, failures)`` gives them."""
    successes, failures = observed.numbers().T
    n_negative = int(np.sum(failures < 0))
    if n_negative:
        raise InputError(
            f"The failures of {observed.name!r} are negative in {counted(n_negative, 'row')}, as where "
            "there are more successes than trials. Correct those rows, or set them to NaN."
        )
    cure = "For proportions, take them alone as the response, and pass the numbers of trials as weights=."
    successes = whole_counts(successes, f"The first column of {observed.name!r}", cure)
    failures = whole_counts(failures, f"The second column of {observed.name!r}", cure)
    trials = successes + failures
    shares = successes / np.maximum(trials, 1)  # a row with no trials is dropped later
    return BinomialResponse(y=shares, trials=trials, **observed.fields())


def _holds_proportions(observed: Observed) -> bool:
    """Tell whether a response of one column has numbers from 0 to 1, with some strictly between."""
    is_numeric = observed.factors[0].levels is None
    values = observed.values[0]
    return bool(is_numeric and np.any(values % 1) and values.min() >= 0 and values.max() <= 1)


def _proportions(observed: Observed) -> BinomialResponse:
    """Take the weights as the trials, as R does. The proportions may have been rounded to some decimals."""
    shares = observed.one_column()
    sampling = observed.sampling
    weights = np.ones(len(shares)) if sampling.weights is None else sampling.weights
    if sampling.weight_type in (None, "sampling") or not are_whole(weights):
        raise InputError(
            f"The response {observed.name!r} holds proportions, so this loss needs their whole numbers of "
            "trials. Pass those as weights=, or write cbind(successes, failures) on the left of ~."
        )
    trials = np.round(weights)
    exact_shares = np.round(shares * trials) / trials
    errors = np.abs(shares - exact_shares)
    largest_rounding = 0.5001 * 10.0 ** -_decimals_of(shares)  # just over half of the last digit
    n_impossible = int(np.sum(errors > largest_rounding))
    if n_impossible:
        raise InputError(
            f"The proportions of {observed.name!r} times their weights are no whole numbers of successes in "
            f"{counted(n_impossible, 'row')}. Pass the trials as weights=, or write cbind(successes, failures)."
        )

    note = Note("The weights are taken as the numbers of trials.")
    if errors.max() > 10.0**-_MOST_DECIMALS:
        rounded = Note("The proportions were rounded, so each is taken as the nearest whole number of successes.")
        note = note.followed_by(rounded)
    unweighted = observed._replace(sampling=replace(sampling, weights=None, weight_type=None))
    return BinomialResponse(y=exact_shares, trials=trials, notes=(note,), **unweighted.fields())


def _decimals_of(shares: FloatArray) -> int:
    """Give the fewest decimals in which some proportions can all be written."""
    for decimals in range(1, _MOST_DECIMALS):
        if np.allclose(np.round(shares, decimals), shares, rtol=0, atol=1e-12):
            return decimals
    return _MOST_DECIMALS


def _yes_or_no(observed: Observed) -> BinomialResponse:
    """Read one column of two values. The later of them is the event, as in R."""
    factor = observed.factors[0]
    codes = observed.values[0]
    levels = factor.levels
    if levels is None:
        numbers, codes = np.unique(codes[:, 0], return_inverse=True)
        levels = tuple(int(number) if number % 1 == 0 else number for number in numbers.tolist())
    if len(levels) > 2:
        raise _too_many_outcomes(factor, levels)

    in_order = levels
    if not factor.levels_were_ordered and all(isinstance(level, str) for level in levels):
        in_order = tuple(sorted(levels, key=str.casefold))  # Python would put every capital first
    outcomes = Outcomes(other=in_order[0], event=in_order[-1])
    is_event = codes == levels.index(outcomes.event)
    return BinomialResponse(
        y=is_event.astype(float), trials=np.ones(len(codes)), outcomes=outcomes, **observed.fields()
    )


def _too_many_outcomes(factor: Factor, levels: tuple[Any, ...]) -> InputError:
    """Make the error for a response of more than two values, with the cures that suit those values."""
    source = factor.expression.source
    are_numbers = factor.levels is None
    if are_numbers and len(levels) > _MOST_CODES:
        event = f"{source} > {levels[len(levels) // 2]!r}"
    else:
        event = f"{source} == {levels[-1]!r}"
    message = (
        f"The response {factor.expression.label!r} has {len(levels):,} values ({listing(levels, 4)}), but this loss "
        f"needs two. Name the event on the left of ~, as in I({event}), or keep only the rows of two values. "
        f"{FOR_SEVERAL_LEVELS}"
    )
    if not are_numbers:
        return InputError(message)
    may_be_percentages = levels[0] >= 0 and levels[-1] <= 100 and any(level % 1 for level in levels)
    if may_be_percentages:
        return InputError(f"{message} For percentages, write I({source} / 100), with the trials as weights=.")
    return InputError(f"{message} For successes out of n trials, write cbind({source}, n - {source}).")
