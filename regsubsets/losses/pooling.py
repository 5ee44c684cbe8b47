"""From the records of one model's fits to several completed tables, to the pooled record and its results."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from regsubsets._notes import Note
from regsubsets._typing import Model
from regsubsets.fitted.effect_basis import EffectBasis
from regsubsets.fitted.links import IDENTITY
from regsubsets.fitted.pooled import PooledResults, TableFits, tests_of_terms
from regsubsets.fitted.record import FittedModel
from regsubsets.fitted.specification import Rows
from regsubsets.losses.base import Loss
from regsubsets.losses.presentation import model_fields
from regsubsets.sampling.rubin import PooledCovariance


def pooled_record(
    loss: Loss, model: Model, records: Sequence[FittedModel], covariance: PooledCovariance, notes: Sequence[Note]
) -> FittedModel:
    """Pool the records. The measures that a search lists are those of the stack, and any others the tables' mean."""
    first = records[0]
    size = loss.space.size(model)
    of_stack = loss.describe([model], np.array([loss.value(model)]), np.array([size]))
    means = pd.DataFrame([record.measures for record in records]).mean(skipna=False)
    assert first.effect_basis is not None
    return replace(
        first,
        params=covariance.params.mean(axis=0),
        covariance=covariance,
        members=None if first.specification.link is IDENTITY else TableFits(records),
        measures={name: float(of_stack[name][0] if name in of_stack else mean) for name, mean in means.items()},
        profiled={each: float(np.mean([record.profiled[each] for record in records])) for each in first.profiled},
        notes=tuple(notes),
        effect_basis=EffectBasis.of(loss.design, first.specification, first.effect_basis.scale),
    )


def notes_of_tables(records: Sequence[FittedModel]) -> list[Note]:
    """Give the notes that hold in every table, and any further warnings of the table that has the most."""
    shared = [note for note in records[0].notes if all(note in record.notes for record in records)]
    own_warnings = [
        [note for note in record.notes if note.topic == "warning" and note not in shared] for record in records
    ]
    n_tables = sum(map(bool, own_warnings))
    where = Note(
        "That is of one table. There is a warning in {count} of the {total}.", count=n_tables, total=len(records)
    )
    return [*shared, *(note.followed_by(where).about("warning") for note in max(own_warnings, key=len))]


def pooled_results(
    loss: Loss,
    model: Model,
    record: FittedModel,
    by_table: Sequence[FittedModel],
    make_fits: Callable[[], tuple[Any, ...]],
) -> PooledResults:
    """Show a pooled record as results."""
    assert isinstance(record.covariance, PooledCovariance)
    columns = loss.space.basis(model)
    rows_by_table = [Rows.of(table.design, columns) for table in loss.tables.losses]
    fields = model_fields(loss, record, columns, rows_by_table[0])
    fitted = np.mean([own.means(rows) for own, rows in zip(by_table, rows_by_table, strict=True)], axis=0)
    fields["fittedvalues"] = record.specification.by_row(fitted, rows_by_table[0].labels)
    return PooledResults(
        **fields,
        fmi=pd.Series(record.covariance.pooled(np.eye(len(record.params))).missing_information, record.names),
        term_tests=tests_of_terms(record.parameters, record.covariance),
        imputations=len(rows_by_table),
        _by_table=by_table,
        _make_fits=make_fits,
    )
