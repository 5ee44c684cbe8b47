"""Running a stepwise selection, or entering the user's blocks, and tabulating the steps."""

import itertools
from typing import Any

import numpy as np
import pandas as pd

from regsubsets._errors import warn
from regsubsets._notes import Note, joined, listing
from regsubsets._typing import Model
from regsubsets.design.design import Design
from regsubsets.engine.criteria import Key
from regsubsets.losses import check_criterion, loss_of
from regsubsets.losses.base import Loss
from regsubsets.losses.presentation import criterion_heading, result_fields
from regsubsets.procedures.independence import note_on_criteria, note_on_tests
from regsubsets.procedures.model_table import measures_of_fit, with_criterion
from regsubsets.procedures.stepwise.blocks import path_of, read_blocks
from regsubsets.procedures.stepwise.options import Request, plan_of, start_of
from regsubsets.procedures.stepwise.results import StepwiseResults, why_it_stopped
from regsubsets.procedures.stepwise.rules import Plan, Step, Stepper, Threshold
from regsubsets.report.progress import Progress


def stepwise(design: Design, request: Request) -> StepwiseResults:
    """Check the options, step until no rule moves, and tabulate the path."""
    loss = loss_of(design, request.sigma2)
    plan = plan_of(loss, request)
    key = None
    if request.criterion is not None:
        key = check_criterion("criterion", request.criterion, design.loss, guiding=True)

    with Progress(request.progress, "Stepwise", "fits") as bar:
        start = start_of(loss, request)
        stepper = Stepper(loss, plan, start, bar)
        stop_reason = stepper.run()
        bar.finish()

    untestable = loss.wording.untestable
    if stop_reason == untestable.stop_reason:
        warn(f"The stepwise run stopped because {why_it_stopped(stop_reason, untestable)}")

    step_numbers = pd.RangeIndex(1, len(stepper.steps) + 1, name="step")
    steps = _tabulate_steps(loss, stepper.steps, key).set_axis(step_numbers)
    declined = _tabulate_steps(loss, list(stepper.declined.values()), key)
    start_fit = _tabulate_fits(loss, [start], key).iloc[0].rename(None)
    if "rsquared" in start_fit:
        along_path = np.array([start_fit["rsquared"], *steps["rsquared"]])
        steps["rsquared_change"] = np.diff(along_path)
        declined["rsquared_change"] = declined["rsquared"] - along_path[-1]

    path = [start, *(step.move.model for step in stepper.steps)]
    return StepwiseResults(
        **result_fields(loss, *_notes_on(loss, request, stepper)),
        steps=steps,
        declined=declined,
        start=design.names(start),
        terms=design.names(stepper.model),
        stop_reason=stop_reason,
        rules=plan.rules,
        criterion=key,
        blocks=(),
        _path=tuple(design.names(model) for model in path),
        _start_fit=start_fit,
        _sample=tuple(loss.counting.sample),
        _thresholds=_describe_thresholds(plan) if key is None else criterion_heading(loss, key),
    )


def enter(design: Design, blocks: Any) -> StepwiseResults:
    """Check the user's blocks, and test each against the model before it."""
    loss = loss_of(design)
    named_blocks = read_blocks(blocks)
    path = path_of(loss, named_blocks)
    pairs = list(itertools.pairwise(path))
    tests = [loss.test(before, after) for before, after in pairs]
    fits = measures_of_fit(loss, path)
    sizes = fits["size"].to_numpy()

    columns = {
        "block": list(named_blocks),
        "action": "add",
        "term": [" + ".join(design.names(sorted(set(after) - set(before)))) for before, after in pairs],
        "replaces": "",
        "statistic": [test.statistic for test in tests],
        "df": loss.counting.df_between(sizes[:-1], sizes[1:]),
        "pvalue": np.exp([test.log_pvalue for test in tests]),
    }
    steps = pd.DataFrame(columns, pd.RangeIndex(1, len(path), name="step")).join(fits)
    if "rsquared" in fits:
        steps["rsquared_change"] = fits["rsquared"].diff()
    if "rsquared_adj" in fits and not design.sampling.needs_effective_df:  # then the test is the classical F
        steps["df_resid"] = design.sampling.nobs - design.parameters.count(sizes[1:])

    notes = note_on_tests(design)
    if steps["pvalue"].isna().any():
        notes.append(Note("A block with no {p_value} cannot be tested: {cause}.", cause=loss.wording.untestable.cause))
    return StepwiseResults(
        **result_fields(loss, *notes, *loss.remarks(path[1:])),
        steps=steps,
        declined=steps.iloc[:0].reset_index(drop=True),
        start=design.names(path[0]),
        terms=design.names(path[-1]),
        stop_reason="exhausted",
        rules=("add",),
        criterion=None,
        blocks=tuple(named_blocks),
        _path=tuple(design.names(model) for model in path),
        _start_fit=fits.iloc[0].rename(None),
        _sample=tuple(loss.counting.sample),
        _thresholds=Note(),
    )


