"""The options that say how the data become a design."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from regsubsets._errors import InputError, check_choice, check_flag
from regsubsets.design.matrix.constraints import Constraints
from regsubsets.design.response import Observed, Response
from regsubsets.sampling.weights import WEIGHT_TYPES, WeightType


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options that formulas and arrays share. Those up to ``mixed`` come from the loss, the rest from the user."""

    loss: str  #: its name, which the caller has checked
    loss_as_written: str = "this loss"  #: how the user asked for it, for a message
    given_loss: str = ""  #: the value of ``loss=`` as the user gave it, for a repr
    read_response: Callable[[Observed], Response]
    loss_options: Mapping[str, Any] = field(default_factory=dict)
    takes_offset: bool = False
    takes_survival_times: bool = False  #: whether the formula may have ``Surv()`` and ``strata()``
    models_groups: bool = False  #: whether the likelihood allows for the groups
    default_weight_type: WeightType | None = None  #: None if that goes by whether the weights are whole numbers
    has_error_variance: bool = False  #: whether it is a mixed model of a normal response
    #: The options that hold instead if the formula has one random intercept, and if it has several. None if it may not.
    mixed: "tuple[Options, Options] | None" = None
    offset: Any = None
    groups: Any = None
    weights: Any = None
    weight_type: WeightType | None = None
    constraints: Constraints = field(default_factory=Constraints)
    by: str = "term"
    hierarchy: bool = True
    missing: str = "drop"
    imputations: int | None = None
    seed: Any = 0

    def check(self) -> None:
        """Refuse a misspelt value."""
        check_choice("by", self.by, ("term", "column"))
        check_choice("missing", self.missing, ("drop", "raise", "impute"))
        if self.imputations is not None and self.missing != "impute":
            raise InputError(
                'imputations= is the number of tables for missing="impute". Pass that too, or leave it out.'
            )
        check_flag("hierarchy", self.hierarchy)
        if self.weight_type is not None:
            check_choice("weight_type", self.weight_type, WEIGHT_TYPES)
            if self.weights is None:
                raise InputError("weight_type= says what the weights mean, but there are none. Pass weights= too.")
