"""The deviance of a logistic or a Poisson model, as a loss that the procedures can use."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.special import chdtrc

from regsubsets._errors import counted, listing, warn
from regsubsets._typing import FloatArray, IntArray, Model
from regsubsets.design.design import Design
from regsubsets.engine.criteria import Criterion, Deviance
from regsubsets.losses.base import Description
from regsubsets.losses.bounded import BoundedLoss
from regsubsets.losses.glm import newton
from regsubsets.losses.glm.family import Bernoulli, Counts, Family
from regsubsets.losses.glm.separation import separation
from regsubsets.losses.start_up import StartUp

_REMEMBERED_FITS = 256
#: From this dispersion on, AIC takes a useless term in one sample of five, not one of six.
_OVERDISPERSED = 1.2


class _GeneralisedLinear(BoundedLoss):
    """Minimises the weighted deviance, with likelihood-ratio tests."""

    family: ClassVar[Family]
    _statsmodels: ClassVar[tuple[str, str]]  #: the names of its family and its link there
    column, error_label, scales, most_models = "deviance", "Mean deviance", 0, 2**16
    own_options: ClassVar[Mapping[str, Any]] = {"offset": None}
    own_criteria: ClassVar[Mapping[str, Criterion]] = {"rsquared": Criterion("R²", -1)}
    headings: ClassVar[Mapping[str, str]] = {"deviance": "Deviance", "llf": "Log-lik."}
    table_notes = ("R² is McFadden's.",)
    comparison_note = "For a logistic or Poisson model, R² is McFadden's."
    start_up = StartUp(2.0)

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self._lead, self._weights = int(design.intercept), np.array(design.row_weights)
        self._offset = np.zeros(design.nobs) if design.offset is None else np.array(design.offset)
        self._scales = np.append(np.ones(self._lead), self.span.norms / math.sqrt(self._weights.sum()))
        self._centres = np.append(np.zeros(self._lead), self.span.means[:-1])
        self._columns = np.ascontiguousarray(
            ((design.exog(list(range(self.span.width))) - self._centres) / self._scales).T
        )
        self._fits: dict[Model, newton.Fit] = {}
        self._extreme: set[Model] = set()

    @property
    def fit_seconds(self) -> float:
        return 0.0005 + 5e-8 * self._columns.size

    def kernel(self) -> tuple[Callable[..., None], Any]:
        from regsubsets.losses.glm import duality

        y, null, binary = np.array(self.design.y), np.zeros(len(self._columns)), self.response == "binary"
        null[: self._lead] = self._fit(()).coefficients
        logs = np.log(np.maximum(y, 1))
        return duality.bound, duality.Data(
            self._columns, y, logs, self._weights, self._offset, null, self.total, binary
        )

    def _fit(self, model: Model) -> newton.Fit:
        if model not in self._fits:
            if len(self._fits) >= _REMEMBERED_FITS:
                del self._fits[next(iter(self._fits))]
            X = self._columns[self.places(model)].T
            self._fits[model] = newton.fit(self.family, X, self.design.y, self._weights, self._offset)
            if self._fits[model].extreme:
                self._extreme.add(model)
        return self._fits[model]

    def _in_units(self, model: Model, values: FloatArray) -> FloatArray:
        """Take rows that belong to the centred and scaled columns back to the data's own."""
        places = self.places(model)
        values = (values.T / self._scales[places]).T
        values[: self._lead] -= self._centres[places] @ values
        return values

    def _linear(self, model: Model) -> FloatArray:
        return self._offset + self._fit(model).coefficients @ self._columns[self.places(model)]

    def minimise(self, model: Model) -> float:
        return self._fit(model).deviance

    def coefficients(self, model: Model) -> FloatArray:
        return self._in_units(model, self._fit(model).coefficients)

    def variances(self, model: Model) -> FloatArray:
        return np.sum(self._in_units(model, self._fit(model).root) ** 2, axis=1)

    def errors(self, y: FloatArray, linear: FloatArray) -> FloatArray:
        return self.family.deviances(y, linear)

    @cached_property
    def likelihood(self) -> Deviance:
        return Deviance(-2 * float(self._weights @ self.family.saturated(self.design.y)))

    def describe(self, models: Sequence[Model], losses: FloatArray, sizes: IntArray) -> dict[str, FloatArray]:
        llf, null = (-self.likelihood.deviance(own) / 2 + 0.0 for own in (losses, np.array(self.total)))
        return {"deviance": losses, "llf": llf, "rsquared": 1 - llf / null} | super().describe(models, losses, sizes)

    def working_design(self, model: Model) -> Design:
        linear = self._linear(model)
        residuals, variances = self.family.moments(self.design.y, linear)
        variances = np.maximum(variances, 1e-12)
        return replace(self.design, y=linear - self._offset + residuals / variances, weights=self._weights * variances)

    def cautions(self, models: Sequence[Model]) -> list[str]:
        for model in models:
            self.value(model)
        return self._separation(models, "In some of these models, ", "Such a model still ranks by its least deviance")

    def _separation(self, models: Sequence[Model], where: str, rank: str) -> list[str]:
        """Name what separates the responses in any of some fitted models."""
        sides = self.family.sides(self.design.y)
        doubtful = sorted(self._extreme.intersection(models), key=lambda model: (len(model), model))
        causes: list[Model] = []
        counts = []
        # Nothing is separated within a model that is not. Of the others, the small ones name the cause best.
        union = tuple(sorted(set[int]().union(*doubtful)))
        if (
            len(doubtful) > 1
            and not separation(self._columns[self.places(union)].T, sides, self.span.intercept).rows.any()
        ):
            return []
        for model in dict.fromkeys([*doubtful[:20], *doubtful[-1:]]):
            if not any(set(cause) <= set(model) for cause in causes):
                found = separation(self._columns[self.places(model)].T, sides, self.span.intercept)
                columns = np.array(self.space.basis(model), dtype=np.intp)[found.columns[self._lead :]]
                if found.rows.any():
                    causes.append(tuple(sorted(set(self.space.term_of[columns].tolist()))))
                    counts.append(int(found.rows.sum()))
        named = [
            f"{listing(names, 12)} predict{'s' * (len(names) == 1)} {counted(count, 'row')} perfectly"
            for names, count in zip(map(self.design.names, causes[:3]), counts, strict=False)
        ]
        note = (
            f"Warning: the responses are separated. {where}{'; '.join(named)}. {rank}, but those terms have no finite "
            "coefficients: the ones shown, their errors and their tests mean nothing. Merge rare levels, or leave such "
            "terms out."
        )
        return [note] * bool(causes)

    def _of_one_fit(self, model: Model) -> list[str]:
        """Say what else the reader of one fit should know."""
        return []

    def results(self, model: Model, notes: list[str], cov_type: str, cov_kwds: Any) -> Any:
        from regsubsets.losses.glm.results import glm_results  # imports statsmodels

        design, fit = self.design, self._fit(model)
        separated = self._separation([model], "In this model, ", "The deviance is the least that it approaches")
        for note in separated:
            warn(note.replace("Warning: the", "The", 1))
        event = [f"The event is {design.response} = {design.event}."] * (design.event is not None)
        notes = [*event, *separated, *self._of_one_fit(model), *notes, *design.left_out(model)]
        params, root = self._in_units(model, fit.coefficients), self._in_units(model, fit.root)
        return glm_results(design, self.space.basis(model), params, root, fit.steps, notes, cov_type, cov_kwds)

    @classmethod
    def recognise(cls, fitted: Any) -> Description | None:
        model = getattr(fitted, "model", None)
        family = getattr(model, "family", None)
        names = tuple(type(part).__name__ for part in (model, family, getattr(family, "link", None)))
        if model is None or names != ("GLM", *cls._statsmodels):
            return None
        coder = getattr(model.data, "coder", None)
        own = {"rsquared": fitted.pseudo_rsquared("mcf"), "deviance": fitted.deviance, "llf": fitted.llf}
        return Description(
            kind=cls.label[0].upper() + cls.label[1:],
            cov_type=fitted.cov_type,
            response=str(model.endog_names),
            names=list(model.exog_names),
            terms=None if coder is None else coder.terms,
            statistics={key: float(x) for key, x in (own | {"aic": fitted.aic, "bic": fitted.bic_llf}).items()},
            notes=getattr(model, "notes", ()),
            ratios=cls.ratios,
        )


