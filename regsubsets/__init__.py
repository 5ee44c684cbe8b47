"""Variable selection for regression: exact, fast, and honest about its uncertainty."""

from regsubsets import datasets, leaps
from regsubsets._errors import InputError, SolverError
from regsubsets.fitted.pooled import PooledResults
from regsubsets.fitted.results import ModelResults
from regsubsets.losses.intercepts.results import RandomInterceptsResults
from regsubsets.losses.quantile.model import LAD, QuantileRegression
from regsubsets.losses.quantile.results import LADResults, QuantileResults
from regsubsets.procedures.averaging.results import AveragedResults
from regsubsets.procedures.comparison.results import ComparisonResults
from regsubsets.procedures.comparison.run import compare
from regsubsets.procedures.confidence.results import Calibration, ConfidenceSetResults
from regsubsets.procedures.effects.run import plot_effects
from regsubsets.procedures.inference.results import InferenceResults
from regsubsets.procedures.screening.results import ScreenResults
from regsubsets.procedures.shares.results import RelativeImportanceResults
from regsubsets.procedures.stepwise.results import StepwiseResults
from regsubsets.procedures.subsets.adequacy import AdequacyResults
from regsubsets.procedures.subsets.press import PressResults
from regsubsets.procedures.subsets.results import SubsetResults
from regsubsets.procedures.validation.bootstrap import BootstrapResults
from regsubsets.procedures.validation.cross_validation_results import CrossValidationResults
from regsubsets.procedures.validation.influence import InfluenceResults
from regsubsets.procedures.validation.split import SplitResults
from regsubsets.procedures.validation.transformations import TransformationResults
from regsubsets.report.summary import Summary
from regsubsets.results.base import load
from regsubsets.search import SubsetSearch

__version__ = "0.2.0"

__all__ = [
    "LAD",
    "AdequacyResults",
    "AveragedResults",
    "BootstrapResults",
    "Calibration",
    "ComparisonResults",
    "ConfidenceSetResults",
    "CrossValidationResults",
    "InferenceResults",
    "InfluenceResults",
    "InputError",
    "LADResults",
    "ModelResults",
    "PooledResults",
    "PressResults",
    "QuantileRegression",
    "QuantileResults",
    "RandomInterceptsResults",
    "RelativeImportanceResults",
    "ScreenResults",
    "SolverError",
    "SplitResults",
    "StepwiseResults",
    "SubsetResults",
    "SubsetSearch",
    "Summary",
    "TransformationResults",
    "compare",
    "datasets",
    "leaps",
    "load",
    "plot_effects",
]
