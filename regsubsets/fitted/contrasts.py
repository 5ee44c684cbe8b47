"""How a model codes each categorical factor, which settles what the factor's coefficients mean."""

from typing import Any, NamedTuple

import numpy as np
import patsy

from regsubsets.design.matrix.coding import Coder
from regsubsets.report.words.labels import whole_code


class Contrast(NamedTuple):
    """The coding of one factor. Two are equal if coefficients of one name mean the same under both."""

    reference: str | None  #: the level that the others are set against; None unless the coding is by treatment
    rows: frozenset[Any] = frozenset()  #: under any other coding, each level with its row of the contrast matrix

    @classmethod
    def of(cls, levels: Any, matrix: Any) -> "Contrast":
        """Read a contrast matrix, which has a row for each level."""
        names = [whole_code(str(level)) for level in levels]
        matrix = np.asarray(matrix, dtype=float)
        has_column = matrix.any(axis=1)
        if np.sum(~has_column) == 1 and np.array_equal(matrix[has_column], np.eye(len(names) - 1)):
            return cls(names[int(np.argmin(has_column))])
        return cls(None, frozenset(zip(names, map(tuple, matrix.round(10)), strict=True)))


def contrasts_of_coder(coder: Coder) -> dict[str, Contrast]:
    """Give the contrasts of one of our models, by the names of its factors."""
    contrasts = {}
    for factor in coder.factors:
        if factor.levels and len(factor.levels) > 1:
            first_level = np.empty(1, dtype=object)  # np.array would take a tuple for several levels
            first_level[0] = factor.levels[0]
            row = {"factor": patsy.builtins.C(first_level, factor.contrast, factor.levels)}
            for contrast in _contrasts_of_patsy(patsy.dmatrix("factor", row).design_info).values():
                contrasts[factor.expression.label] = contrast
    return contrasts


def contrasts_of_model(model: Any) -> dict[str, Contrast]:
    """Give those of a statsmodels model, whose formula patsy or formulaic has read. One made from arrays has none."""
    data = getattr(model, "data", None)
    specification = getattr(data, "model_spec", None) or getattr(data, "design_info", None)
    if isinstance(specification, patsy.DesignInfo):
        return _contrasts_of_patsy(specification)
    states = getattr(specification, "factor_contrasts", {})
    return {str(factor): Contrast.of(state.levels, state.get_coding_matrix()) for factor, state in states.items()}


def _contrasts_of_patsy(design_info: Any) -> dict[str, Contrast]:
    """Leave out a factor that has a column for every level, since it sets none against another."""
    contrasts = {}
    for subterms in design_info.term_codings.values():
        for subterm in subterms:
            for factor, coding in subterm.contrast_matrices.items():
                levels = design_info.factor_infos[factor].categories
                if len(coding.column_suffixes) < len(levels):
                    contrasts[factor.name()] = Contrast.of(levels, coding.matrix)
    return contrasts
