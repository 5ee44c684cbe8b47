"""What all the Results of a search take from its loss: their common fields, and the headings of their columns."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, ClassVar, Protocol

import pandas as pd

from regsubsets._notes import Note
from regsubsets.design.design import Design
from regsubsets.engine.criteria import Criteria, Key
from regsubsets.fitted.record import FittedModel
from regsubsets.fitted.results import ModelResults
from regsubsets.fitted.specification import Rows
from regsubsets.report.table import heading

_POOLED_TEST = "Wald's F, pooled over the completed tables (D1)"


class ShownLoss(Protocol):
    """What these functions need of a loss. ``Loss`` describes these members."""

    design: Design
    wording: ClassVar[Any]  #: its ``Wording``
    criteria: ClassVar[Criteria]

    @property
    def details(self) -> dict[str, Any]: ...


def result_fields(loss: ShownLoss, *notes: Note) -> dict[str, Any]:
    """Give the fields that all Results have, with some notes before those of the design."""
    design = loss.design
    distinct_notes = dict.fromkeys([*notes, *design.notes, *design.remarks])
    rewording = loss.wording.rewording(design.options)
    if design.imputations is not None:
        rewording = rewording | {"test_label": _POOLED_TEST}
    return {
        "response": design.response.name,
        "loss": design.loss,
        "nobs": design.sampling.nobs,
        "notes": tuple(distinct_notes),
        "_details": tuple(loss.details.items()),
        "_rewording": tuple(rewording.items()),
        "_design": design,
    }


def model_fields(loss: ShownLoss, record: FittedModel, columns: list[int], rows: Rows, *notes: Note) -> dict[str, Any]:
    """Give the fields of a `ModelResults`, from a record, its columns and its fitted rows. The notes follow its own."""
    return {
        **result_fields(loss, *record.notes, *notes),
        **ModelResults._fields_from(record, rows),
        "measures": pd.Series(record.measures),
        "_columns": columns,
        "_label": loss.wording.label,
        "_headings": tuple(heading_of(type(loss), name) for name in record.measures),
        "_parameters": tuple(map(tuple, record.parameters)),
        "_kind": record.kind,
        "_ratios": record.ratios,
    }


def heading_of(loss_class: type[ShownLoss], name: Key, rewording: Mapping[str, str] = MappingProxyType({})) -> str:
    """Give the heading for a column or a criterion. ``rewording`` comes from ``Wording.rewording``."""
    if isinstance(name, str) and name not in loss_class.criteria:
        return loss_class.wording.headings.get(name) or heading(name)
    return rewording.get(str(name)) or loss_class.criteria[name].label


def criterion_heading(loss: ShownLoss, key: Key) -> str:
    """Give the heading for a criterion under a search's options, such as QAIC for ``"aic"``."""
    return heading_of(type(loss), key, loss.wording.rewording(loss.design.options))
