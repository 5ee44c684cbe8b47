"""A weighted sample of the models, where they are too many to fit.

Chains run on a surrogate of the weights, and estimate each term's chance under it closely. A few thousand of their
visits are fitted exactly. Those are first reweighted to have just those chances, and then by the ratio of each one's
exact weight to the surrogate's. So a rough surrogate only widens the error, which comes from the spread between the
chains. Where it is far off, the chains run on exact fits instead.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize
from scipy.special import logsumexp, softmax

from regsubsets._errors import InputError
from regsubsets._typing import BoolArray, FloatArray, IntArray
from regsubsets.engine.chains.gibbs import Chains, Visits
from regsubsets.engine.chains.total_weight import keys_of, log_total_weight
from regsubsets.procedures.averaging import approximation
from regsubsets.procedures.averaging.exact_chains import ExactChains
from regsubsets.procedures.averaging.fitted_models import NO_ROW, FittedModels, fits_one_by_one
from regsubsets.report.progress import Progress

_N_CHAINS = 128
#: Wide designs have fewer chains, so that their Gram matrices have no more entries than this in all.
_MOST_ENTRIES = 8_000_000
_FEWEST_CHAINS = 16
_STEPS_TO_SETTLE = 100
_STEPS_PER_ROUND = 200
_MOST_ROUNDS = 40
#: The chains stop once no term's chance under the surrogate has a larger standard error.
_ERROR_OF_CHAINS = 0.0045
#: The draws are doubled until reweighting them adds no more than this to the standard error of an importance.
_ERROR_OF_DRAWS = 0.005
_DRAWS = (2048, 4096, 8192, 16384)
#: A loss that fits its models one by one tries so many first.
_FEW_DRAWS = 1024
#: If the reweighted draws are worth fewer equal ones, their error cannot be estimated.
_FEWEST_EFFECTIVE_DRAWS = 100
#: So many of the visits with the most weight are fitted too, for the list of the best models.
_N_HIGHEST_VISITS = 100
#: This keeps the reweighting finite where no draw has some rare term.
_RAKING_RIDGE = 1e-4
#: Exact chains stop after so many steps or new fits, or at that error. The first third of their steps does not count.
_MOST_EXACT_STEPS = 12_000
_MOST_EXACT_FITS = 12_000
_FEWEST_EXACT_STEPS = 300
#: Once this share of those is spent, their error shows what it would come to.
_SPENT_TO_JUDGE = 0.15
#: Past the first standard error in some importance, exact chains are tried too. Past the second, a sample is refused.
_DOUBTFUL_ERROR = 0.015
_LARGEST_ERROR = 0.1


class Sample(NamedTuple):
    """Distinct models that stand for all."""

    rows: IntArray  #: theirs among the fitted models
    weights: FloatArray  #: they add up to 1
    importance_error: FloatArray  #: the standard error of each term's importance
    #: The logarithm of the weight of all the models over that of the first of these.
    log_total_over_first: float

    @property
    def error(self) -> float:
        """The largest standard error of an importance."""
        return float(self.importance_error.max())


class _Draws(NamedTuple):
    """Some of the visits, with equal weights under the surrogate."""

    included: BoolArray
    log_weights: FloatArray  #: under the surrogate
    chains: IntArray  #: the chain of each


class TooRoughError(InputError):
    """The chains disagree too much for a sample to stand for all the models."""


def sample(fitted: FittedModels, known: BoolArray, rng: np.random.Generator, bar: Progress) -> Sample:
    """Sample the models. Some chains start from the ``known`` good ones."""
    surrogate = approximation.surrogate_of(fitted.weighing, max(fitted.sizes))
    n_chains = int(np.clip(_MOST_ENTRIES // surrogate.gram.size, _FEWEST_CHAINS, _N_CHAINS))
    chains = Chains(surrogate, n_chains, rng, known)
    approximation.correct(chains, fitted)
    sampled = _sample_by_surrogate(chains, n_chains, fitted, bar)
    is_exact = fitted.weighing.loss.is_sum_of_squares  # then exact fits could add nothing to the surrogate
    if sampled is None or (sampled.error > _DOUBTFUL_ERROR and not is_exact):
        to_beat = math.inf if sampled is None else sampled.error
        exactly = _sample_exactly(ExactChains(fitted, surrogate, rng), fitted, to_beat, bar)
        sampled = exactly if sampled is None or exactly.error < to_beat else sampled
    if sampled.error > _LARGEST_ERROR:
        raise TooRoughError(
            "The models are too many to fit, and their weights too irregular to sample, as they are when large models "
            "fit some rows perfectly. Pass a max_size=, or use fewer terms."
        )
    return sampled


def _sample_by_surrogate(chains: Chains, n_chains: int, fitted: FittedModels, bar: Progress) -> Sample | None:
    """Reweight some of the chains' visits. Give None if they miss good models, or too few keep any weight."""
    visits = _run(chains, bar)
    fitted.rows_of(_highest(visits))

    for n_draws in (_FEW_DRAWS, *_DRAWS) if fits_one_by_one(fitted.weighing.loss) else _DRAWS:
        draws = _draw(visits, n_draws, chains.rng)
        rows = fitted.rows_of(draws.included, bar)
        log_ratios = fitted.log_weights_of(draws.included) - draws.log_weights
        ratios = softmax(log_ratios) if np.isfinite(log_ratios).any() else np.eye(1, n_draws)[0]
        if approximation.hides_good_models(chains, fitted, float(logsumexp(log_ratios)) - math.log(n_draws)):
            return None
        of_reweighting = _influences_of_reweighting(draws, ratios, n_chains)
        has_enough = 1 / np.sum(ratios**2) >= _FEWEST_EFFECTIVE_DRAWS
        if has_enough and _standard_errors(of_reweighting).max() <= _ERROR_OF_DRAWS:
            break
    if not has_enough:
        return None

    raked = _raked(draws.included, visits.inclusion)
    shortfalls = raked @ draws.included - visits.inclusion
    errors = np.hypot(_standard_errors(visits.influences + of_reweighting), shortfalls)

    has_weight = rows != NO_ROW
    weights = np.bincount(rows[has_weight], (raked * ratios)[has_weight])
    sampled_rows = np.flatnonzero(weights)

    distinct = list({key: place for place, key in enumerate(keys_of(draws.included))}.values())
    log_total = log_total_weight(chains, draws.included[distinct], draws.log_weights[distinct])
    log_total += float(logsumexp(log_ratios, b=raked))
    log_total_over_first = log_total - fitted.log_weights[sampled_rows[0]]
    return Sample(sampled_rows, weights[sampled_rows] / weights.sum(), errors, log_total_over_first)


