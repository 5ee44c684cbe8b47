"""From a loss and one of its models to the record of its fit, and to what ``best()`` returns."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from regsubsets._errors import InputError, warn
from regsubsets._notes import Note, capitalised, listing
from regsubsets._typing import Model
from regsubsets.design.design import Design
from regsubsets.design.matrix.coding import Coder
from regsubsets.design.offset import OffsetSource
from regsubsets.fitted.covariance import CLASSICAL, StandardErrors, warning_of_unsuited_errors
from regsubsets.fitted.deviations import Deviations
from regsubsets.fitted.effect_basis import EffectBasis
from regsubsets.fitted.links import IDENTITY
from regsubsets.fitted.record import FittedModel
from regsubsets.fitted.specification import Specification
from regsubsets.losses import pooling
from regsubsets.losses.base import Loss
from regsubsets.losses.wording import SELECTION_NOTE, SELECTION_NOTE_UNDER_DESIGN_EFFECT
from regsubsets.sampling.covariance import Covariance
from regsubsets.sampling.rubin import PooledCovariance


class _Fit(NamedTuple):
    """What the results of one table are made of."""

    record: FittedModel
    shown_errors: StandardErrors
    cautions: list[Note]  #: which are among the record's notes too


def best(
    loss: Loss,
    model: Model,
    cov_type: str | None = None,
    cov_kwds: Any = None,
    *,
    selected: bool = True,
    held_out: bool = False,
) -> Any:
    """Fit a model as its own formula codes it. A note says if it was ``selected``, and not ``held_out`` of that."""
    design = loss.design
    on_selection = SELECTION_NOTE_UNDER_DESIGN_EFFECT if design.sampling.needs_effective_df else SELECTION_NOTE
    notes = [on_selection] if selected and not held_out else []
    notes += [note for note in design.notes if note.topic == "gaps"]
    notes += design.notes_on_absorbed
    errors = StandardErrors.read(design, cov_type, cov_kwds)
    return results_of(*by_own_formula(loss.for_chosen_model(), model), errors, notes, held_out=held_out)


def by_own_formula(loss: Loss, model: Model) -> tuple[Loss, Model]:
    """Give a loss that codes a model as its own formula does, and that model as the new loss numbers it."""
    design, recoded = loss.design.for_fit(model)
    if design is loss.design:
        return loss, recoded
    on_own_columns = loss.on_columns_of(design)
    counts = loss.counting.effective_df  # they come from the full model, which the new loss lacks
    if counts is not None:
        counts = counts.fixed_at(loss.space.masks([model])[0], design.space)
    on_own_columns.counting.effective_df = counts
    return on_own_columns, recoded


def results_of(
    loss: Loss, model: Model, errors: StandardErrors, notes: Sequence[Note] = (), *, held_out: bool = False
) -> Any:
    """Make the record of a model's fit, and have the loss show it as results."""
    design = loss.design
    if not design.has_parameters(model) and not design.response.absorbs_constant:
        raise InputError(
            "The chosen model has no term and no intercept, so there is nothing to fit. "
            "Pass min_size=1, or keep the intercept."
        )
    if design.imputations is not None:
        return _pooled_results(loss, model, errors, notes, held_out)
    record, shown_errors, cautions = _fit_of(loss, model, errors, notes, held_out)
    _warn_of(cautions)
    return loss.results(model, record, shown_errors)


def _warn_of(cautions: Sequence[Note]) -> None:
    for caution in cautions:
        if caution.topic == "warning":
            warn(caution.as_sentence())


