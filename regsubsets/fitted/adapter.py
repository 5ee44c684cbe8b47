"""Joining statsmodels' models and results to the record of a fit."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from statsmodels.base.wrapper import ResultsWrapper

from regsubsets._errors import InputError
from regsubsets._notes import Note
from regsubsets._typing import FloatArray
from regsubsets.fitted.covariance import count_clusters, is_clustered
from regsubsets.fitted.data import ModelData
from regsubsets.fitted.record import FittedModel
from regsubsets.fitted.specification import Rows
from regsubsets.sampling.covariance import Covariance, plain_covariance

Subclass = TypeVar("Subclass")


class ChosenModel:
    """A mixin for statsmodels' models. statsmodels also makes copies of them for its own use, which have no record."""

    data: Any
    exog: Any

    @property
    def is_chosen(self) -> bool:
        """False for such a copy."""
        return isinstance(self.data, ModelData)

    @property
    def notes(self) -> list[Note]:
        """The notes on the fit that ``best()`` returned."""
        return list(self.data.record.notes) if self.is_chosen else []

    def check_has_rows(self) -> None:
        """Refuse to go on after ``remove_data()``."""
        if self.exog is None:
            raise InputError("This needs the fitted rows, which remove_data() has dropped. Call best() again.")

    def fitted_offset(self) -> FloatArray | None:
        """Give the offset of the fitted rows, if they have one."""
        return None

    def rows_to_predict(self, exog: Any, transform: bool, offset: Any = None, exposure: Any = None) -> Rows:
        """Read the arguments of statsmodels' ``predict``. Without ``exog``, the rows are the fitted ones."""
        if not self.is_chosen:
            raise InputError("This copy of a model cannot predict. Use best(), or best().model.fit().")
        specification = self.data.record.specification
        if exog is not None:
            return specification.new_rows(exog, offset, exposure, transform=transform)
        self.check_has_rows()
        own_offset = self.fitted_offset()
        fitted = Rows(self.exog, np.zeros(len(self.exog)) if own_offset is None else own_offset, self.data.row_labels)
        return specification.with_offset(fitted, offset, exposure)


class Recorded:
    """A mixin for statsmodels' results of a chosen model."""

    model: Any
    params: Any
    cov_type: str
    cov_kwds: dict[str, Any]
    _record: FittedModel | None = None

    def keep_record(self, record: FittedModel) -> None:
        """Become the results that ``best()`` returns. The model keeps the record too, for its refits to start from."""
        self._record = record
        self.model.data.record = record

    @property
    def record(self) -> FittedModel:
        """The record of this very fit."""
        if not self.model.is_chosen:
            raise AttributeError("Only a chosen model and its refits have a record.")
        if self._record is None:
            self._record = self._record_of_refit(self.model.data.record)
        return self._record

    def _record_of_refit(self, chosen: FittedModel) -> FittedModel:
        on_other_errors = []
        if isinstance(chosen.covariance, Covariance):
            on_other_errors = [chosen.covariance.description, *chosen.covariance.doubts]
        measures = self._measures()
        return replace(
            chosen,
            params=np.array(self.params)[: len(chosen.params)],
            covariance=self.covariance_of_coefficients(),
            measures={name: float(measures[name]) for name in chosen.measures if name in measures},
            notes=tuple(note for note in chosen.notes if note not in on_other_errors),
        )

    def _measures(self) -> dict[str, float]:
        """Give the measures of this fit, by the names of our columns."""
        raise NotImplementedError

    def covariance_of_coefficients(self) -> Covariance:
        """Read the covariance off the results. Those of a mixed model end with a variance, which is left out."""
        n_coefficients = len(self.model.data.coder.names)
        matrix = np.asarray(self.cov_params())[:n_coefficients, :n_coefficients]  # type: ignore[attr-defined]
        first = np.eye(1, len(self.params))
        df = float(self.degrees_of_freedom(first)[0]) if n_coefficients else np.inf  # type: ignore[attr-defined]
        covariance = plain_covariance(self.cov_type, np.eye(n_coefficients), matrix, df)
        return replace(covariance, n_clusters=self._count_clusters() if is_clustered(self.cov_type) else None)

    def _count_clusters(self) -> int | None:
        return count_clusters(self.cov_kwds["groups"])

    def prepare_to_remove_data(self) -> None:
        """Make a refit's record while there are rows to make it from, and drop those that statsmodels would keep."""
        if self.model.is_chosen:
            self._record = self.record
            self.model.data.frame = None

    def remove_data(self) -> None:
        """Forget the rows. The record remains."""
        self.prepare_to_remove_data()
        super().remove_data()  # type: ignore[misc]


def unwrapped(results: Any) -> Any:
    """Give the results that are inside one of statsmodels' wrappers, which has no public name for them."""
    return results._results if isinstance(results, ResultsWrapper) else results


def recast(results: Any, subclass: type[Subclass]) -> Subclass:
    """Copy statsmodels' results into a subclass of ours."""
    copied = subclass.__new__(subclass)
    vars(copied).update(vars(unwrapped(results)))
    return copied