def _sample_exactly(chains: ExactChains, fitted: FittedModels, to_beat: float, bar: Progress) -> Sample:
    """Run exact chains, and weigh each model by its visits. They give up if they will not beat some error."""
    n_known = len(fitted.table)
    path: list[IntArray] = []
    while True:
        path += [chains.step() for _ in range(_STEPS_TO_SETTLE)]
        if len(path) == _STEPS_TO_SETTLE:
            chains.gather_stragglers()
        rows = np.transpose(path[len(path) // 3 :])
        shares = np.array([fitted.fits.included[of_chain].mean(axis=0) for of_chain in rows])
        errors = _standard_errors(shares / len(shares))
        spent = max(len(path) / _MOST_EXACT_STEPS, (len(fitted.table) - n_known) / _MOST_EXACT_FITS)
        bar(min(spent, 1.0), len(fitted.table))
        if spent >= _SPENT_TO_JUDGE and errors.max() * math.sqrt(min(spent, 1.0)) > to_beat:
            break
        if len(path) >= _FEWEST_EXACT_STEPS and (spent >= 1 or errors.max() <= _ERROR_OF_CHAINS):
            break

    # The models that half the chains have seen have a known weight. The other half tells their share of the whole.
    seen = np.unique(np.append(rows[::2], rows[1, 0]))
    log_total = logsumexp(fitted.log_weights[seen]) - np.log(np.isin(rows[1::2], seen).mean())
    sampled_rows, counts = np.unique(rows, return_counts=True)
    return Sample(sampled_rows, counts / rows.size, errors, float(log_total - fitted.log_weights[sampled_rows[0]]))


def _run(chains: Chains, bar: Progress) -> Visits:
    """Run the chains until they agree closely, or for the most steps that are allowed."""
    chains.settle(_STEPS_TO_SETTLE)
    visits = chains.run(_STEPS_PER_ROUND)
    for n_rounds in range(1, _MOST_ROUNDS):
        error = _standard_errors(visits.influences).max()
        if error <= _ERROR_OF_CHAINS:
            break
        bar(max(n_rounds / _MOST_ROUNDS, (_ERROR_OF_CHAINS / error) ** 2), visits.times.size)
        visits = visits.followed_by(chains.run(_STEPS_PER_ROUND))
    return visits


def _standard_errors(influences: FloatArray) -> FloatArray:
    """Give those of some estimates, from what each independent chain adds to their errors."""
    return math.sqrt(len(influences)) * influences.std(axis=0, ddof=1)


def _highest(visits: Visits) -> BoolArray:
    _, places = np.unique(np.round(visits.log_weights.ravel(), 6), return_index=True)
    return visits.included.reshape(-1, visits.included.shape[2])[places[-_N_HIGHEST_VISITS:]]


def _draw(visits: Visits, n_draws: int, rng: np.random.Generator) -> _Draws:
    """Draw visits in proportion to their times, one from each of many equal stretches."""
    elapsed = visits.times.ravel().cumsum()
    moments = (np.arange(n_draws) + rng.random(n_draws)) / n_draws * elapsed[-1]
    chains, steps = np.unravel_index(np.searchsorted(elapsed, moments), visits.times.shape)
    return _Draws(visits.included[chains, steps], visits.log_weights[chains, steps], chains)


def _influences_of_reweighting(draws: _Draws, ratios: FloatArray, n_chains: int) -> FloatArray:
    """Give what each chain adds to the error of the change that the ratios make to each term's share of the draws."""
    reweighted = ratios[:, None] * (draws.included - ratios @ draws.included)
    equal = (draws.included - draws.included.mean(axis=0)) / len(ratios)
    influences = np.zeros((n_chains, draws.included.shape[1]))
    np.add.at(influences, draws.chains, reweighted - equal)
    return influences


def _raked(included: BoolArray, shares: FloatArray) -> FloatArray:
    """Give the most nearly equal weights under which each term has some share of the models (Deming and Stephan)."""
    deviations = included - shares

    def objective(tilts: FloatArray) -> tuple[float, FloatArray]:
        logarithms = deviations @ tilts
        value = logsumexp(logarithms) + _RAKING_RIDGE * tilts @ tilts / 2
        return float(value), softmax(logarithms) @ deviations + _RAKING_RIDGE * tilts

    tilts = optimize.minimize(objective, np.zeros(len(shares)), jac=True, method="L-BFGS-B").x
    return softmax(deviations @ tilts)
