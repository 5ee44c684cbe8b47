"""How least squares is described."""

from dataclasses import replace
from typing import Any

from regsubsets._notes import Note
from regsubsets.fitted.record import ReportedFit
from regsubsets.losses.wording import Wording

#: Our name for each measure of fit, and statsmodels'.
_STATISTICS = {"rsquared": "rsquared", "rsquared_adj": "rsquared_adj", "rss": "ssr", "aic": "aic", "bic": "bic"}


class LeastSquaresWording(Wording):
    """Takes the measures of fit from any of statsmodels' least-squares results."""

    def completed(self, record: ReportedFit, fitted: Any) -> ReportedFit:
        return replace(record, measures={key: float(getattr(fitted, name)) for key, name in _STATISTICS.items()})


WORDING = LeastSquaresWording(
    label="least squares",
    measures=tuple(_STATISTICS),
    headings={"rss": "RSS"},
    error_label="Mean squared error",
    test_label=Note("the partial F"),
    diagnosed_fit="least-squares fit",
    no_lack_of_fit=None,
)
