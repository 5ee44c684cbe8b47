"""``SubsetSearch``, which holds the checked input. Each method documents one procedure, and hands over to it."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, Self

from regsubsets._errors import printable
from regsubsets._hints import explains_keywords, number_could_be
from regsubsets._typing import ProgressMode, Seed
from regsubsets.design import build
from regsubsets.design.design import Design
from regsubsets.design.formula.scope import caller_scope
from regsubsets.design.matrix.constraints import Constraints
from regsubsets.engine.criteria import Key
from regsubsets.losses import options_for
from regsubsets.procedures import imputations as imputing
from regsubsets.procedures.averaging import run as averaging
from regsubsets.procedures.averaging.results import AveragedResults
from regsubsets.procedures.confidence import run as confidence
from regsubsets.procedures.confidence.results import Calibration, ConfidenceSetResults
from regsubsets.procedures.run_options import RunOptions
from regsubsets.procedures.screening import run as screening
from regsubsets.procedures.screening.results import ScreenResults
from regsubsets.procedures.shares import run as shares
from regsubsets.procedures.shares.results import RelativeImportanceResults
from regsubsets.procedures.stepwise import options as stepwise_options
from regsubsets.procedures.stepwise import run as stepwise
from regsubsets.procedures.stepwise.results import StepwiseResults
from regsubsets.procedures.subsets import search as subsets
from regsubsets.procedures.subsets.results import SubsetResults
from regsubsets.procedures.validation import bootstrap, cross_validate, influence, split, transformations
from regsubsets.procedures.validation.bootstrap import BootstrapResults
from regsubsets.procedures.validation.cross_validation_results import CrossValidationResults
from regsubsets.procedures.validation.influence import InfluenceResults
from regsubsets.procedures.validation.selector import Selector
from regsubsets.procedures.validation.split import SplitResults
from regsubsets.procedures.validation.transformations import TransformationResults
from regsubsets.sampling.weights import WeightType

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Names = str | Sequence[str]
Select = Key | Callable[["SubsetSearch"], Any]


class SubsetSearch:
    """What may be chosen for a regression. It never changes; each method asks one question of it.

    Parameters
    ----------
    endog : array_like
        The response. For a logistic model it may have two columns: the successes and the failures. For a Cox
        model it has the time and the event, or the start, the stop and the event.
    exog : array_like or DataFrame
        The candidates. An array's columns are named x1, x2, ...
    intercept : bool
        Whether every model has an intercept. A constant column is taken as one.
    loss : str or callable
        ``"ols"``, ``"lad"``, ``"quantile"``, ``"logistic"``, ``"poisson"``, ``"negative_binomial"``, ``"gamma"``,
        ``"cox"`` or ``"mixed"``.
        Least squares, least absolute deviations, the check function of a quantile, or the likelihood of a generalised
        linear model: of a yes or a no (or successes out of trials), of counts, of overdispersed counts, or of amounts.
        Or Cox's partial likelihood of survival times, or a linear model with a random intercept for ``groups``.
        For three or more levels, ``"ordinal"`` is the proportional-odds model, and ``"multinomial"`` takes no order.
        For several random intercepts, or for those of counts or of a yes or a no, see :meth:`from_formula`.
        There are also ``"probit"``, ``"beta"``, ``"zero_inflated_poisson"`` and ``"zero_inflated_negative_binomial"``.
        For any other likelihood, pass a model class of statsmodels, or a function from ``(endog, exog)`` to a model.
    q : float, optional
        The quantile for ``loss="quantile"``; by default 0.5.
    offset : array_like or str, optional
        For a generalised linear or a Cox model, a part of the linear predictor that has no coefficient, such as the
        logarithm of the exposure; or the name of a column that holds it. A formula can have ``offset(log(t))`` instead.
    dispersion : "estimate" or float, optional
        For counts or trials that vary more than their model allows: how many times more, or ``"estimate"`` to take
        that from the full model. The criteria become QAIC, QAICc and QBIC, and the standard errors and tests follow.
    ties : {"efron", "breslow"}, optional
        How a Cox model treats events at the same time; by default as Efron does.
    weights : array_like or str, optional
        Each row's weight on its loss, or the name of a column that holds them. With proportions under
        ``loss="logistic"``, they are the numbers of trials.
    weight_type : {"precision", "frequency", "sampling"}, optional
        What a weight says: that the row's variance is σ² over it; that the row stands for so many observations; or that
        its chance of being drawn was 1 over it. The first is the default for least squares, quantiles and gamma. Under
        the other losses, whole numbers are frequencies, and other numbers are sampling weights.
    groups : array_like or str, optional
        Each row's group, such as its school, or the name of a column that holds them. Rows of one group need not be
        independent: the criteria and the standard errors allow for the groups, and every check keeps them whole.
        Beside a formula's random intercepts, they only say which groups the checks keep whole.
    force_in, force_out : str or list of str
        Terms that every model holds, and that none does.
    by : {"term", "column"}
        Whether a factor or a spline enters whole, or each design column on its own, as in leaps.
    hierarchy : bool
        With ``by="term"``, whether ``a:b`` enters only with those of ``a`` and ``b`` that the formula has.
    missing : {"drop", "raise", "impute"}
        Whether to drop incomplete rows, once and for every model alike; to refuse them; or to fill the gaps of the
        predictors several times over, and allow for that in every result.
    imputations : int, optional
        With ``missing="impute"``, the number of completed tables. By default it is the percentage of the rows that are
        incomplete, and at least 10.
    seed : int or Generator, optional
        With ``missing="impute"``, the same seed gives the same tables.
    together : list of tuples of str
        Sets of terms that enter and leave as one, such as ``[("sin", "cos")]``.
    exclusive : list of tuples of str
        Sets of terms of which a model holds at most one, such as ``[("x", "log(x)")]``.
    requires : dict
        For a term, one or several others without which it does not enter, such as ``{"I(x ** 2)": "x"}``.
    max_correlation : float, optional
        No model holds two numeric terms that correlate beyond this, in either sign.

    Notes
    -----
    The *size* of a model is the rank of its columns, less the intercept. Forced terms count too.

    Examples
    --------
    >>> from regsubsets import SubsetSearch, datasets
    >>> data = datasets.load("hald")
    >>> SubsetSearch(data["y"], data[["x1", "x2", "x4"]], force_in="x4").fit().models["terms"].tolist()
    [('x4',), ('x1', 'x4'), ('x1', 'x2', 'x4')]
    """

    __slots__ = ("_design",)
    _design: Design

    @explains_keywords
    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        intercept: bool = True,
        loss: str | Callable[[Any, Any], Any] = "ols",
        q: float | None = None,
        offset: Any = None,
        dispersion: float | Literal["estimate"] | None = None,
        ties: Literal["efron", "breslow"] | None = None,
        weights: Any = None,
        weight_type: WeightType | None = None,
        groups: Any = None,
        force_in: Names = (),
        force_out: Names = (),
        by: Literal["term", "column"] = "term",
        hierarchy: bool = True,
        missing: Literal["drop", "raise", "impute"] = "drop",
        imputations: int | None = None,
        seed: Seed = 0,
        together: Sequence[Sequence[str]] = (),
        exclusive: Sequence[Sequence[str]] = (),
        requires: Mapping[str, Names] | None = None,
        max_correlation: float | None = None,
    ) -> None:
        constraints = Constraints(
            force_in=force_in,
            force_out=force_out,
            together=together,
            exclusive=exclusive,
            requires=requires,
            max_correlation=max_correlation,
        )
        options = options_for(
            loss,
            {"q": q, "offset": offset, "dispersion": dispersion, "ties": ties},
            weights=weights,
            weight_type=weight_type,
            groups=groups,
            constraints=constraints,
            by=by,
            hierarchy=hierarchy,
            missing=missing,
            imputations=imputations,
            seed=seed,
        )
        self._design = build.from_arrays(endog, exog, intercept, options)

    @classmethod
    @explains_keywords
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        loss: str | Callable[[Any, Any], Any] = "ols",
        q: float | None = None,
        offset: Any = None,
        dispersion: float | Literal["estimate"] | None = None,
        ties: Literal["efron", "breslow"] | None = None,
        weights: Any = None,
        weight_type: WeightType | None = None,
        groups: Any = None,
        force_in: Names = (),
        force_out: Names = (),
        by: Literal["term", "column"] = "term",
        hierarchy: bool = True,
        missing: Literal["drop", "raise", "impute"] = "drop",
        imputations: int | None = None,
        seed: Seed = 0,
        together: Sequence[Sequence[str]] = (),
        exclusive: Sequence[Sequence[str]] = (),
        requires: Mapping[str, Names] | None = None,
        max_correlation: float | None = None,
        eval_env: Any = 0,
    ) -> Self:
        """Make a search from a Patsy formula.

        Parameters
        ----------
        formula : str
            Such as ``"y ~ x1 + C(g) * x2"``. ``.`` means every other column. It is run as Python code.
            Under ``"ols"``, ``"logistic"``, ``"poisson"`` and ``"negative_binomial"`` it may have random intercepts, as
            in lme4: ``+ (1 | site)``, ``+ (1 | site/plot)`` or ``+ (1 | site) + (1 | year)``.
        data : DataFrame or dict or list
            A pandas or polars frame, or a dict of columns. It is not changed. A list of them is taken as the completed
            tables of a multiple imputation.
        loss, q, offset, dispersion, ties, weights, weight_type, groups, by, hierarchy, missing, imputations, seed
            As for :class:`SubsetSearch`.
        force_in, force_out, together, exclusive, requires, max_correlation
            As for :class:`SubsetSearch`.
        eval_env : int or dict
            Where the formula finds your own functions: that many frames above the caller, or in a dict.

        Returns
        -------
        SubsetSearch
            The search. Its input is checked now, once.

        Examples
        --------
        >>> from regsubsets import SubsetSearch, datasets
        >>> search = SubsetSearch.from_formula("y ~ .", datasets.load("hald"))
        >>> search.terms
        ('x1', 'x2', 'x3', 'x4')
        """
        constraints = Constraints(
            force_in=force_in,
            force_out=force_out,
            together=together,
            exclusive=exclusive,
            requires=requires,
            max_correlation=max_correlation,
        )
        options = options_for(
            loss,
            {"q": q, "offset": offset, "dispersion": dispersion, "ties": ties},
            weights=weights,
            weight_type=weight_type,
            groups=groups,
            constraints=constraints,
            by=by,
            hierarchy=hierarchy,
            missing=missing,
            imputations=imputations,
            seed=seed,
        )
        scope = caller_scope(eval_env, wrappers=1)  # the decorator adds a frame between the caller and this method
        return cls._from_design(build.from_formula(formula, data, scope, options))

    @classmethod
    def _from_design(cls, design: Design) -> Self:
        """Make a search on input that has been checked already, such as a resample of another search's rows."""
        search = cls.__new__(cls)
        search._design = design
        return search

    def _selector(self, select: Select) -> Selector:
        """Check the argument ``select``, and make a selector that can be repeated on other rows."""
        return Selector(select, self._design, make_search=self._from_design)

    @property
    def terms(self) -> tuple[str, ...]:
        """The names of the terms that a model may hold, in the order of the formula."""
        return self._design.terms

    @property
    def nobs(self) -> int:
        """The number of rows in use. A row with a frequency weight counts that many times."""
        return self._design.sampling.nobs

    def __repr__(self) -> str:
        design = self._design
        facts = f"{len(design.terms)} terms, {self.nobs} rows, loss={design.given_loss or repr(design.loss)}"
        return printable(f"<SubsetSearch for {design.response.name}: {facts}>")

    @explains_keywords
    def plot_imputations(
        self, variables: Names | None = None, *, ax: Any = None, labels: Mapping[str, str] | None = None
    ) -> "Figure":
        """Draw the imputed values of each variable beside its observed ones.

        Parameters
        ----------
        variables : str or list of str, optional
            By default, the 16 that have the most gaps. Of a list of tables, a value counts as imputed if they differ
            in it.
        ax : Axes or sequence of Axes, optional
            Where to draw, with one for each variable. By default, a new figure.
        labels : dict, optional
            What to show in place of the names of variables or levels.

        Returns
        -------
        Figure
            The figure that holds the plot.

        Examples
        --------
        >>> from regsubsets import SubsetSearch, datasets
        >>> data = datasets.load("coleman")
        >>> data.loc[[2, 9, 15], "x4"] = None
        >>> figure = SubsetSearch.from_formula("y ~ .", data, missing="impute").plot_imputations()
        """
        return imputing.plot_imputations(self._design, variables, ax, labels)

    @explains_keywords
    def fit(
        self,
        nbest: int = 1,
        min_size: int | None = None,
        max_size: int | None = None,
        method: Literal["exhaustive", "forward", "backward", "seqrep"] = "exhaustive",
        criterion: Key | None = None,
        time_limit: float | None = None,
        n_jobs: int | None = None,
        progress: ProgressMode = "auto",
        *,
        sigma2: float | None = None,
    ) -> SubsetResults:
        """Find the best models of each size, or the best overall by one criterion.

        Parameters
        ----------
        nbest : int
            How many models to list for each size, or in all with ``criterion``.
        min_size, max_size : int, optional
            The range of sizes: by default from 1, or the forced size, to the largest.
        method : {"exhaustive", "forward", "backward", "seqrep"}
            Only the first is exact. Sequential replacement is never worse than forward selection.
        criterion : {"bic", "aic", "aicc", "hqic", "ebic", "cp", "rsquared_adj"} or float, optional
            Search for this criterion alone, which is much quicker. A number is the penalty for each coefficient.
        time_limit : float, optional
            Seconds after which to return the best models so far, with a proven ``gap``.
        n_jobs : int, optional
            Threads, or Dask workers, for an exact search. The answer does not depend on it.
        sigma2 : float, optional
            The error variance for Cp, in place of the full model's residual mean square.
        progress : "auto" or bool
            Whether to show a progress bar; ``"auto"`` shows one after two seconds.

        Returns
        -------
        SubsetResults
            The models, with their criteria. Its ``best()`` fits one of them.

        Examples
        --------
        >>> from regsubsets import SubsetSearch, datasets
        >>> search = SubsetSearch.from_formula("y ~ .", datasets.load("hald"))
        >>> search.fit(max_size=2).models["terms"].tolist()
        [('x4',), ('x1', 'x2')]
        """
        request = subsets.Request(
            nbest=nbest,
            min_size=min_size,
            max_size=max_size,
            method=method,
            criterion=criterion,
            time_limit=time_limit,
            n_jobs=n_jobs,
            progress=progress,
            sigma2=sigma2,
        )
        return subsets.fit(self._design, request)

    @explains_keywords
    def all_subsets(
        self, *, max_size: int | None = None, sigma2: float | None = None, progress: ProgressMode = "auto"
    ) -> SubsetResults:
        """Fit every model, including the one with no candidate.

        Parameters
        ----------
        max_size : int, optional
            The largest size to fit.
        sigma2 : float, optional
            The error variance for Cp, in place of the full model's residual mean square.
        progress : "auto" or bool
            Whether to show a progress bar; ``"auto"`` shows one after two seconds.

        Returns
        -------
        SubsetResults
            All the models, by size and then by fit.

        Examples
        --------
        >>> from regsubsets import SubsetSearch, datasets
        >>> search = SubsetSearch.from_formula("y ~ .", datasets.load("hald"))
        >>> len(search.all_subsets().models)
        16
        """
        return subsets.all_subsets(self._design, max_size, sigma2, progress)

    @explains_keywords
    def stepwise(
        self,
        direction: Literal["forward", "backward", "both"] = "both",
        alpha_enter: float = stepwise_options.DEFAULT_ALPHA,
        alpha_remove: float | None = None,
        *,
        f_enter: float | None = None,
        f_remove: float | None = None,
        criterion: Key | None = None,
        rules: Sequence[Literal["add", "drop", "swap", "backtrack"]] | None = None,
        tolerance: float = 1e-7,
        max_steps: int | None = None,
        start: Names | None = None,
        sigma2: float | None = None,
        progress: ProgressMode = "auto",
    ) -> StepwiseResults:
        """Add, drop and exchange one term at a time.

        Parameters
        ----------
        direction : {"both", "forward", "backward"}
            Sets the default rules and start. Only ``"backward"`` starts from the full model.
        alpha_enter, alpha_remove : float
            A term enters if its p-value is below the first, and leaves unless it is below the second. That
            is 0.05 by default, or ``alpha_enter`` if terms can enter and that is larger.
        f_enter, f_remove : float, optional
            Thresholds on the statistic (t² for one column) instead. One given alone serves for both.
        criterion : str or float, optional
            One of those in ``fit``. Make the move that improves it most, in place of thresholds, as R's ``step`` does.
        rules : list of {"add", "drop", "swap", "backtrack"}, optional
            The rules, in the order in which each round applies them.
        tolerance : float
            A term never enters if 1 - R² of a column of it on the model is this small.
        max_steps : int, optional
            The most moves to make.
        start : str or list of str, optional
            The terms to start from. Their parents and the forced terms are added.
        sigma2 : float, optional
            As in ``fit``.
        progress : "auto" or bool
            Whether to show a progress bar; ``"auto"`` shows one after two seconds.

        Returns
        -------
        StepwiseResults
            The path, the last model, and the reason for stopping.

        Examples
        --------
        >>> from regsubsets import SubsetSearch, datasets
        >>> search = SubsetSearch.from_formula("y ~ .", datasets.load("hald"))
        >>> search.stepwise(alpha_enter=0.10).terms
        ('x1', 'x2')
        """
        request = stepwise_options.Request(
            direction=direction,
            alpha_enter=alpha_enter,
            alpha_remove=alpha_remove,
            f_enter=f_enter,
            f_remove=f_remove,
            criterion=criterion,
            rules=rules,
            tolerance=tolerance,
            max_steps=max_steps,
            start=start,
            sigma2=sigma2,
            progress=progress,
        )
        return stepwise.stepwise(self._design, request)

    @explains_keywords
    def enter(self, blocks: Sequence[Names] | Mapping[str, Names]) -> StepwiseResults:
        """Enter blocks of terms in your own order, and test what each adds: a hierarchical regression.

        Parameters
        ----------
        blocks : list or dict
            The terms of each block, such as ``[["age", "sex"], ["dose"]]``. A dict's keys name the blocks. Forced
            terms are in the model from the start, and a term in no block stays out.

        Returns
        -------
        StepwiseResults
            A step for each block. Its ``best(step=)`` fits the model after one, and :func:`compare` tabulates them all.

        Examples
        --------
        >>> from regsubsets import SubsetSearch, datasets
        >>> search = SubsetSearch.from_formula("y ~ .", datasets.load("hald"))
        >>> search.enter([["x1", "x2"], ["x3", "x4"]]).steps["rsquared_change"].round(3).tolist()
        [0.979, 0.004]
        """
        return stepwise.enter(self._design, blocks)

    @explains_keywords
    def relative_importance(
        self,
        *,
        draws: int | None = None,
        orders: int | None = None,
        seed: Seed = 0,
        n_jobs: int | None = None,
        progress: ProgressMode = "auto",
    ) -> RelativeImportanceResults:
        """Share the full model's R² out among its terms, by averaging each term's gain over the orders of entry.

        These are the Shapley values, also known as LMG or general dominance. Forced terms come first, and only the
        orders that respect the hierarchy count.

        Parameters
        ----------
        draws : int, optional
            The number of resamples of the rows, or of the groups, for bootstrap intervals. By default there are none.
        orders : int, optional
            Sample this many orders. By default every order counts up to 20 terms, or about 14 under a loss other than
            least squares. Beyond that, 4,000 are sampled, or 400.
        seed : int or Generator, optional
            Makes the random choices repeatable.
        n_jobs : int, optional
            The number of workers for the resamples, as in joblib. The answer does not depend on it.
        progress : "auto" or bool
            Whether to show a progress bar; ``"auto"`` shows one after two seconds.

        Returns
        -------
        RelativeImportanceResults
            The shares, with any sampling errors and intervals.

        Examples
        --------
        >>> from regsubsets import SubsetSearch, datasets
        >>> search = SubsetSearch.from_formula("y ~ .", datasets.load("hald"))
        >>> search.relative_importance().shares.round(3).to_dict()
        {'x1': 0.249, 'x2': 0.291, 'x3': 0.135, 'x4': 0.307}
        """
        request = shares.Request(draws=draws, orders=orders, seed=seed, n_jobs=n_jobs, progress=progress)
        return shares.relative_importance(self._design, request)

    @explains_keywords
    def average(
        self,
        criterion: Key = "aicc",
        delta: float | None = None,
        *,
        max_size: int | None = None,
        cov_type: str | None = None,
        cov_kwds: Any = None,
        g: str | float | None = None,
        model_prior: Any = None,
        seed: Seed = 0,
        n_jobs: int | None = None,
        progress: ProgressMode = "auto",
    ) -> AveragedResults:
        r"""Weigh the models by an information criterion or a g-prior, and average their coefficients and predictions.

        Parameters
        ----------
        criterion : {"aicc", "aic", "bic", "hqic", "ebic", "g-prior"} or float
            What weighs the models. A number is the penalty for each coefficient.
        delta : float, optional
            Use only the models within this much of the best. By default every model counts, and if they are too many
            to fit, a sample stands for them.
        max_size : int, optional
            The largest size of a model.
        cov_type : str, optional
            The kind of standard errors of each model, as for ``best()``; by default those that suit the rows. It
            changes neither the weights nor the estimates.
        cov_kwds : dict, optional
            What that kind needs, such as ``{"groups": data["firm"]}``.
        g : {"uip", "bric", "hyper"} or float, optional
            For a g-prior: g = n, the default; the larger of n and the square of the number of columns; the hyper-g
            prior; or g itself.
        model_prior : {"uniform", "beta-binomial"} or float or dict or list, optional
            With ``"bic"`` or a g-prior, the prior on the models; numbers are the prior probabilities of the terms. By
            default it is beta-binomial under a g-prior, and otherwise uniform.
        seed : int or Generator, optional
            For the sample of the models, if there is one.
        n_jobs : int, optional
            As in ``fit``.
        progress : "auto" or bool
            Whether to show a progress bar; ``"auto"`` shows one after two seconds.

        Returns
        -------
        AveragedResults
            The weights of the models, the importance of the terms, and the averaged coefficients.

        Notes
        -----
        A model that exceeds the best value by :math:`\Delta_i` has a weight proportional to
        :math:`\exp(-\Delta_i / 2)`. With groups or sampling weights, :math:`\Delta_i` is first divided by the design
        effect of the terms in which that model differs from the best.

        References
        ----------
        Burnham and Anderson (2002). Model Selection and Multimodel Inference, chapter 4.

        Examples
        --------
        >>> from regsubsets import SubsetSearch, datasets
        >>> search = SubsetSearch.from_formula("y ~ .", datasets.load("hald"))
        >>> search.average().importance.round(2).to_dict()
        {'x1': 0.99, 'x2': 0.81, 'x3': 0.21, 'x4': 0.32}
        """
        request = averaging.Request(
            criterion=criterion,
            delta=delta,
            max_size=max_size,
            cov_type=cov_type,
            cov_kwds=cov_kwds,
            g=g,
            model_prior=model_prior,
            seed=seed,
            n_jobs=n_jobs,
            progress=progress,
        )
        return averaging.average(self._design, request)

    @explains_keywords
    def confidence_set(
        self,
        size: int,
        alpha: float = 0.10,
        method: Literal["pairwise", "mccabe-arvesen"] = "pairwise",
        *,
        draws: int = confidence.DEFAULT_DRAWS,
        delta: float = confidence.DEFAULT_DELTA,
        seed: Seed = None,
        as_published: bool = False,
        calibration: Calibration | None = None,
        progress: ProgressMode = "auto",
    ) -> ConfidenceSetResults:
        """Find the subsets of one size that could be the truly best.

        Parameters
        ----------
        size : int
            The size of the subsets.
        alpha : float
            The set should miss the best subset with at most this probability.
        method : {"pairwise", "mccabe-arvesen"}
            The second does not keep its level, and alone uses the options below.
        draws : int
            The number of simulated responses.
        delta : float
            The upper bound on the critical value has confidence ``1 - delta``.
        as_published : bool
            Leave the intercept out of the residual degrees of freedom, as the paper does.
        calibration : Calibration, optional
            That of an earlier set on the same predictors, to spare the simulation.
        seed : int or Generator, optional
            Makes the random choices repeatable.
        progress : "auto" or bool
            Whether to show a progress bar; ``"auto"`` shows one after two seconds.

        Returns
        -------
        ConfidenceSetResults
            The subsets that the data cannot rule out.

        References
        ----------
        McCabe and Arvesen (1973). A subset selection procedure for regression variables.
        Mimeo Series 316, Department of Statistics, Purdue University.

        Examples
        --------
        >>> from regsubsets import SubsetSearch, datasets
        >>> search = SubsetSearch.from_formula("y ~ .", datasets.load("hald"))
        >>> search.confidence_set(size=2).models["terms"].tolist()
        [('x1', 'x2'), ('x1', 'x4')]
        """
        request = confidence.Request(
            size=size,
            alpha=alpha,
            method=method,
            draws=draws,
            delta=delta,
            seed=seed,
            as_published=as_published,
            calibration=calibration,
            progress=progress,
        )
        return confidence.confidence_set(self._design, request)

    @explains_keywords
    def screen(
        self,
        delta: float,
        p_star: float = 0.90,
        as_published: bool = False,
        *,
        min_size: int | None = None,
        max_size: int | None = None,
        progress: ProgressMode = "auto",
    ) -> ScreenResults:
        """Reject the inferior models, and choose the survivor with the smallest estimated total error.

        Parameters
        ----------
        delta : float
            A model is inferior if its squared bias, summed over the rows, is at least ``2 * delta`` error
            variances. Each coefficient costs one error variance.
        p_star : float
            Each inferior model is rejected with at least this probability.
        as_published : bool
            Reproduce the paper's table, with its errors.
        min_size, max_size : int, optional
            As in ``fit``.
        progress : "auto" or bool
            Whether to show a progress bar; ``"auto"`` shows one after two seconds.

        Returns
        -------
        ScreenResults
            The models, which of them were kept, and the choice.

        References
        ----------
        Gupta and Huang (1986). Selecting important independent variables in linear regression models.
        Technical Report 86-29, Department of Statistics, Purdue University.

        Examples
        --------
        >>> from regsubsets import SubsetSearch, datasets
        >>> search = SubsetSearch.from_formula("y ~ .", datasets.load("hald"))
        >>> search.screen(delta=3).terms
        ('x1', 'x2')
        """
        request = screening.Request(
            delta=delta,
            p_star=p_star,
            as_published=as_published,
            min_size=min_size,
            max_size=max_size,
            progress=progress,
        )
        return screening.screen(self._design, request)

    @explains_keywords
    @number_could_be("fraction")
    def split(self, select: Select, *, fraction: float = 0.5, seed: Seed = None) -> SplitResults:
        """Select on some of the rows and fit on the others, so that the tests are valid.

        Parameters
        ----------
        select : str, float or callable
            The whole selection: a criterion such as ``"bic"``, or a function from a search to a fitted model, such
            as ``lambda s: s.stepwise().best()``.
        fraction : float
            The share of the rows, or of the search's ``groups``, that make the choice.
        seed : int or Generator, optional
            Makes the random choices repeatable.

        Returns
        -------
        SplitResults
            The choice, and its fit on each part.

        Examples
        --------
        >>> from regsubsets import SubsetSearch, datasets
        >>> search = SubsetSearch.from_formula("y ~ .", datasets.load("coleman"))
        >>> results = search.split("bic", seed=1)
        >>> len(results.selection_rows), len(results.inference_rows)
        (10, 10)
        """
        return split.split(self._design, self._selector(select), fraction, seed)

    @explains_keywords
    @number_could_be("cv")
    def cross_validate(
        self,
        select: Select | None = None,
        *,
        cv: Any = 10,
        groups: Any = None,
        choose: Literal["min", "1se"] = "min",
        max_size: int | None = None,
        method: Literal["exhaustive", "forward", "backward", "seqrep"] = "exhaustive",
        seed: Seed = None,
        n_jobs: int | None = None,
        progress: ProgressMode = "auto",
    ) -> CrossValidationResults:
        """Estimate the prediction error of a selector, or with none of the best subset of each size.

        Parameters
        ----------
        select : str, float or callable, optional
            The whole selection: a criterion such as ``"bic"``, or a function from a search to a fitted model, such
            as ``lambda s: s.stepwise().best()``.
        cv : int, array_like, list of pairs, or splitter
            A number of random folds; or each row's fold; or ``(train, test)`` pairs of the positions of rows; or a
            scikit-learn splitter, which splits the rows in use.
        groups : array_like, optional
            A value for each row of the data, for the splitter. By default it gets the search's ``groups``, which
            random folds keep whole too.
        choose : {"min", "1se"}
            With no selector: the size with the smallest error, or the smallest within one standard error of that.
        max_size : int, optional
            With no selector: the largest size to try.
        method : {"exhaustive", "forward", "backward", "seqrep"}
            With no selector: how to find the model of each size.
        seed : int or Generator, optional
            Makes the random choices repeatable.
        n_jobs : int, optional
            The number of workers, as in joblib. The answer does not depend on it.
        progress : "auto" or bool
            Whether to show a progress bar; ``"auto"`` shows one after two seconds.

        Returns
        -------
        CrossValidationResults
            The error, the predictions and scores such as the AUC on held-out rows, beside the apparent ones.

        Examples
        --------
        >>> from regsubsets import SubsetSearch, datasets
        >>> search = SubsetSearch.from_formula("y ~ .", datasets.load("coleman"))
        >>> results = search.cross_validate("bic", cv=5, seed=1)
        >>> results.error > results.apparent_error
        True
        """
        request = cross_validate.Request(
            cv=cv,
            groups=groups,
            choose=choose,
            max_size=max_size,
            method=method,
            seed=seed,
            n_jobs=n_jobs,
            progress=progress,
        )
        selector = None if select is None else self._selector(select)
        return cross_validate.cross_validate(self._design, selector, request)

    @explains_keywords
    @number_could_be("draws")
    def bootstrap(
        self,
        select: Select,
        *,
        draws: int = 1000,
        seed: Seed = None,
        n_jobs: int | None = None,
        progress: ProgressMode = "auto",
    ) -> BootstrapResults:
        """Repeat a selection on rows, or groups, drawn with replacement, to see how stable and how optimistic it is.

        Parameters
        ----------
        select : str, float or callable
            The whole selection: a criterion such as ``"bic"``, or a function from a search to a fitted model, such
            as ``lambda s: s.stepwise().best()``.
        draws : int
            The number of resamples.
        seed : int or Generator, optional
            Makes the random choices repeatable.
        n_jobs : int, optional
            The number of workers, as in joblib. The answer does not depend on it.
        progress : "auto" or bool
            Whether to show a progress bar; ``"auto"`` shows one after two seconds.

        Returns
        -------
        BootstrapResults
            The share of the resamples that chose each term and each model, their coefficients, and scores such as the
            AUC corrected for optimism.

        Examples
        --------
        >>> from regsubsets import SubsetSearch, datasets
        >>> search = SubsetSearch.from_formula("y ~ .", datasets.load("coleman"))
        >>> search.bootstrap("bic", draws=20, seed=1).inclusion.idxmax()
        'x3'
        """
        options = RunOptions(n_jobs=n_jobs, progress=progress)
        return bootstrap.bootstrap(self._design, self._selector(select), draws, seed, options)

    @explains_keywords
    def influence(
        self, select: Select, *, n_jobs: int | None = None, progress: ProgressMode = "auto"
    ) -> InfluenceResults:
        """Find the rows, or the groups, whose removal changes the chosen model.

        Parameters
        ----------
        select : str, float or callable
            The whole selection: a criterion such as ``"bic"``, or a function from a search to a fitted model, such
            as ``lambda s: s.stepwise().best()``.
        n_jobs : int, optional
            The number of workers, as in joblib. The answer does not depend on it.
        progress : "auto" or bool
            Whether to show a progress bar; ``"auto"`` shows one after two seconds.

        Returns
        -------
        InfluenceResults
            For each row or group, what leaving it out does to the choice.

        Examples
        --------
        >>> from regsubsets import SubsetSearch, datasets
        >>> search = SubsetSearch.from_formula("y ~ .", datasets.load("coleman"))
        >>> search.influence("bic").terms
        ('x3', 'x4')
        """
        options = RunOptions(n_jobs=n_jobs, progress=progress)
        return influence.influence(self._design, self._selector(select), options)

    @explains_keywords
    def transformations(
        self, select: Select, transforms: Sequence[str] | Mapping[str, Any] | None = None, *, alpha: float = 0.05
    ) -> TransformationResults:
        """Select under each transformation of the response, and compare the fits on the original scale.

        Parameters
        ----------
        select : str, float or callable
            The whole selection: a criterion such as ``"bic"``, or a function from a search to a fitted model, such
            as ``lambda s: s.stepwise().best()``.
        transforms : list or dict, optional
            Some of ``"identity"``, ``"sqrt"``, ``"log"`` and ``"reciprocal"``: by default all that the response
            allows. In a dict, each value is one of those names or a pair ``(function, inverse)``.
        alpha : float
            The prediction intervals have the level ``1 - alpha``.

        Returns
        -------
        TransformationResults
            Each transformation's choice, and how well it predicts on the original scale.

        Examples
        --------
        >>> from regsubsets import SubsetSearch, datasets
        >>> search = SubsetSearch.from_formula("y ~ .", datasets.load("hald"))
        >>> search.transformations("bic", ["identity", "log"]).models.index.tolist()
        ['identity', 'log']
        """
        return transformations.transformations(self._design, self._selector(select), transforms, alpha)
