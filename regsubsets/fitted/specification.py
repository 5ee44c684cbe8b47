"""How a model turns rows of data into predictions, at any values of its parameters."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from regsubsets._errors import InputError, counted
from regsubsets._typing import FloatArray
from regsubsets.design.design import Design
from regsubsets.design.matrix.coding import Coder
from regsubsets.design.offset import OffsetSource
from regsubsets.design.parameters import Equation, Parameters
from regsubsets.fitted.links import Link


class Rows(NamedTuple):
    """Rows to predict, as a model has coded them."""

    exog: FloatArray  #: any intercept, and then the model's columns
    offset: FloatArray  #: with the logarithm of any exposure; 0 if the model has none
    labels: pd.Index

    @classmethod
    def of(cls, design: Design, columns: list[int]) -> "Rows":
        """Give the rows of a design, in some of its columns. A row of several completed tables has their mean."""
        offset = np.zeros(design.nobs) if design.response.offset is None else design.response.offset
        exog = design.exog(columns)
        return cls(design.mean_over_tables(exog), design.mean_over_tables(offset), design.index_of_one_table)


@dataclass(frozen=True, eq=False, kw_only=True)
class Specification:
    """A model apart from its estimates.

    Most models predict one number for a row. One with several ``outcomes`` predicts one for each, and these stand
    together in any array of predictions: those of the first row, then those of the second.
    """

    coder: Coder
    equations: tuple[Equation, ...]
    outcomes: tuple[str, ...]  #: none if a row has one prediction
    link: Link
    offset_source: OffsetSource
    takes_offset: bool  #: whether a model of this kind can have one

    @cached_property
    def parameters(self) -> Parameters:
        """What the model estimates."""
        return Parameters(self.equations, self.coder.intercept, self.coder.columns)

    # Reading the arguments of a prediction

    def rows_to_predict(self, data: Any, offset: Any, exposure: Any, design: Design, columns: list[int]) -> Rows:
        """Give new rows, or else those of the design that the model was fitted to, on its ``columns`` there."""
        if data is None:
            return self.with_offset(Rows.of(design, columns), offset, exposure)
        return self.new_rows(data, offset, exposure)

    def new_rows(self, data: Any, offset: Any = None, exposure: Any = None, *, transform: bool = True) -> Rows:
        """Code new rows of data, or without ``transform`` take rows of the design matrix."""
        self._check_takes_offset(offset, exposure)
        if not transform:
            return self._coded_rows(data, offset, exposure)
        coded = self.coder.encode(data)
        return Rows(coded.to_numpy(), self.offset_source.for_new_rows(offset, exposure, data, coded.index), coded.index)

    def with_offset(self, fitted_rows: Rows, offset: Any = None, exposure: Any = None) -> Rows:
        """Give the fitted rows another offset, if the arguments have one."""
        self._check_takes_offset(offset, exposure)
        given = self.offset_source.given(offset, exposure, fitted_rows.labels)
        return fitted_rows if given is None else fitted_rows._replace(offset=given)

    def _check_takes_offset(self, offset: Any, exposure: Any) -> None:
        if not self.takes_offset and (offset is not None or exposure is not None):
            raise InputError("This kind of model has no offset. Leave out offset= and exposure=.")

    def _coded_rows(self, matrix: Any, offset: Any, exposure: Any) -> Rows:
        n_columns = len(self.coder.names)
        exog = np.asarray(matrix, dtype=float)
        if exog.ndim < 2:  # one row, or else the one column
            exog = exog.reshape(-1, 1) if n_columns == 1 else exog.reshape(1, -1)
        if exog.shape[1:] != (n_columns,):
            raise InputError(
                f"Rows of the design matrix need {counted(n_columns, 'column')}, not {exog.shape[1]}. To pass rows of "
                "the data, leave transform=False out."
            )

        labelled = [given for given in (matrix, offset, exposure) if isinstance(given, pd.Series | pd.DataFrame)]
        labels = next((given.index for given in labelled if len(given) == len(exog)), pd.RangeIndex(len(exog)))
        offsets = self.offset_source.given(offset, exposure, labels)
        if offsets is None and self.offset_source.needed:
            raise InputError("Rows of the design matrix do not hold the model's offset. Pass offset=, which may be 0.")
        return Rows(exog, np.zeros(len(exog)) if offsets is None else offsets, labels)

    # Predictions. ``params`` may have a row for each of several models, and then the result has that axis first.

    def on_link_scale(self, params: FloatArray, rows: Rows) -> FloatArray:
        """Give the link of each prediction. Under one equation, that is the linear predictor."""
        combined = self.link.combined(self.parameters.linear(params, rows.exog, rows.offset))
        return combined.reshape(*params.shape[:-1], self.count_predictions(rows))

    def gradients(self, params: FloatArray, rows: Rows) -> FloatArray:
        """Give the derivatives of each of those by the parameters, which run along the last axis."""
        if len(self.equations) == 1:
            return np.broadcast_to(rows.exog, (*params.shape[:-1], *rows.exog.shape))
        slopes = self.link.slopes_by_equation(self.parameters.linear(params, rows.exog, rows.offset))
        by_prediction = slopes.reshape(*params.shape[:-1], self.count_predictions(rows), len(self.equations))
        return self.parameters.contrasts(np.repeat(rows.exog, len(self.outcomes) or 1, axis=0), by_prediction)

    def count_predictions(self, rows: Rows) -> int:
        """Count the numbers that are predicted for some rows."""
        return len(rows.exog) * (len(self.outcomes) or 1)

    def labels_of_predictions(self, rows: Rows) -> pd.Index:
        """Label those numbers by their row, and by their outcome if there are several."""
        if not self.outcomes:
            return rows.labels
        row_labels = rows.labels.to_flat_index().repeat(len(self.outcomes))
        outcomes = np.tile(self.outcomes, len(rows.labels))
        return pd.MultiIndex.from_arrays([row_labels, outcomes], names=[rows.labels.name, "outcome"])

    def by_row(self, predictions: FloatArray, labels: pd.Index) -> Any:
        """Lay predictions out as a Series, or as a frame with a column for each outcome."""
        if not self.outcomes:
            return pd.Series(predictions, labels)
        return pd.DataFrame(predictions.reshape(len(labels), len(self.outcomes)), labels, list(self.outcomes))
