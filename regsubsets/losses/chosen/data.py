"""The data of a chosen model, as statsmodels holds them."""

import pandas as pd
import patsy
from statsmodels.base.data import PandasData

from regsubsets._errors import InputError
from regsubsets.design.coding import Coder
from regsubsets.design.design import Design
from regsubsets.losses.chosen.formula import formula_of
from regsubsets.losses.chosen.terms import design_info


class _Data(PandasData):
    """Knows the terms, for ``anova_lm`` and the like. They are made on demand, as patsy's cannot be pickled."""

    def __init__(self, endog: pd.Series, exog: pd.DataFrame, coder: Coder, formula: str) -> None:
        super().__init__(endog, exog, hasconst=coder.intercept, formula=formula)
        self.coder = coder
        self.ynames, self.xnames = endog.name, coder.names  # so that they outlast remove_data()

    @property
    def design_info(self) -> patsy.DesignInfo:
        return design_info(self.coder)

    model_spec = design_info  # its name from statsmodels 0.15 on


def data_of(design: Design, columns: list[int]) -> PandasData:
    """Give the response and some columns, with the ``coder`` and the ``formula`` that make them."""
    if not columns and not design.intercept:
        raise InputError(
            "The chosen model has no term and no intercept, so there is nothing to fit. "
            "Pass min_size=1, or keep the intercept."
        )
    coder, index = design.coder(columns), design.index
    endog = pd.Series(design.y, index, name=design.response, copy=True)
    return _Data(endog, pd.DataFrame(design.exog(columns), index, coder.names), coder, formula_of(design, coder))
