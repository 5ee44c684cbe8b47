"""From the arguments of ``screen`` to its two stages: reject the inferior models, then choose among the rest."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from regsubsets._errors import InputError, check_flag, check_number
from regsubsets.design.design import Design
from regsubsets.engine.goals.goal import Entry
from regsubsets.losses import require_least_squares
from regsubsets.losses.least_squares.loss import LeastSquares
from regsubsets.losses.presentation import result_fields
from regsubsets.procedures.capped_search import models_under
from regsubsets.procedures.checks import check_sizes
from regsubsets.procedures.independence import require_independent_rows
from regsubsets.procedures.model_table import best_row, tabulate
from regsubsets.procedures.run_options import RunOptions
from regsubsets.procedures.screening.gupta_huang import PublishedScreen, Screen
from regsubsets.procedures.screening.results import ScreenResults

#: Up to this many models, the rejected ones are listed too.
_MOST_LISTED_IN_FULL = 1024
_LARGEST_DELTA = 1e8
#: The estimate of Gamma divides by the full model's RSS, whose reciprocal has no mean on fewer degrees of freedom.
_LEAST_DF_RESID = 3
_CURE_FOR_TOO_MANY = "Lower delta, raise p_star, or narrow the sizes with min_size= and max_size=."


@dataclass(frozen=True, kw_only=True)
class Request(RunOptions):
    """The arguments of ``screen``."""

    delta: float
    p_star: float
    as_published: bool
    min_size: int | None
    max_size: int | None


def screen(design: Design, request: Request) -> ScreenResults:
    """Check the options, and run both stages."""
    loss = require_least_squares(design, "screen()")
    require_independent_rows(design, "screen()", "To test models against the full one, use fit().adequacy().")
    delta = check_number("delta", request.delta, _LARGEST_DELTA)
    p_star = check_number("p_star", request.p_star, 1)
    as_published = check_flag("as_published", request.as_published)
    loss.response.check_full_model(loss.span, "screen()", _LEAST_DF_RESID)
    sizes = check_sizes(design, request.min_size, request.max_size)

    full_size = design.span.rank
    n_intercept = int(design.intercept)
    screen_class = PublishedScreen if as_published else Screen
    formulas = screen_class(
        n=design.nobs, p=full_size + n_intercept, full_rss=loss.reduction.full_rss, delta=delta, p_star=p_star
    )

    reduced_sizes = [size for size in sizes if size < full_size]
    critical_values = {size: formulas.critical_value(size + n_intercept) for size in reduced_sizes}
    delta_bounds = {size: formulas.delta_bound(size + n_intercept) for size in reduced_sizes}
    if not all(map(math.isfinite, critical_values.values())):
        raise InputError(
            f"No critical value can be computed for delta={delta:g} and p_star={p_star:g}. Use less extreme values."
        )

    lists_every_model = bool(design.space.counts[sizes].sum() <= _MOST_LISTED_IN_FULL)
    if lists_every_model:
        caps = dict.fromkeys(sizes, math.inf)
    else:
        caps = {size: formulas.rss_at(critical, size + n_intercept) for size, critical in critical_values.items()}
        # Conflicts can rule the full model out, and yet allow others that span it, so those must be searched for.
        if full_size in sizes and design.space.conflicts:
            caps[full_size] = math.inf
    entries = models_under(loss, caps, request, _CURE_FOR_TOO_MANY) if caps else []

    critical_by_size = _series_by_size(critical_values, "critical_value")
    models = _first_stage(loss, _with_full_model(loss, entries), formulas, critical_by_size)
    return ScreenResults(
        **result_fields(loss),
        models=models,
        candidates=design.all_terms,
        delta=delta,
        p_star=p_star,
        as_published=as_published,
        critical_values=critical_by_size,
        delta_bound=_series_by_size(delta_bounds, "delta_bound"),
        terms=_second_stage(models, sizes),
        complete=lists_every_model,
        _intercept=design.intercept,
    )


def _series_by_size(values: dict[int, float], name: str) -> pd.Series:
    sizes = pd.Index(list(values), name="size", dtype=np.int64)
    return pd.Series(list(values.values()), sizes, dtype=float, name=name)


def _with_full_model(loss: LeastSquares, entries: list[Entry]) -> list[Entry]:
    """Add the full model, which always survives, unless it is there already or the constraints forbid it."""
    space = loss.space
    full = space.shortest(space.full)
    if not space.admits(full) or any(entry.model == full for entry in entries):
        return entries
    rss = loss.value(full)
    full_entry = Entry(rss, space.size(full), full, rss)
    return sorted([*entries, full_entry], key=lambda entry: (entry.size, entry.key))


def _first_stage(
    loss: LeastSquares, entries: list[Entry], formulas: Screen, critical_values: pd.Series
) -> pd.DataFrame:
    """Tabulate some models with their statistics, and mark those that are not rejected as inferior."""
    models = tabulate(loss, entries)
    rss = models["rss"]
    n_coefficients = models["size"] + loss.design.intercept

    statistic = formulas.statistic(rss, n_coefficients)
    spans_full_model = models["size"] == loss.span.rank
    kept = (statistic < models["size"].map(critical_values)) | spans_full_model
    if not kept.any():
        raise InputError(
            "Every model that the constraints allow is rejected as inferior. Raise delta, or relax the constraints."
        )
    return models.assign(
        statistic=statistic,
        lambda_hat=formulas.lambda_hat(rss, n_coefficients),
        gamma=formulas.gamma(rss, n_coefficients),
        kept=kept,
    )


def _second_stage(models: pd.DataFrame, sizes: list[int]) -> tuple[str, ...]:
    """Name the terms of the survivor with the smallest Gamma.

    The full model stays even outside the range of sizes, but is then chosen only if nothing else survives.
    """
    eligible = models["kept"] & models["size"].isin(sizes)
    if not eligible.any():
        eligible = models["kept"]
    row = best_row(models["gamma"].where(eligible), models["size"])
    return models["terms"].iloc[row]