def _notes_on(loss: Loss, request: Request, stepper: Stepper) -> list[Note]:
    """Say what was unusual about a finished run, and what the loss has to say of the models in its tables."""
    notes: list[Note] = []
    if request.starts_from_full_model and loss.space.conflicts:
        notes.append(Note("The start is the full model, less the weakest of the terms that may not be in one model."))
    if any(step.drops_redundant_term for step in stepper.steps):
        notes.append(Note("A drop with no test took out a term that added nothing to the span of the others."))
    if stepper.untested:
        terms = listing(loss.design.names(sorted(stepper.untested)))
        cause = loss.wording.untestable.cause
        notes.append(Note("At some steps {terms} could not be tested: {cause}.", terms=terms, cause=cause))

    notes += note_on_tests(loss.design)
    if request.criterion is not None:
        notes += note_on_criteria(loss)

    tabulated_steps = [*stepper.steps, *stepper.declined.values()]
    models_with_terms = [step.move.model for step in tabulated_steps if step.move.model]
    return [*notes, *loss.remarks(models_with_terms)]


def _tabulate_fits(loss: Loss, models: list[Model], key: Key | None) -> pd.DataFrame:
    """Give the size and the measures of fit of some models, with a column for the run's criterion."""
    return with_criterion(measures_of_fit(loss, models), type(loss), key, loss.counting.sample)


def _tabulate_steps(loss: Loss, steps: list[Step], key: Key | None) -> pd.DataFrame:
    """Give a row for each step: its move, its test, and the fit of the model after it."""

    def name_of(term: int) -> str:
        return " + ".join(loss.design.names([term]))  # terms that enter together move as one

    terms = [name_of(step.move.leaving if step.action == "drop" else step.move.entering) for step in steps]
    replaced = [name_of(step.move.leaving) if step.action == "swap" else "" for step in steps]
    columns = {
        "action": np.array([step.action for step in steps], dtype=object),
        "term": np.array(terms, dtype=object),
        "replaces": np.array(replaced, dtype=object),
        "statistic": np.array([step.test.statistic for step in steps]),
        "pvalue": np.exp([step.test.log_pvalue for step in steps]),
    }
    fits = _tabulate_fits(loss, [step.move.model for step in steps], key)
    return pd.DataFrame(columns | dict(fits.items()))


def _describe_thresholds(plan: Plan) -> Note:
    """Word the thresholds that the rules used. Swapping and backtracking use none, and go by the loss alone."""
    phrases = []
    if "add" in plan.rules:
        phrases.append(Note("enter at {threshold}", threshold=_describe_threshold(plan.enter)))
    if "drop" in plan.rules:
        phrases.append(Note("remove at {threshold}", threshold=_describe_threshold(plan.remove)))
    return joined(", ", phrases) if phrases else Note("loss")


def _describe_threshold(threshold: Threshold) -> Note:
    if threshold.statistic is None:
        return Note("{alpha} {level:g}", level=threshold.alpha)
    return Note("F {statistic:g}", statistic=threshold.statistic)
