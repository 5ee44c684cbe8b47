"""R's leaps package, with its definitions, names and order, for people who hold R output."""

from regsubsets.leaps.classic import LeapsList, leaps
from regsubsets.leaps.results import LeapsResults, LeapsSummary
from regsubsets.leaps.search import regsubsets

__all__ = ["LeapsList", "LeapsResults", "LeapsSummary", "leaps", "regsubsets"]
