"""Which variables part the rows into sets that the partial likelihood never compares."""

import pandas as pd

from regsubsets.design.design import Design
from regsubsets.fitted.effect_basis import Strata
from regsubsets.losses.cox.response import SurvivalResponse


def strata_of_ratios(design: Design, response: SurvivalResponse) -> Strata:
    """Find them in the data, since a region within ``strata(centre)``, or a period of time, parts the rows as well."""
    blocks = response.risk_sets.blocks
    if blocks.max() <= 0:
        return Strata(factors=response.strata_factors)
    columns = {key: column.iloc[design.rows].to_numpy() for key, column in design.variables.items()}
    for place, column in enumerate(design.columns):
        for key in column.parts[0].factor.expression.variables:
            columns.setdefault(key, design.X[:, place])  # numbers that are just a term are kept nowhere else

    is_at_risk = blocks >= 0
    constant = []
    for key, values in columns.items():
        if pd.Series(values[is_at_risk]).groupby(blocks[is_at_risk]).nunique().max() <= 1:
            constant.append(key)
    return Strata(frozenset(constant), response.strata_factors)
