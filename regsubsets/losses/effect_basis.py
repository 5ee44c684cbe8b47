"""What a fitted model of any loss carries with it, so that ``plot_effects`` can draw it."""

from collections.abc import Callable, Collection, Hashable
from typing import NamedTuple

from regsubsets._notes import Note
from regsubsets._typing import FloatArray
from regsubsets.design.design import Design
from regsubsets.design.formula.factors import Factor
from regsubsets.design.matrix.coding import Coder
from regsubsets.design.offset import OffsetRule
from regsubsets.design.variable_summaries import VariableSummary, summarise_numbers
from regsubsets.losses.links import Link

NEEDS_VARIABLES = (
    "plot_effects() needs the data, which a file from save() does not hold. Run the search on the data again. To keep "
    "results that can still predict, pickle them."
)


class Strata(NamedTuple):
    """What parts the rows into sets with baselines of their own. There is no ratio between two such sets."""

    variables: frozenset[Hashable] = frozenset()  #: those that have one value in each set
    factors: tuple[Factor, ...] = ()  #: those that define the sets. They may cut a variable, as ``age > 60`` does.

    def depend_on(self, key: Hashable) -> bool:
        """Tell whether a change in a variable can take a row into another set."""
        return key in self.variables or any(key in factor.expression.variables for factor in self.factors)

    def given(self, keys: Collection[Hashable]) -> "Strata":
        """Keep the factors that these variables are enough to compute. Any value that another reads may part rows."""
        computable = tuple(
            factor
            for factor in self.factors
            if factor.follows_variables and all(key in keys for key in factor.expression.variables)
        )
        others = [factor.expression.variables for factor in self.factors if factor not in computable]
        return Strata(self.variables.union(*others), computable)


class EffectScale(NamedTuple):
    """What the vertical axis of an effect plot shows."""

    label: Note
    link: Link  #: its inverse takes the linear predictor to that axis
    #: Whether only differences of the linear predictor have a meaning, so that each row is set against the typical one.
    is_ratio: bool = False
    strata: Strata = Strata()


class EffectBasis(NamedTuple):
    """All that an effect plot needs besides the estimates. Its size does not grow with the number of rows."""

    scale: EffectScale
    coder: Coder
    variables: dict[Hashable, VariableSummary]  #: those of the model's terms, and then those of its offset
    offset_rule: OffsetRule
    #: The median offset, if there is one that cannot be computed from a row's variables. Otherwise None.
    fixed_offset: float | None

    @classmethod
    def of(cls, design: Design, coder: Coder, scale: EffectScale, offset_rule: OffsetRule) -> "EffectBasis":
        """Summarise the variables of the model that a coder builds, in the rows of a design."""
        factors = coder.factors
        offset = design.response.offset
        fixed_offset = None
        if offset_rule.factors and all(factor.follows_variables for factor in offset_rule.factors):
            factors += offset_rule.factors
        elif offset is not None:
            fixed_offset = float(summarise_numbers(offset, design.sampling.counts).typical)
        variables = design.summarise_variables(factors)
        return cls(scale._replace(strata=scale.strata.given(variables)), coder, variables, offset_rule, fixed_offset)


class EffectModel(NamedTuple):
    """A chosen or an averaged model, as an effect plot sees it."""

    basis: EffectBasis
    params: FloatArray
    #: For each row of a design matrix, these give the error of its linear predictor and the degrees of freedom of its
    #: interval. Those are infinite if the interval is normal. Either is NaN if there is no interval.
    standard_errors: Callable[[FloatArray], FloatArray]
    degrees_of_freedom: Callable[[FloatArray], FloatArray]
    #: Predicts from a design matrix and offsets, if that is not done by the inverse link of the linear predictor.
    means: Callable[[FloatArray, FloatArray], FloatArray] | None = None
