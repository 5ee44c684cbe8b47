"""From the user's constraints on terms to a space of models, or to the reason why there is none.

Every constraint but the forcing of terms comes down to one of two relations. A term *needs* another if it enters only
with it: by hierarchy, ``requires`` or ``together``. Two terms *conflict* if no model may have both: by ``exclusive`` or
``max_correlation``. Here a term is its position among the `Candidates`.
"""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from regsubsets._errors import InputError, check_number
from regsubsets._notes import Note, braced, joined, listing, named
from regsubsets._typing import FloatArray, Model
from regsubsets.design.matrix.coding import Column
from regsubsets.design.matrix.term_names import find_terms
from regsubsets.engine.models.space import Space

#: A correlation that exceeds ``max_correlation`` by no more than this may be equal to it but for rounding.
_ROUNDING_OF_CORRELATION = 1e-12


@dataclass(frozen=True, kw_only=True)
class Constraints:
    """The options that say which terms a model may have, as the user gave them."""

    force_in: Any = ()
    force_out: Any = ()
    together: Any = ()
    exclusive: Any = ()
    requires: Any = None
    max_correlation: float | None = None


class Candidates(NamedTuple):
    """The terms that a search may choose from, before the constraints."""

    names: list[str]
    columns: list[list[Column]]  #: of each term
    margins: list[Model]  #: the terms that each needs by hierarchy
    families: dict[str, tuple[str, ...]]  #: the names that stand for several terms


class Correlations(NamedTuple):
    """The terms that are one column of numbers, and their matrix of correlations."""

    terms: list[int]
    matrix: FloatArray


class Resolved(NamedTuple):
    """The space that the constraints leave."""

    groups: list[Model]  #: for each term of the space, the candidates that enter as that one
    space: Space
    notes: list[Note]


def resolve(candidates: Candidates, given: Constraints, correlations: Correlations | None) -> Resolved:
    """Check the constraints, and give the space of the models that meet them.

    ``correlations`` is needed only if ``max_correlation`` is given.
    """
    relations = _Relations(candidates)
    relations.add_together(given.together)
    relations.add_requires(given.requires)
    relations.add_exclusive(given.exclusive)
    if given.max_correlation is not None:
        assert correlations is not None
        relations.add_max_correlation(given.max_correlation, correlations)

    needs = _transitive_closure(relations.direct_needs)
    asked_in = set(relations.find("force_in", given.force_in))
    asked_out = set(relations.find("force_out", given.force_out))
    # A forced term brings in all that it needs, and a term that needs an excluded one is excluded with it.
    forced = set().union(*(needs[term] for term in asked_in))
    excluded = {term for term, needed in enumerate(needs) if not asked_out.isdisjoint(needed)}
    relations.refuse_forced_in_and_out(needs, asked_in, forced & asked_out)
    relations.refuse_forced_conflict(asked_in, forced)
    relations.refuse_needed_conflict(needs, excluded)

    groups = _groups_that_enter_together(needs, excluded)
    space = _space_of_groups(groups, candidates, needs, forced, relations.conflicts)
    notes = [*_note_of_forcing("in", forced, candidates), *_note_of_forcing("out", excluded, candidates)]
    notes += relations.notes
    impossible = sorted(itertools.chain.from_iterable(groups[term] for term in space.impossible))
    if impossible:
        notes.append(Note("Under the constraints, no model can hold {terms}.", terms=relations.braced(impossible)))
    return Resolved(groups, space, notes)