class Logistic(_GeneralisedLinear):
    """Logistic regression of a binary response."""

    label, response, ratios, _statsmodels = "logistic", "binary", "odds ratios", ("Binomial", "Logit")
    family = Bernoulli()
    mean = family.mean


class Poisson(_GeneralisedLinear):
    """Poisson regression of counts, with the log link."""

    label, response, ratios, _statsmodels = "Poisson", "count", "rate ratios", ("Poisson", "Log")
    family = Counts()
    mean = family.mean

    def _dispersion(self, model: Model) -> tuple[float, bool]:
        """Give Pearson's statistic over its degrees of freedom, and whether it is both large and significant."""
        residuals, variances = self.family.moments(self.design.y, self._linear(model))
        df = self.span.nobs - self._lead - self.space.size(model)
        pearson = float(self._weights @ (residuals**2 / np.maximum(variances, 1e-300)))
        return pearson / df, bool(pearson > _OVERDISPERSED * df and chdtrc(df, pearson) < 0.05)

    def cautions(self, models: Sequence[Model]) -> list[str]:
        # The full model's, since a term that is left out would pass for dispersion.
        whole = self.span.df_resid > 0
        usable = [model for model in models if self.space.size(model) + self._lead < self.span.nobs]
        dispersion, high = self._dispersion(self.space.full if whole else max(usable, key=len, default=()))
        note = (
            f"The dispersion of the {'full' if whole else 'largest'} model is {dispersion:.3g}; Poisson counts have 1."
        )
        if high:
            note = (
                f"Warning: the counts are overdispersed. {note} So the tests and criteria choose too many terms. "
                f"To allow for it, use criterion={2 * dispersion:.3g} in place of AIC, or "
                f"criterion={dispersion * math.log(self.span.nobs):.3g} in place of BIC."
            )
        return [note, *super().cautions(models)]

    def _of_one_fit(self, model: Model) -> list[str]:
        if self.space.size(model) + self._lead >= self.span.nobs:
            return []
        dispersion, high = self._dispersion(model)
        cure = ' The usual standard errors are therefore too small; cov_type="HC0" allows for that.' * high
        return [f"The dispersion is {dispersion:.3g}, where Poisson counts have 1.{cure}"]
