"""Variable selection for linear regression: exact, fast, and honest about its uncertainty."""

from regsubsets import datasets, leaps
from regsubsets._errors import InputError, SolverError
from regsubsets.lad.model import LAD
from regsubsets.lad.results import LADResults
from regsubsets.procedures.adequacy import AdequacyResults
from regsubsets.procedures.calibration import Calibration
from regsubsets.procedures.compare import ComparisonResults, compare
from regsubsets.procedures.confidence import ConfidenceSetResults
from regsubsets.procedures.press import PressResults
from regsubsets.procedures.screen import ScreenResults
from regsubsets.procedures.stepwise import StepwiseResults
from regsubsets.procedures.subsets_results import SubsetResults
from regsubsets.procedures.validation.bootstrap import BootstrapResults
from regsubsets.procedures.validation.cross_validate import CrossValidationResults
from regsubsets.procedures.validation.influence import InfluenceResults
from regsubsets.procedures.validation.split import SplitResults
from regsubsets.procedures.validation.transformations import TransformationResults
from regsubsets.report.summary import Summary
from regsubsets.results.base import load
from regsubsets.search import SubsetSearch

__version__ = "0.1.0"

__all__ = [
    "LAD",
    "AdequacyResults",
    "BootstrapResults",
    "Calibration",
    "ComparisonResults",
    "ConfidenceSetResults",
    "CrossValidationResults",
    "InfluenceResults",
    "InputError",
    "LADResults",
    "PressResults",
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
]
