"""How least squares is described."""

from typing import Any

from regsubsets._notes import Note
from regsubsets.losses.wording import FitDescription, Wording

#: Our name for each measure of fit, and statsmodels'.
_STATISTICS = {"rsquared": "rsquared", "rsquared_adj": "rsquared_adj", "rss": "ssr", "aic": "aic", "bic": "bic"}


class LeastSquaresWording(Wording):
    """Recognises any of statsmodels' least-squares results."""

    def recognise(self, fitted: Any) -> FitDescription | None:
        has_rss = hasattr(fitted, "bse") and hasattr(fitted, "ssr")
        is_quantreg = hasattr(fitted, "sparsity")  # whose results inherit from those of least squares
        if not has_rss or is_quantreg:
            return None
        model = fitted.model
        coder = getattr(model.data, "coder", None)  # which only a model from ``best()`` has
        return FitDescription(
            kind=type(model).__name__,
            cov_type=fitted.cov_type,
            response=str(model.endog_names),
            names=list(model.exog_names),
            terms=None if coder is None else coder.terms,
            candidates={} if coder is None else coder.candidates,
            statistics={key: float(getattr(fitted, name)) for key, name in _STATISTICS.items()},
            notes=getattr(model, "notes", ()),
        )


WORDING = LeastSquaresWording(
    label="least squares",
    measures=tuple(_STATISTICS),
    headings={"rss": "RSS"},
    error_label="Mean squared error",
    test_label=Note("the partial F"),
    diagnosed_fit="least-squares fit",
    no_lack_of_fit=None,
)
