"""The summary of a fitted Cox model: statsmodels' facts and columns, with the criteria and the concordance."""

from typing import Any

import numpy as np
from statsmodels.iolib.summary import Summary, forg
from statsmodels.iolib.table import SimpleTable
from statsmodels.iolib.tableformatting import fmt_params

from regsubsets._errors import counted


def summarise(results: Any, yname: str, xname: list[str], title: str | None, alpha: float) -> Summary:
    """Give a table of facts and a table of hazard ratios, in the form that statsmodels' other summaries have."""
    summary = Summary()
    summary.add_table_2cols(
        results,
        title=title or "Cox Regression Results",
        gleft=_facts_of_rows(results, yname),
        gright=_facts_of_fit(results),
        yname=yname,
        xname=xname,
    )
    if len(xname) > 0:
        summary.tables.append(_table_of_coefficients(results, xname, alpha))
    summary.add_extra_txt(_remarks(results))
    return summary


def _facts_of_rows(results: Any, yname: str) -> list[tuple[str, list[str]]]:
    model = results.model
    facts = {
        "Dep. Variable:": yname,
        "Model:": "PH Reg",
        "Ties:": model.ties.capitalize(),
        "No. Observations:": results.nobs,
        "No. Events:": model.outline.n_events,
    }
    if model.outline.n_strata > 1:
        facts["No. Strata:"] = model.outline.n_strata
    return [(name, [str(value)]) for name, value in facts.items()]


def _facts_of_fit(results: Any) -> list[tuple[str, list[str]]]:
    facts = {
        "Log-Likelihood:": f"{results.llf:.3f}",
        "AIC:": f"{results.aic:.3f}",
        "BIC:": f"{results.bic:.3f}",
        "Concordance:": f"{results.concordance:.3f}",
        "Covariance Type:": results.cov_type,
    }
    if results.cov_type == "cluster":
        facts["No. Groups:"] = str(results.n_groups)
    return [(name, [value]) for name, value in facts.items()]


def _table_of_coefficients(results: Any, xname: list[str], alpha: float) -> SimpleTable:
    statistic = "t" if results.use_t else "z"
    with np.errstate(over="ignore"):  # under a monotone likelihood, a limit may be infinite
        ratios = np.exp(results.params)
        limits = np.exp(results.conf_int(alpha))
    columns = {
        "log HR": [forg(value, 4) for value in results.params],
        "log HR SE": [forg(value, 4) for value in results.bse],
        "HR": [forg(value, 4) for value in ratios],
        statistic: [forg(value) for value in results.tvalues],
        f"P>|{statistic}|": [f"{value:6.3f}" for value in results.pvalues],
        f"[{alpha / 2:g}": [forg(value, 4) for value in limits[0]],
        f"{1 - alpha / 2:g}]": [forg(value, 4) for value in limits[1]],
    }
    rows = list(zip(*columns.values(), strict=True))
    return SimpleTable(rows, headers=list(columns), stubs=xname, txt_fmt=fmt_params)


def _remarks(results: Any) -> list[str]:
    model = results.model
    remarks = ["The intervals are for the hazard ratios (HR)." if len(results.params) else "The model has no term."]
    if model.outline.n_late > 0:
        remarks.append(f"Follow-up starts after time 0 in {counted(model.outline.n_late, 'row')}.")
    if results.cov_type == "cluster" and results.use_t:
        remarks.append(f"The t tests have {results.n_groups - 1:,} degrees of freedom, one less than the groups.")
    if results.regularized:
        remarks.append("The standard errors do not account for the regularization.")
    return remarks