def _pooled_results(loss: Loss, model: Model, errors: StandardErrors, notes: Sequence[Note], held_out: bool) -> Any:
    """Fit a model to each completed table of a stack, and pool the fits."""
    tables = loss.tables
    tables.check_can_pool(model)
    fits = [_fit_of(table, model, errors, notes, held_out) for table in tables.losses]
    records = [fit.record for fit in fits]
    _warn_of(max((fit.cautions for fit in fits), key=len))

    within: list[Any] = [record.covariance for record in records]
    covariance = tables.pooled([record.params for record in records], within)
    on_fits = [note for note in pooling.notes_of_tables(records) if note != within[0].description]
    all_notes = dict.fromkeys([*on_fits, *notes_on_errors(loss.design, model, covariance)])
    record = pooling.pooled_record(loss, model, records, covariance, list(all_notes))
    record = replace(record, deviations=deviations_of(loss, loss.space.basis(model)))
    return pooling.pooled_results(loss, model, record, records, functools.partial(_results_by_table, loss, model, fits))


def _results_by_table(loss: Loss, model: Model, fits: list[_Fit]) -> tuple[Any, ...]:
    by_table = zip(loss.tables.losses, fits, strict=True)
    return tuple(table.results(model, fit.record, fit.shown_errors) for table, fit in by_table)


def _fit_of(loss: Loss, model: Model, errors: StandardErrors, notes: Sequence[Note], held_out: bool) -> _Fit:
    design = loss.design
    columns = design.space.basis(model)
    if errors.are_default:
        covariance = loss.default_covariance(model, held_out=held_out)
        on_errors = [] if covariance is None else notes_on_errors(design, model, covariance)
    else:
        covariance = loss.covariance(model, errors)
        on_errors = [*warning_of_unsuited_errors(design, errors.cov_type), *covariance.doubts]

    cautions = loss.cautions_on_fit(model)
    specification = specification_of(loss, design.coder(columns))
    described = loss.describe([model], np.array([loss.value(model)]), np.array([len(columns)]))
    label = loss.wording.label
    record = FittedModel(
        loss=design.loss,
        kind=loss.wording.kind or capitalised(label),
        response=design.response.name,
        nobs=design.sampling.nobs,
        specification=specification,
        params=loss.coefficients(model),
        covariance=covariance or loss.covariance(model),
        measures={name: float(described[name][0]) for name in loss.wording.measures or described},
        notes=(*cautions, *design.response.notes_on_coefficients, *notes, *on_errors, *design.left_out(model)),
        ratios=loss.wording.ratios,
        deviations=deviations_of(loss, columns),
        effect_basis=EffectBasis.of(design, specification, loss.effect_scale),
    )
    has_classical_errors = covariance is None
    return _Fit(loss.annotate(model, record), CLASSICAL if has_classical_errors else errors, cautions)


def specification_of(loss: Loss, coder: Coder) -> Specification:
    """Say how the model that a coder builds predicts under a loss."""
    response = loss.response
    return Specification(
        coder=coder,
        equations=response.equations,
        outcomes=response.predicted_outcomes,
        link=loss.link,
        offset_source=OffsetSource(response.offset is not None, response.offset_factors, loss.link.takes_exposure),
        takes_offset="offset" in loss.inputs.options,
    )


def has_link(loss: Loss) -> bool:
    """Tell whether its coefficients are on a link's scale. Cox's are, though his model predicts by the identity."""
    return loss.link is not IDENTITY or bool(loss.wording.ratios)


def deviations_of(loss: Loss, columns: list[int]) -> Deviations:
    """Measure some columns."""
    return Deviations.of(loss.design, columns, has_link=has_link(loss))


def notes_on_errors(design: Design, model: Model, covariance: Covariance | PooledCovariance) -> list[Note]:
    """Say what the default standard errors are, and which coefficients have none."""
    names = np.array(design.parameters.keep(design.space.basis(model)).labels, dtype=object)
    lacking = names[~covariance.has_error(np.eye(len(names)))]
    notes = [] if covariance.description is None else [covariance.description]
    if len(lacking):
        why = covariance.why_no_error or Note(
            "the residuals cannot show how such an estimate varies: it is infinite, or it rests on a single {unit}",
            unit=design.response.observations.noun,
        )
        template = "There is no standard error or Wald test for {names}, since {why}."
        notes.append(Note(template, names=listing(lacking), why=why))
    return notes
