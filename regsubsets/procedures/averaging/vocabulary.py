"""The words for an average: those of Akaike weights, or those of a posterior."""

from collections.abc import Mapping
from typing import NamedTuple

from regsubsets._notes import Note
from regsubsets.procedures.averaging.weighing import G_PRIOR, LOG_BAYES_FACTOR
from regsubsets.procedures.comparison.results import POSTERIOR_SD


class Vocabulary(NamedTuple):
    """What the summary, the plots and ``compare`` call things."""

    title: str  #: the criterion follows it
    kind: str  #: in a comparison, where the criterion follows it too
    errors: str  #: in a comparison
    weights: str
    an_importance: str
    importance_axis: str
    importance_title: str
    coefficients_title: str
    headings: Mapping[str, str]
    on_importance: Note
    on_means: Note


_HEADINGS = {
    "k": "K",
    "conditional": "Conditional",
    G_PRIOR: G_PRIOR,
    LOG_BAYES_FACTOR: "Log BF",
    "importance_error": "Sampling error",
}

OF_WEIGHTS = Vocabulary(
    title="Model averaging by",
    kind="Average by",
    errors="unconditional",
    weights="weights",
    an_importance="an importance",
    importance_axis="Importance (sum of weights)",
    importance_title="The importance of each term",
    coefficients_title="Averaged coefficients",
    headings=_HEADINGS | {"cumulative_weight": "Cum. weight", "conditional_error": "Cond. SE"},
    on_importance=Note("A term's importance is the weight of the models that hold it."),
    on_means=Note(
        "An averaged coefficient counts as 0 where a model lacks its term. Its standard error includes the spread "
        "between the models."
    ),
)

OF_POSTERIOR = Vocabulary(
    title="Bayesian model averaging by",
    kind="Posterior mean by",
    errors=POSTERIOR_SD,
    weights="posterior probabilities",
    an_importance="an inclusion probability",
    importance_axis="Posterior inclusion probability",
    importance_title="The inclusion probability of each term",
    coefficients_title="Posterior means",
    headings=_HEADINGS
    | {
        "weight": "Post. prob.",
        "cumulative_weight": "Cum. prob.",
        "importance": "Incl. prob.",
        "coefficient": "Post. mean",
        "std_error": "Post. SD",
        "conditional_error": "Cond. SD",
    },
    on_importance=Note("A term's inclusion probability is the posterior probability of the models that hold it."),
    on_means=Note(
        "A coefficient counts as 0 where a model lacks its term. Its posterior SD includes the spread between the "
        "models."
    ),
)
