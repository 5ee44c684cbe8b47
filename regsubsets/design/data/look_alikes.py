"""Warnings about levels of a factor that look alike, such as "Male" and "male ", and may be meant as one."""

import itertools
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any

import pandas as pd

from regsubsets._errors import warn
from regsubsets._notes import listing
from regsubsets.design.data.column_types import composed, tidy

_IDEOGRAPHIC_FULL_STOP = "。"
#: One letter twice, in either case. In genetics, AA, Aa and aa are three different genotypes.
_GENOTYPE = re.compile(r"(?i)([a-z])\1")


def _in_one_form_and_width(level: str) -> str:
    return unicodedata.normalize("NFKC", level)


def _without_full_stop(level: str) -> str:
    """Remove a final full stop, unless that is all that the level is."""
    return level.removesuffix(".").removesuffix(_IDEOGRAPHIC_FULL_STOP) or level


#: Each slight way in which two levels can differ, and the function that removes that difference.
_NORMALISERS: dict[str, Callable[[str], str]] = {
    "Unicode form or width": _in_one_form_and_width,
    "letter case": str.casefold,
    "spaces at the ends": str.strip,
    "a final full stop": _without_full_stop,
}


def _groups_made_equal(levels: Iterable[Any], normalisers: Sequence[Callable[[str], str]]) -> list[list[str]]:
    """Find the groups of two or more levels of text that are equal once every normaliser has been applied."""
    levels_by_normal_form = defaultdict(list)
    for level in levels:
        if not isinstance(level, str):
            continue
        normal_form = level
        for normalise in normalisers:
            normal_form = normalise(normal_form)
        levels_by_normal_form[normal_form].append(level)
    groups = [group for group in levels_by_normal_form.values() if len(group) > 1]
    return [group for group in groups if not all(map(_GENOTYPE.fullmatch, group))]


def warn_of_look_alikes(key: Hashable, levels: Any, how_to_confirm: str) -> None:
    """Warn of levels that differ only slightly. They stay apart, and the warning has the code that merges them.

    ``how_to_confirm`` tells a user who means them as different levels how to say so.
    """
    groups = _groups_made_equal(levels, list(_NORMALISERS.values()))
    if not groups:
        return
    alike = list(itertools.chain(*groups))

    # A kind of difference is to blame if, without its normaliser, the levels are grouped otherwise.
    differences = []
    for difference, normaliser in _NORMALISERS.items():
        others = [other for other in _NORMALISERS.values() if other is not normaliser]
        if _groups_made_equal(alike, others) != groups:
            differences.append(difference)

    merging_code = f"data[{key!r}].str.normalize('NFKC').str.casefold().str.strip().str.removesuffix('.')"
    if any(level.endswith(_IDEOGRAPHIC_FULL_STOP) for level in alike):
        merging_code += f".str.removesuffix({_IDEOGRAPHIC_FULL_STOP!r})"
    warn(
        f"Some levels of {key!r} differ only in {' or '.join(differences) or 'Unicode form'} ({listing(alike)}). "
        f"If they are different levels, {how_to_confirm}. To merge them, run data[{key!r}] = {merging_code}"
    )


def warn_of_merged_forms(raw: pd.Series, key: Hashable) -> None:
    """Say which levels `read_column` has merged, because they were one text in two Unicode forms."""
    levels = dict.fromkeys(map(tidy, raw.dropna().unique()))
    groups = _groups_made_equal(levels, [composed])
    if not groups:
        return
    merged = [composed(group[0]) for group in groups]
    warn(
        f"Some levels of {key!r} differ only in Unicode form, and are taken as one ({listing(merged)}). "
        f"To make them so in the data, run data[{key!r}] = data[{key!r}].str.normalize('NFC')"
    )
