"""What ``best()`` gives for a model with random intercepts."""

from typing import Any, Self

import numpy as np
import pandas as pd

from regsubsets._notes import Note
from regsubsets._typing import IntArray
from regsubsets.design.groups import codes_for_prediction
from regsubsets.fitted.record import FittedModel, LinkPrediction
from regsubsets.fitted.results import ModelResults
from regsubsets.fitted.specification import Rows
from regsubsets.losses.base import Loss
from regsubsets.losses.intercepts.prediction import GroupEffects
from regsubsets.losses.presentation import model_fields
from regsubsets.results.base import stored, unsaved

_ON_PREDICTIONS = Note(
    "The coefficients compare rows of one group. A prediction is for a typical group, whose effect is 0, unless it is "
    "given groups=True."
)


@stored
class RandomInterceptsResults(ModelResults):
    """One model with random intercepts, for successes or counts, or with several for a normal response.

    Attributes
    ----------
    params, bse : Series
        The coefficients of the fixed terms, and their standard errors.
    group_sd : Series
        The standard deviation of each random intercept.
    fittedvalues : Series
        The means of the rows in use, each with the effects of its own groups.
    measures : Series
        The measures of fit, with Nakagawa's ``rsquared_marginal`` and ``rsquared_conditional``, and any ``theta`` or
        ``residual_sd``.

    Examples
    --------
    >>> import pandas as pd
    >>> from regsubsets import SubsetSearch
    >>> data = pd.DataFrame({"y": [0, 2, 5, 9, 1, 4, 12, 20], "x": [0, 1] * 4, "site": list("aabbccdd")})
    >>> fit = SubsetSearch.from_formula("y ~ x + (1 | site)", data, loss="poisson").fit().best("aic")
    >>> fit.group_sd.round(1).to_dict()
    {'site': 0.9}
    """

    group_sd: pd.Series
    _effects_by_intercept: tuple[pd.Series, ...]
    _effects: GroupEffects = unsaved()

    @classmethod
    def _of(cls, loss: Loss, record: FittedModel, columns: list[int], effects: GroupEffects) -> Self:
        rows = Rows.of(loss.design, columns)
        in_own_groups = rows._replace(offset=rows.offset + effects.totals(effects.fitted_codes))
        by_intercept = zip(effects.intercepts, effects.effects, strict=True)
        return cls(
            **model_fields(loss, record, columns, in_own_groups, _ON_PREDICTIONS),
            group_sd=pd.Series(np.sqrt(effects.variances), [groups.name for groups in effects.intercepts]),
            _effects_by_intercept=tuple(
                pd.Series(own, groups.labels, name=groups.name) for groups, own in by_intercept
            ),
            _effects=effects,
        )

    @property
    def random_effects(self) -> dict[str, pd.Series]:
        """For each random intercept, the most likely effect of each group, on the scale of the linear predictor."""
        return {str(effects.name): effects.copy() for effects in self._effects_by_intercept}

    def predict(self, exog: Any = None, *, offset: Any = None, exposure: Any = None, groups: Any = None) -> pd.Series:
        """Predict the mean of the response.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            New rows, which need only the model's variables. By default, the rows of the fit.
        offset, exposure : array_like or float, optional
            The offset or the exposure, in place of that in the rows' columns.
        groups : bool, str or array_like, optional
            By default each row is in a typical group, whose effects are 0. That gives the median of the groups' means.
            With True, a row gets the effects of the groups in its own columns; one that the fit has not seen has the
            effect 0. With one intercept, this may also be the name of a column, or the group of each row.

        Returns
        -------
        Series

        Examples
        --------
        >>> import pandas as pd
        >>> from regsubsets import SubsetSearch
        >>> data = pd.DataFrame({"y": [0, 2, 5, 9, 1, 4, 12, 20], "x": [0, 1] * 4, "site": list("aabbccdd")})
        >>> fit = SubsetSearch.from_formula("y ~ x + (1 | site)", data, loss="poisson").fit().best("aic")
        >>> fit.predict({"x": [1, 1], "site": ["a", "d"]}, groups=True).round().tolist()
        [2.0, 20.0]
        """
        rows = self._rows_to_predict(exog, offset, exposure, "predict()")
        if groups is not None and groups is not False:
            rows = rows._replace(offset=rows.offset + self._effects.totals(self._codes(groups, exog, rows)))
        return self._record.predict(rows)

    def get_prediction(  # type: ignore[override]
        self, exog: Any = None, *, offset: Any = None, exposure: Any = None, groups: Any = None
    ) -> LinkPrediction:
        """Predict the mean of the response, with standard errors and intervals.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            As for :meth:`predict`.
        offset, exposure : array_like or float, optional
            As for :meth:`predict`.
        groups : bool, str or array_like, optional
            As for :meth:`predict`. By default the intervals are for a typical group. Otherwise they are for each row's
            own groups, and so allow for the error of a known group's effect, and for the whole variance of a new one's.

        Returns
        -------
        object
            It has ``predicted_mean``, ``se_mean`` and ``summary_frame(alpha=0.05)``, as in statsmodels.

        Examples
        --------
        >>> import pandas as pd
        >>> from regsubsets import SubsetSearch
        >>> data = pd.DataFrame({"y": [0, 2, 5, 9, 1, 4, 12, 20], "x": [0, 1] * 4, "site": list("aabbccdd")})
        >>> fit = SubsetSearch.from_formula("y ~ x + (1 | site)", data, loss="poisson").fit().best("aic")
        >>> fit.get_prediction({"x": [1, 1], "site": ["a", "d"]}, groups=True).summary_frame().shape
        (2, 4)
        """
        if groups is None or groups is False:
            return super().get_prediction(exog, offset=offset, exposure=exposure)
        rows = self._rows_to_predict(exog, offset, exposure, "get_prediction()")
        return self._effects.prediction(self._record, rows, self._codes(groups, exog, rows))

    def _codes(self, groups: Any, exog: Any, rows: Rows) -> IntArray:
        """Find the groups of some rows among those of the fit."""
        if groups is True and exog is None:
            return self._effects.fitted_codes
        return codes_for_prediction(self._effects.intercepts, groups, exog, rows.labels)
