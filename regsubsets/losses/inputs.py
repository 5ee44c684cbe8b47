"""What a search takes under one loss, beyond what it takes under any."""

from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

from regsubsets.sampling.weights import WeightType


def _unchecked(value: Any) -> Any:
    return value


class Option(NamedTuple):
    """An argument of a search that only some losses take. A loss finds its value in ``design.options``."""

    default: Any = None
    check: Callable[[Any], Any] = _unchecked  #: gives the value to use, or raises an ``InputError``


class Inputs(NamedTuple):
    """How a search reads its arguments and its formula under a loss."""

    options: Mapping[str, Option] = MappingProxyType({})  #: such as ``q`` or ``offset``
    #: What weights mean unless the user says. With None, that goes by whether they are whole numbers.
    default_weight_type: WeightType | None = None
    takes_survival_times: bool = False  #: whether ``Surv()`` may be on the left, and ``strata()`` on the right
    models_groups: bool = False  #: whether its likelihood allows for the groups, so that its criteria and errors do