class _Relations:
    """Gathers which terms need each other and which conflict, with a note for each constraint."""

    def __init__(self, candidates: Candidates) -> None:
        self._candidates = candidates
        self._names = candidates.names
        self._position_of = {name: position for position, name in enumerate(candidates.names)}
        self._terms_with_stated_needs: set[int] = set()  # those in together or requires
        self.direct_needs = [set(margins) for margins in candidates.margins]
        self.conflicts: dict[tuple[int, int], str] = {}  #: each pair, with the reason as a message gives it
        self.notes: list[Note] = []

    def find(self, option: str, given: Any) -> list[int]:
        """Give the terms that the user means by a name or by several."""
        names = find_terms(option, given, self._names, self._candidates.families)
        return [self._position_of[name] for name in names]

    def braced(self, terms: Iterable[int]) -> Note:
        """Write a set of terms, with each once."""
        return braced(self._names[term] for term in dict.fromkeys(terms))

    def add_together(self, given: Any) -> None:
        """Let each term of a set need all the others."""
        for names in _sets_of_names("together", given):
            terms = self.find("together", names)
            if len(set(terms)) > 1:
                self.notes.append(Note("{terms} enter together.", terms=self.braced(terms)))
            self._add_needs(terms, needed=terms)

    def add_requires(self, given: Any) -> None:
        """Let each key of a dict need the terms of its value."""
        if given is None:
            return
        if not isinstance(given, Mapping):
            raise InputError(f'requires takes a dict, such as requires={{"I(x ** 2)": "x"}}, not {given!r}.')
        for name, needed_names in given.items():
            terms = self.find("requires", name)
            needed = self.find("requires", needed_names)
            note = Note("{terms} enters only with {needed}.", terms=self.braced(terms), needed=self.braced(needed))
            self.notes.append(note)
            self._add_needs(terms, needed)

    def _add_needs(self, terms: list[int], needed: list[int]) -> None:
        self._terms_with_stated_needs.update(terms)
        for term in terms:
            self.direct_needs[term].update(needed)

    def add_exclusive(self, given: Any) -> None:
        """Let the members of a set conflict. The terms that one name stands for do not conflict among themselves."""
        for names in _sets_of_names("exclusive", given):
            members = [tuple(self.find("exclusive", [name])) for name in names]
            if len(set(members)) < 2:
                raise InputError("Each set in exclusive needs two or more different terms. Add one, or remove the set.")
            every_term = itertools.chain.from_iterable(members)
            self.notes.append(Note("At most one of {terms} is in a model.", terms=self.braced(every_term)))
            for one_member, other_member in itertools.combinations(members, 2):
                for first, second in itertools.product(one_member, other_member):
                    if first != second:
                        self.conflicts[first, second] = "are exclusive"

    def add_max_correlation(self, limit: float, correlations: Correlations) -> None:
        """Let two terms conflict if their absolute correlation is above a limit, which may be from 0 to 1."""
        is_one = limit == 1 and not isinstance(limit, bool)
        if not is_one:
            check_number("max_correlation", limit, 1, zero=True)
        is_beyond_limit = np.abs(correlations.matrix) > limit + _ROUNDING_OF_CORRELATION
        pairs = np.argwhere(np.triu(is_beyond_limit, k=1)).tolist()
        for row, column in pairs:
            reason = f"correlate at {correlations.matrix[row, column]:.3g}, beyond max_correlation={limit:g}"
            self.conflicts.setdefault((correlations.terms[row], correlations.terms[column]), reason)
        note = Note(
            "No model holds two numeric terms that correlate beyond {limit:g}; {count:,} such {pairs_are} among the "
            "candidates.",
            limit=limit,
            count=len(pairs),
            pairs_are="pair is" if len(pairs) == 1 else "pairs are",
        )
        self.notes.append(note)

    def refuse_forced_in_and_out(self, needs: list[set[int]], asked_in: set[int], on_both_sides: set[int]) -> None:
        """Refuse terms that are forced out, and also forced in, whether by name or because a forced term needs them."""
        if not on_both_sides:
            return
        term = min(on_both_sides)
        why_forced_in = ""
        if term not in asked_in:
            needer = min(asked for asked in asked_in if term in needs[asked])
            if term in self._candidates.margins[needer]:
                why_forced_in = " (through hierarchy, by a forced interaction; hierarchy=False lifts that)"
            else:
                why_forced_in = f" (the forced {self._names[needer]!r} needs it, through together or requires)"
        raise InputError(
            f"{self._names[term]!r} is both forced in{why_forced_in} and forced out. Remove it from one of the lists."
        )

    def refuse_forced_conflict(self, asked_in: set[int], forced: set[int]) -> None:
        """Refuse a conflict among the terms that every model must have."""
        conflict = self._describe_conflict_among(forced)
        if conflict is not None:
            names = listing(self._names[term] for term in sorted(asked_in))
            raise InputError(
                f"The constraints contradict each other: {conflict}, but force_in=[{names}] puts both in "
                "every model. Force fewer terms in, or drop that constraint."
            )

    def refuse_needed_conflict(self, needs: list[set[int]], excluded: set[int]) -> None:
        """Refuse a term of ``together`` or ``requires`` that could never enter, because what it needs conflicts.

        An interaction whose margins conflict is no mistake of the user's. It merely gets a note.
        """
        for term in sorted(self._terms_with_stated_needs - excluded):
            conflict = self._describe_conflict_among(needs[term])
            if conflict is not None:
                raise InputError(
                    f"The constraints contradict each other: {conflict}, but through together or requires, "
                    f"{self._names[term]!r} enters only in a model that has both. Drop one of these constraints."
                )

    def _describe_conflict_among(self, terms: set[int]) -> str | None:
        """Name two of the terms that conflict, and say why. Give None if no two do."""
        for (first, second), reason in self.conflicts.items():
            if first in terms and second in terms:
                return f"{self._names[first]!r} and {self._names[second]!r} {reason}"
        return None


