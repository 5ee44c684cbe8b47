"""The data of a chosen model, as statsmodels holds them in ``model.data``."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
import patsy
import statsmodels.formula
from statsmodels.base.data import PandasData

from regsubsets._errors import InputError
from regsubsets._typing import FloatArray
from regsubsets.design.design import Design
from regsubsets.design.matrix.coding import Coder
from regsubsets.fitted.formula import formula_of, numeric_response
from regsubsets.fitted.patsy_terms import design_info
from regsubsets.fitted.record import FittedModel
from regsubsets.fitted.refitting import WrittenFactor


class _DesignInfo(patsy.DesignInfo):
    """patsy's description of the terms. marginaleffects calls it to code new rows, so that the columns are ours."""

    def __init__(self, data: "ModelData") -> None:
        terms = design_info(data.coder)
        super().__init__(terms.column_names, terms.factor_infos, terms.term_codings)
        self._data = data

    def __call__(self, rows: Any) -> tuple[None, FloatArray]:
        specification = self._data.record.specification
        if specification.offset_source.needed:
            raise InputError("marginaleffects would predict without the offset. Use plot_effects() or predict().")
        return None, specification.new_rows(rows).exog


class ModelData(PandasData):
    """statsmodels' data, with the ``coder`` that builds the columns for new rows.

    ``anova_lm`` and the tests of terms look here for a description of the terms. It is made from the coder each time
    that they ask, because patsy's description cannot be pickled.
    """

    record: FittedModel  #: that of the fit which ``best()`` returned
    frame: pd.DataFrame | None  #: the response and the variables, in the fitted rows

    def __init__(self, endog: Any, exog: pd.DataFrame, coder: Coder, formula: str, response_name: str) -> None:
        super().__init__(endog, exog, hasconst=coder.intercept, formula=formula)
        self.coder = coder
        # statsmodels would read the names from the frames when it needs them, which fails after remove_data().
        self.ynames = response_name
        self.xnames = coder.names

    @property
    def design_info(self) -> patsy.DesignInfo:
        """The terms, where statsmodels 0.14 looks for them."""
        return _DesignInfo(self)

    @property
    def model_spec(self) -> Any:
        """The terms, where statsmodels looks from 0.15 on, in the form of the formula engine that it is set to use."""
        options = getattr(statsmodels.formula, "options", None)
        if options is None or options.formula_engine == "patsy":
            return self.design_info
        from regsubsets.fitted.formulaic_terms import ModelSpec  # imports formulaic

        return ModelSpec(self.design_info)


def data_of(
    design: Design, columns: list[int], y: FloatArray | None = None, left: Sequence[WrittenFactor] | None = None
) -> PandasData:
    """Give the response and some columns of the design, with the ``coder`` and the ``formula`` that make them.

    statsmodels may take a response in another form than the loss does, such as successes and failures in the place of
    proportions. Then ``y`` is that form, and ``left`` is the left side of the formula that computes it.
    """
    if y is None:
        y = design.response.y
    if not left:
        left = numeric_response(design)

    response_name = design.response.name
    if y.ndim == 1:
        endog = pd.Series(y, design.index, name=response_name, copy=True)
    else:
        endog = pd.DataFrame(y, design.index, copy=True)
    coder = design.coder(columns)
    exog = pd.DataFrame(design.exog(columns), design.index, coder.names)
    data = ModelData(endog, exog, coder, formula_of(left, coder), response_name)
    data.frame = pd.DataFrame({response_name: design.response.y, **design.variables_of(coder.factors)})
    return data
