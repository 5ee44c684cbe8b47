"""What all the losses with random intercepts share."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from regsubsets._errors import InputError, SolverError
from regsubsets._notes import Note
from regsubsets._typing import FloatArray, IntArray, Model
from regsubsets.design.design import Design
from regsubsets.design.parameters import Parameter
from regsubsets.design.response import Observed, Response
from regsubsets.engine.algebra.levels import Levels
from regsubsets.engine.bounds.exact_fits import Fitter
from regsubsets.engine.bounds.objective import NestedTest
from regsubsets.engine.criteria import Deviance
from regsubsets.engine.goals.goal import Goal, Outcome
from regsubsets.engine.log_pvalues import log_f_tail
from regsubsets.engine.scheduling.timer import Timer
from regsubsets.fitted.covariance import CLASSICAL, StandardErrors
from regsubsets.fitted.effect_basis import EffectScale
from regsubsets.fitted.record import FittedModel
from regsubsets.losses.base import Stepping
from regsubsets.losses.fixed_effects import EliminatingLoss
from regsubsets.losses.glm import separation
from regsubsets.losses.glm.dispersion import UNCHECKED, Pearson
from regsubsets.losses.glm.level_coding import LevelCoding
from regsubsets.losses.glm.problem import Standardisation
from regsubsets.losses.glm.wording import GLMWording
from regsubsets.losses.inputs import Inputs, Option
from regsubsets.losses.intercepts import quadrature, wording
from regsubsets.losses.intercepts.columns import information_under
from regsubsets.losses.intercepts.covariance import NO_CURVATURE, BetweenWithin, Uncertainty
from regsubsets.losses.intercepts.families import Conditional
from regsubsets.losses.intercepts.laplace import Laplace, Mode
from regsubsets.losses.intercepts.prediction import GroupEffects
from regsubsets.losses.intercepts.results import RandomInterceptsResults
from regsubsets.losses.intercepts.within_laplace import UnsettledError, WithinLaplace, is_worthwhile
from regsubsets.losses.level_counting import CountingWithinLevels
from regsubsets.losses.recent import Recent
from regsubsets.losses.refitted import RefittedLoss
from regsubsets.sampling.covariance import Covariance

#: The errors of so many models are remembered, or fewer if a matrix for each would be more numbers than the second.
_MOST_ERRORS = 8192
_MOST_NUMBERS = 10_000_000


class _CountingGroups(CountingWithinLevels):
    """Refers a likelihood ratio to F on the between-within degrees of freedom.

    With normal rows in equal groups, the ratio is a function of an exact F, and this is the inverse of that function.
    """

    _loss: "RandomIntercepts"

    def with_design_effect(self, test: NestedTest, small: Model, large: Model) -> NestedTest:
        n_tested = self.df_between(self._space.size(small), self._space.size(large))
        if n_tested == 0 or not 0 < test.statistic < math.inf:
            return test
        df, inflation = self._loss.limits_of_test(small, large)
        if math.isnan(df):
            return NestedTest(math.nan, math.nan)
        if df == math.inf:
            return test
        statistic = df * math.expm1(min(test.statistic / (df * inflation), 700.0)) / n_tested
        return NestedTest(test.statistic, log_f_tail(statistic, n_tested, df))


class RandomIntercepts(EliminatingLoss, RefittedLoss):
    """Its loss is -2 log L, or mostly Laplace's approximation of that, less a constant. A subclass gives the family.

    A row of a new group is predicted as one of a *typical* group, whose effects are all 0. So are held-out rows.
    """

    column = "llf"
    scales = 0  # every variance is among the extra parameters
    inputs = Inputs({"offset": Option()}, models_groups=True)
    stepping = Stepping(tests_follow_loss=False)
    #: The loss that reads the same response if there are no groups.
    plain: ClassVar[Any]
    problem: Laplace

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self.counting = _CountingGroups(self)
        self.intercepts = design.sampling.intercepts
        capacity = int(np.clip(_MOST_NUMBERS // (design.span.width + 1) ** 2, 1, _MOST_ERRORS))
        self._recent_classical: Recent[Covariance] = Recent(capacity)
        self._recent_default: Recent[BetweenWithin] = Recent(capacity)
        self._separating_places: list[set[int]] = []

    # What a family gives

    @abstractmethod
    def make_rows(self) -> Conditional:
        """Give the mathematics of the response, given the groups' effects."""

    @abstractmethod
    def variance_of_rows(self, model: Model) -> float:
        """Give the variance that Nakagawa's R² ascribes to a row itself, on the scale of the linear predictor."""

    def own_parameters(self, model: Model) -> dict[Parameter, float]:
        """Give what a model estimates besides its coefficients and the variances of its groups."""
        return {}

    def own_measures(self, model: Model) -> dict[str, float]:
        """Give the same as columns of a table."""
        return {}

    def scale(self, model: Model) -> float:
        """Give what takes the fitter's variances to those of the linear predictor."""
        return 1.0

    @property
    def words_for_dispersion(self) -> GLMWording | None:
        """What to say if the rows vary more than the family allows; None if they cannot."""
        return None

    @classmethod
    def read_response(cls, observed: Observed) -> Response:
        response: Response = cls.plain.read_response(observed)
        if not response.sampling.intercepts:
            raise InputError("A mixed model needs its groups. Add + (1 | site) to the formula.")
        if response.sampling.weight_type not in (None, "frequency"):
            raise InputError(
                "A mixed model takes no weights but frequencies, which are whole numbers. To keep these weights, leave "
                "the random intercepts out, and pass the outermost groups as groups=: the errors are then clustered."
            )
        return response

    # Fitting

    @cached_property
    def _standardisation(self) -> Standardisation:
        return Standardisation.of(self.design)

    @cached_property
    def rows(self) -> Conditional:
        """What `make_rows` has made."""
        return self.make_rows()

    def make_problem(self, kind: type[Laplace] = Laplace) -> Laplace:
        offset = np.zeros(self.design.nobs) if self.response.offset is None else self.response.offset
        columns = self._standardisation.columns_of(self.design)
        factors = [groups.codes for groups in self.intercepts]
        if self.design.eliminated is not None:
            return WithinLaplace(self.rows, columns, offset, factors, self.design.eliminated)
        problem = kind(self.rows, columns, offset, factors, self.design.intercept)
        if self.design.fixed_effects is not None:
            problem.make_sparse()
        return problem

    def can_eliminate(self, levels: Levels) -> bool:
        return is_worthwhile([groups.codes for groups in self.intercepts], levels)

    # Where the approximation fails, every model is fitted by quadrature. That keeps the columns of any fixed effects.

    @cached_property
    def _laplace_fitter(self) -> Fitter:
        return Fitter(self.make_problem(), self.space, self.has_full_fit)

    @cached_property
    def _laplace_within(self) -> Self | None:
        return self.eliminate()

    @cached_property
    def integrates(self) -> bool:
        """Whether the fits are by quadrature. If not, those that were made to find that out are kept."""
        if len(self.intercepts) > 1 or self.rows.is_quadratic or self.design.eliminated is not None:
            return False
        if self._laplace_within is not None:
            try:
                within = self._laplace_within
                return quadrature.is_needed(within._laplace_fitter, within.design, self.has_full_fit)
            except UnsettledError:
                self._laplace_within = None
        return quadrature.is_needed(self._laplace_fitter, self.design, self.has_full_fit)

    @cached_property
    def _fitter(self) -> Fitter:
        if self.integrates:
            return Fitter(self.make_problem(quadrature.Quadrature), self.space, self.has_full_fit)
        return self._laplace_fitter

    @cached_property
    def within(self) -> Self | None:
        return None if self.integrates else self._laplace_within

    def on_columns_of(self, design: Design) -> Self:
        """A model keeps the likelihood that it was listed with. One table of a stack may need quadrature by itself."""
        loss = super().on_columns_of(design)
        if self.integrates or design.response is self.response:
            loss.integrates = self.integrates
        return loss

    def _has_estimate(self, model: Model) -> bool:
        loss, reduced = self.reduced(model)
        return loss.problem.is_estimate(loss.minimum(reduced).params)

    def _check_has_estimate(self, model: Model) -> None:
        """Refuse to report a fit whose variance has no meaning. A search may still pass it by."""
        if not self._has_estimate(model):
            largest = self.intercepts[int(np.argmax(self._unscaled_variances(model)))]
            raise InputError(wording.refusal(self.design.names(model), largest, self.intercepts, self.integrates))

    # Where the constants of eliminated levels cannot be found, the fits go on with the factor's columns.

    def reduced(self, model: Model) -> tuple[Self, Model]:
        loss, reduced = super().reduced(model)
        try:
            if loss is self.within:
                loss.minimum(reduced)
        except UnsettledError:
            self.within = None
            return self, model
        return loss, reduced

    def lower_bounds_near(self, model: Model, neighbours: Sequence[Model]) -> FloatArray:
        try:
            return super().lower_bounds_near(model, neighbours)
        except UnsettledError:
            self.within = None
            return super().lower_bounds_near(model, neighbours)

    def search(self, goal: Goal, timer: Timer, n_jobs: int | None = None) -> Outcome:
        try:
            return super().search(goal, timer, n_jobs)
        except UnsettledError:
            self.within = None
            goal.clear()
            return super().search(goal, timer, n_jobs)

    @cached_property
    def _level_coding(self) -> LevelCoding:
        assert self.within is not None
        return LevelCoding(self.design, self.within.design)

    def _params(self, model: Model) -> FloatArray:
        """Give the fitter's parameters. With fixed effects, write the fit within the levels on the factor's columns."""
        within, reduced = self.reduced(model)
        if within is not self.within:
            return self.minimum(model).params
        assert within.design.eliminated is not None
        mode = within.mode(reduced)
        offset = 0.0 if self.response.offset is None else self.response.offset
        constants = within.design.eliminated.means(mode.fixed - offset, self.response.row_weights)
        estimates = np.append(mode.params[within.places(reduced)], constants)
        params = np.append(np.zeros(len(self.design.parameters)), mode.params[within.problem.n_columns :])
        params[self.places(model)] = self._level_coding.coefficients(model, reduced, estimates)
        return params

    def _reduced_mode(self, model: Model) -> Mode:
        """Do as `mode`, for a caller that needs no coefficients."""
        loss, reduced = self.reduced(model)
        return loss.mode(reduced)

    def _unscaled_variances(self, model: Model) -> FloatArray:
        loss, reduced = self.reduced(model)
        return loss.problem.variances(loss.minimum(reduced).params)

    def shape(self, model: Model) -> float:
        """Give the family's shape, or 0 if it has none."""
        loss, reduced = self.reduced(model)
        return loss.problem.shape(loss.minimum(reduced).params)

    def mode(self, model: Model) -> Mode:
        """Give the groups' effects at a model's fit."""
        mode = self.problem.mode(self._params(model))
        if mode is None:
            raise SolverError("The groups' effects could not be found. Rescale or leave out extreme values.")
        return mode

    def _to_units(self, model: Model) -> FloatArray:
        """Give the matrix that takes the fitter's coefficients to those of the data's own columns."""
        places = self.places(model)
        return self.rows.unit * self._standardisation.undo(places, np.eye(len(places)))

    def coefficients(self, model: Model) -> FloatArray:
        self._check_has_estimate(model)
        places = self.places(model)
        coefficients = self.rows.unit * self._standardisation.undo(places, self._params(model)[places])
        coefficients[: int(self.design.intercept)] += self.rows.origin
        return coefficients

    def linear_predictor(self, model: Model) -> FloatArray:
        within, reduced = self.reduced(model)
        if within is not self.within:
            return super().linear_predictor(model)
        return self.rows.origin + self.rows.unit * within.mode(reduced).fixed

    def information_along(self, model: Model, changes: FloatArray) -> float:
        """Take the variances as known, and leave out the small curvature of the determinant."""
        loss, reduced = self.reduced(model)
        mode = loss.mode(reduced)
        _, precision = self.rows.loss_of(mode.penalised, self.shape(model))
        variances = self._unscaled_variances(model)
        information = information_under(loss.problem.plan, changes / self.rows.unit, mode.rows.curvatures, variances)
        return precision * float(information.trace())

    def variances(self, model: Model) -> FloatArray:
        """Give the variance of each random intercept."""
        return self.scale(model) * self._unscaled_variances(model)

    def errors(self, response: Response, linear: FloatArray) -> FloatArray:
        deviances = self.plain.expand(self.plain.prepare(response.y), linear).deviances
        return deviances * response.prior_weights / response.row_weights

    @property
    def extra_parameters(self) -> int:
        return len(self.intercepts) + self.rows.has_own_variance

    @cached_property
    def likelihood(self) -> Deviance:
        return Deviance(self.rows.constant)

    # Errors and tests

    def _uncertainty(self, model: Model) -> Uncertainty:
        return Uncertainty(self.problem, self.design.places_of(model), self.mode(model), self._to_units(model))

    def covariance(self, model: Model, errors: StandardErrors = CLASSICAL) -> Covariance:
        if not errors.are_classical:
            raise InputError(
                'A model with these random intercepts takes no cov_kwds, and no cov_type but "nonrobust", which gives '
                "the errors of glmmTMB. Leave both out, for errors that hold with few groups."
            )
        if model not in self._recent_classical:
            self._recent_classical.remember(model, self._uncertainty(model).classical())
        return self._recent_classical[model]

    def default_covariance(self, model: Model, *, held_out: bool = False) -> BetweenWithin:
        if model not in self._recent_default:
            uncertainty = self._uncertainty(model)
            self._recent_default.remember(model, uncertainty.between_within(inflating=uncertainty.classical()))
        return self._recent_default[model]

    def limits_of_test(self, small: Model, large: Model) -> tuple[float, float]:
        """Give the `BetweenWithin.limits` for the test of a model against a larger one."""
        self._check_has_estimate(small)
        self._check_has_estimate(large)
        loss, reduced = self.reduced(large)
        if loss is self.within and self.eliminates_from([small]) and loss.has_few_groups_for_levels:
            covariance = loss._uncertainty(reduced).between_within()
            if covariance.has_every_stratum:
                return covariance.limits(loss._tested(self.shift.without(small), reduced))
        return self._uncertainty(large).between_within().limits(self._tested(small, large))

    @property
    def has_few_groups_for_levels(self) -> bool:
        """Whether a column for each group takes less room than one for each eliminated level."""
        assert self.design.eliminated is not None
        return max(len(groups.labels) for groups in self.intercepts) < len(self.design.eliminated)

    def _tested(self, small: Model, large: Model) -> FloatArray:
        """Give the contrasts of a model's coefficients that are 0 in a smaller one."""
        columns = self.problem.columns
        of_large = columns[self.places(large)]
        within_large = np.linalg.solve(of_large @ of_large.T, of_large @ columns[self.places(small)].T)
        basis, _ = np.linalg.qr(self._to_units(large) @ within_large, mode="complete")
        return basis[:, within_large.shape[1] :].T

    def may_diverge(self, model: Model) -> bool:
        return bool(np.any(self._reduced_mode(model).rows.curvatures < NO_CURVATURE * self.rows.weights))

    # Tables

    @cached_property
    def _sd_names(self) -> list[str]:
        if len(self.intercepts) == 1:
            return ["group_sd"]
        return [wording.SD_OF + groups.name for groups in self.intercepts]

    def _variance_of_terms(self, model: Model) -> float:
        """Give the variance over the rows of what the fixed terms add to the linear predictor."""
        loss, reduced = self.reduced(model)
        if loss is self.within:
            of_terms = loss.mode(reduced).fixed - (0.0 if self.response.offset is None else self.response.offset)
        else:
            of_terms = loss.minimum(reduced).params[: loss.problem.n_columns] @ loss.problem.columns
        counts = self.design.sampling.counts
        centred = loss.rows.unit * (of_terms - counts @ of_terms / counts.sum())
        return float(counts @ centred**2) / max(counts.sum() - self.design.sampling.n_tables, 1)

    def _measures(self, model: Model) -> dict[str, float]:
        """Give the standard deviations, and the R² of Nakagawa, Johnson and Schielzeth (2017)."""
        variances = self.variances(model)
        of_terms = self._variance_of_terms(model)
        # An intercept for each row explains nothing: it is the rows' own excess variance.
        explains = [len(groups.labels) < self.design.sampling.counts.sum() for groups in self.intercepts]
        if self._is_separated(model):
            of_terms = math.nan  # it would only show how far an infinite coefficient had grown
        total = of_terms + variances.sum() + self.variance_of_rows(model)
        return {
            **dict(zip(self._sd_names, np.sqrt(variances).tolist(), strict=True)),
            **self.own_measures(model),
            "rsquared_marginal": of_terms / total,
            "rsquared_conditional": (of_terms + variances[explains].sum()) / total,
        }

    def describe(self, models: Sequence[Model], losses: FloatArray, sizes: IntArray) -> dict[str, FloatArray]:
        rows = [self._measures(model) for model in models]
        names = rows[0] if rows else self._measures(self.space.forced)
        measures = {name: np.array([row[name] for row in rows]) for name in names}
        return measures | super().describe(models, losses, sizes)

    @property
    def effect_scale(self) -> EffectScale:
        return EffectScale(Note("{label} in a typical group", label=self._label_of_effects))

    @property
    def _label_of_effects(self) -> Note:
        return super().effect_scale.label

    # What to tell the user

    def cautions(self, models: Sequence[Model]) -> list[Note]:
        if not models:
            return []
        for model in models:
            self._check_has_estimate(model)
        variances = np.array([self._unscaled_variances(model) for model in models])
        runaway = math.inf if self.integrates else self.rows.runaway_variance
        return [
            *([wording.ON_QUADRATURE] if self.integrates else []),
            *wording.notes_on_variances(self.intercepts, variances, runaway),
            *self._warnings_of_separation(models),
            *self._warnings_of_dispersion,
            *super().cautions(models),
        ]

    @cached_property
    def _warnings_of_dispersion(self) -> list[Note]:
        """Only the full model can tell, since a term that is left out would pass for dispersion."""
        if self.words_for_dispersion is None or self.span.rank > self.largest_size():
            return []
        if not self.has_time_for_full_fit:
            return [UNCHECKED]
        mode = self._reduced_mode(self.space.full)
        _, scores, curvatures = mode.rows
        statistic = float(np.sum(scores**2 / np.maximum(curvatures, NO_CURVATURE)))
        taken_by_groups = round(float(curvatures @ mode.system.spread().variances))
        sampling = self.design.sampling
        df = sampling.nobs - len(self.places(self.space.full)) - taken_by_groups // sampling.n_tables
        pearson = Pearson(statistic / sampling.n_tables, df)
        if pearson.df > 0 and pearson.is_overdispersed:
            return [pearson.note_on_search(self.words_for_dispersion)]
        return []

    @cached_property
    def _may_have_separation(self) -> bool:
        """No model is separated unless the full one is, which spares a look at each of many."""
        return not self.has_full_fit or self.may_diverge(self.space.full)

    def _is_separated(self, model: Model) -> bool:
        """Columns that separate the rows do so in every model that has them, which spares most a linear program."""
        places = np.array(self.places(model), dtype=np.intp)
        if any(known.issubset(places.tolist()) for known in self._separating_places):
            return True
        if not (self._may_have_separation and self.may_diverge(model)):
            return False
        is_intercept = places < int(self.design.intercept)
        try:
            if self.eliminates_from([model]):
                return self._cause_within_levels(model).n_rows > 0
            found = separation.separation(self.problem.columns[places].T, self.rows.sides, is_intercept)
        except SolverError:
            return True
        if found.rows.any():
            self._separating_places.append(set(places[found.columns].tolist()))
        return bool(found.rows.any())

    def _cause_within_levels(self, model: Model) -> separation.Cause:
        return separation.cause_within_levels(self.design, model, self.rows.sides, self._reduced_mode(model).linear)

    def _warnings_of_separation(self, models: Sequence[Model]) -> list[Note]:
        if len(models) > 1 and not self._may_have_separation:
            return []
        suspects = {model: self.places(model) for model in models if self.may_diverge(model)}
        if not suspects:
            return []
        sides = self.rows.sides
        one_model = len(models) == 1
        if self.eliminates_from(models):
            note = separation.warning_on(self.design, suspects, self._cause_within_levels, one_model=one_model)
        else:
            note = separation.warning_for(self.design, self.problem.columns, sides, suspects, one_model=one_model)
        return [] if note is None else [note]

    def cautions_on_fit(self, model: Model) -> list[Note]:
        """The dispersion is the full model's, so it is only noted."""
        return [note for note in self.cautions([model]) if note not in self._warnings_of_dispersion]

    def annotate(self, model: Model, record: FittedModel) -> FittedModel:
        variances = zip(self.intercepts, self.variances(model).tolist(), strict=True)
        profiled = {Parameter(groups.name, "variance"): variance for groups, variance in variances}
        counts = {"groups": float(len(self.intercepts[0].labels))} if len(self.intercepts) == 1 else {}
        return replace(
            record,
            profiled=profiled | self.own_parameters(model),
            measures={**counts, **record.measures},
            notes=(*self._warnings_of_dispersion, *record.notes),
        )

    def results(self, model: Model, record: FittedModel, errors: StandardErrors) -> RandomInterceptsResults:
        columns = self.space.basis(model)
        effects = GroupEffects(
            self.intercepts,
            self.design.exog(columns),
            self.mode(model),
            self._unscaled_variances(model),
            self.rows.unit,
            self.scale(model),
        )
        return RandomInterceptsResults._of(self, record, columns, effects)