def _sets_of_names(option: str, given: Any) -> list[list[Any]]:
    """Read an option that takes a list of sets of names. A plain list of names is one set."""
    if given is None:
        return []
    usage = f'{option} takes a list of sets of terms, such as {option}=[("a", "b")]'
    if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
        raise InputError(f"{usage}, not {given!r}.")
    items = list(given)
    if items and all(isinstance(item, str) for item in items):
        return [items]

    sets = []
    for item in items:
        if isinstance(item, str) or not isinstance(item, Iterable):
            raise InputError(f"{usage}. {item!r} is not a set.")
        # The order of a Python set changes from run to run, and that of the notes must not.
        is_unordered = isinstance(item, set | frozenset)
        sets.append(sorted(item, key=str) if is_unordered else list(item))
    return sets


def _transitive_closure(direct_needs: Sequence[set[int]]) -> list[set[int]]:
    """Give for each term a set of itself and all that it needs, directly or through other terms."""
    closure = []
    for term, needed_directly in enumerate(direct_needs):
        needed = {term}
        newly_found = needed_directly - needed
        while newly_found:
            needed |= newly_found
            needed_by_those = set().union(*(direct_needs[other] for other in newly_found))
            newly_found = needed_by_those - needed
        closure.append(needed)
    return closure


def _groups_that_enter_together(needs: list[set[int]], excluded: set[int]) -> list[Model]:
    """Partition the terms that are not excluded, so that two are in one group if each needs the other."""
    group_of_each_term = []
    for term, needed in enumerate(needs):
        if term not in excluded:
            mutual = sorted(other for other in needed if term in needs[other])
            group_of_each_term.append(tuple(mutual))
    return list(dict.fromkeys(group_of_each_term))


def _space_of_groups(
    groups: list[Model],
    candidates: Candidates,
    needs: list[set[int]],
    forced: set[int],
    conflicts: Iterable[tuple[int, int]],
) -> Space:
    """Make the space that has a term for each group. A group's parents are the other groups that it needs."""
    group_of: dict[int, int] = {}
    widths = []
    for number, group in enumerate(groups):
        for term in group:
            group_of[term] = number
        widths.append(sum(len(candidates.columns[term]) for term in group))

    parents = []
    for number, group in enumerate(groups):
        needed_groups = {group_of[term] for term in needs[group[0]]}  # every member of a group has the same needs
        parents.append(tuple(sorted(needed_groups - {number})))

    forced_groups = sorted({group_of[term] for term in forced})
    conflicting_groups = [
        (group_of[first], group_of[second]) for first, second in conflicts if first in group_of and second in group_of
    ]
    return Space(tuple(widths), tuple(parents), tuple(forced_groups)).excluding(conflicting_groups)


def _note_of_forcing(side: str, terms: set[int], candidates: Candidates) -> list[Note]:
    """Give a note that lists the terms that are forced "in" or "out", if there are any."""
    if not terms:
        return []
    names = joined(", ", (named(candidates.names[term]) for term in sorted(terms)))
    return [Note("Forced {side}: {names}.", side=side, names=names)]
