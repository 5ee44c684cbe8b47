"""The private names of other libraries that the package needs, each with where it is used and a test of it.

A name counts as private if it starts with an underscore, or if its library does not document it. Protocols that are
documented for others to follow, such as ``_repr_html_`` and ``__patsy_get_model_desc__``, do not count.

Each test tries the other library alone. So if one fails after an upgrade, that library has changed, and the failure
says which of our code must follow it. The imports are inside the tests, so that a module that has moved fails only the
test that needs it.
"""

import ast
import functools
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import regsubsets

PACKAGE = Path(regsubsets.__file__).parent
FRAME = pd.DataFrame(
    {"y": [1.0, 0, 3, 2, 6, 4, 9, 5], "x": [0.1, 0.2, 0.4, 0.5, 0.9, 1.1, 1.6, 1.3], "g": list("abcabcab")}
)
EXOG = np.column_stack([np.ones(len(FRAME)), FRAME["x"]])
#: These start with an underscore only to stay clear of a named tuple's fields.
NAMED_TUPLE_MEMBERS = {"_replace", "_asdict", "_fields", "_make", "_field_defaults"}


class Need(NamedTuple):
    library: str
    names: tuple[str, ...]
    where: str  #: a file or a folder of the package
    purpose: str


NEEDS: list[Need] = []


def needs(library, *names, where, to):
    """List some private names, and have any failure of their test say who uses them and why."""
    NEEDS.append(Need(library, names, where, to))

    def decorate(test):
        @functools.wraps(test)
        def explained(*args, **kwargs):
            try:
                test(*args, **kwargs)
            except Exception as error:
                message = f"{library} has changed {', '.join(names)}, which regsubsets/{where} needs to {to}."
                raise AssertionError(message) from error

        return explained

    return decorate


# Python


@needs("Python", "_getframe", where="design/formula/scope.py", to="find the names of a formula's caller")
@needs("Python", "_getframe", where="_errors.py", to="point a warning at the user's line")
def test_python_gives_the_frame_of_a_caller():
    def callers_names():
        return sys._getframe(1).f_locals

    mine = object()
    assert callers_names()["mine"] is mine


# patsy


@needs("patsy", "parse_formula", "token.extra", where="design/formula/parsing.py", to="read a formula as a tree")
def test_patsy_parses_a_formula_into_a_tree():
    from patsy.parse_formula import parse_formula

    def nested(node):
        if node.args:
            return [node.type, *map(nested, node.args)]
        return f"{node.type} {node.token.extra}"

    power = ["**", "PYTHON_EXPR f(x)", "NUMBER 2"]
    right = ["-", ["+", ["-", "ONE 1"], power], "ZERO 0"]
    assert nested(parse_formula("y ~ -1 + f(x)**2 - 0")) == ["~", "PYTHON_EXPR y", right]


@needs("patsy", ".data", ".contrast", ".levels", where="design/formula/running.py", to="read what C() returns")
def test_patsy_keeps_the_arguments_of_c():
    from patsy.builtins import C, Sum

    data = ["a", "b"]
    marked = C(data, Sum, levels=["b", "a"])
    assert type(marked) is type(C([0]))
    assert type(marked) is not list
    assert marked.data is data
    assert marked.contrast is Sum
    assert marked.levels == ["b", "a"]


@needs(
    "patsy",
    "__patsy_stateful_transform__",
    where="design/formula/stateful_transforms.py",
    to="let center(), bs() and the like learn from the rows of the search",
)
def test_patsy_marks_a_stateful_transform_with_its_class():
    import patsy

    class Ours:
        pass

    assert patsy.stateful_transform(Ours).__patsy_stateful_transform__ is Ours
    for function in (patsy.center, patsy.standardize, patsy.bs, patsy.cr, patsy.cc, patsy.te):
        assert function.__patsy_stateful_transform__.__module__.startswith("patsy.")


@needs("patsy", "__dict__", where="design/formula/pickling.py", to="pickle contrasts and transforms")
def test_patsy_keeps_the_state_of_an_object_in_its_attributes():
    import patsy

    def rebuilt(original):
        copy = object.__new__(type(original))
        vars(copy).update(vars(original))
        return copy

    spline = patsy.bs.__patsy_stateful_transform__()
    spline.memorize_chunk(FRAME["x"], df=4)
    spline.memorize_finish()
    assert_allclose(rebuilt(spline).transform(FRAME["x"], df=4), spline.transform(FRAME["x"], df=4))
    contrast = rebuilt(patsy.Treatment("b")).code_without_intercept(["a", "b"])
    assert rebuilt(contrast).column_suffixes == ["[T.a]"]


@needs("patsy", '"knots"', where="design/formula/expression.py", to="know the error for a value beyond a spline")
def test_patsy_speaks_of_knots_for_a_value_beyond_a_spline():
    import patsy

    message = ""
    try:
        patsy.bs(FRAME["x"], df=4, upper_bound=1.5)
    except NotImplementedError as error:
        message = str(error)
    assert "knots" in message


# statsmodels


def ols(formula="y ~ x + g"):
    import statsmodels.formula.api as smf

    return smf.ols(formula, FRAME).fit()


def poisson(**options):
    import statsmodels.api as sm

    return sm.GLM(FRAME["y"].to_numpy(), EXOG, sm.families.Poisson(), **options)


@needs("statsmodels", "PandasData", "ynames", "xnames", where="fitted/data.py", to="give a model its data and names")
def test_statsmodels_takes_names_from_the_data_of_a_model():
    import statsmodels.api as sm
    from statsmodels.base.data import PandasData

    data = PandasData(FRAME["y"], FRAME[["x"]], hasconst=False, formula="y ~ 0 + x")
    data.ynames = "response"
    data.xnames = ["slope"]
    model = sm.OLS(data.endog, data.exog)
    model.data = data
    assert data.formula == "y ~ 0 + x"
    assert model.endog_names == "response"
    assert list(model.fit().params.index) == ["slope"]


@needs("statsmodels", "design_info", "model_spec", where="fitted/data.py", to="tell anova_lm a model's terms")
def test_statsmodels_finds_the_terms_on_the_data_of_a_model():
    import patsy
    import statsmodels.api as sm

    endog, exog = patsy.dmatrices("y ~ x + g", FRAME, return_type="dataframe")
    fit = sm.OLS(endog, exog).fit()
    fit.model.data.design_info = exog.design_info
    fit.model.data.model_spec = exog.design_info
    assert list(sm.stats.anova_lm(fit).index) == ["g", "x", "Residual"]


@needs(
    "statsmodels",
    "term_slices",
    "structure",
    "encoder_state",
    "factor_contrasts",
    "get_slice",
    where="fitted/formulaic_terms.py",
    to="stand in for formulaic's ModelSpec",
)
def test_statsmodels_reads_only_some_members_of_a_model_spec(monkeypatch):
    import statsmodels.api as sm
    import statsmodels.formula

    if not hasattr(statsmodels.formula, "options"):
        pytest.skip("statsmodels has a second engine from 0.15 on")
    monkeypatch.setattr(statsmodels.formula.options, "formula_engine", "formulaic")

    class StandIn:
        def __init__(self, real):
            members = "terms column_names term_slices structure encoder_state factor_contrasts get_slice"
            for member in members.split():
                setattr(self, member, getattr(real, member))
            self.model_spec = self

    fit = ols()
    fit.model.data.model_spec = StandIn(fit.model.data.model_spec)
    for typ in (1, 2, 3):
        assert "g" in sm.stats.anova_lm(fit, typ=typ).index
    assert "g" in fit.wald_test_terms(scalar=True).table.index
    assert len(fit.t_test_pairwise("g").result_frame) == 3


@needs(
    "statsmodels",
    "rank",
    "normalized_cov_params",
    "pinv_wexog",
    "wexog_singular_values",
    where="losses/least_squares/results.py",
    to="put the search's fit in the place of OLS.fit()",
)
def test_statsmodels_leaves_its_factorisation_on_a_linear_model():
    model = ols("y ~ x").model
    assert model.rank == 2
    assert_allclose(model.normalized_cov_params, np.linalg.inv(EXOG.T @ EXOG))
    assert_allclose(model.pinv_wexog, np.linalg.pinv(EXOG))
    assert_allclose(model.wexog_singular_values, np.linalg.svd(EXOG, compute_uv=False))


@needs("statsmodels", "effects", where="losses/least_squares/results.py", to="order the sequential sums of squares")
def test_statsmodels_takes_sequential_sums_from_the_effects():
    import statsmodels.api as sm

    fit = ols("y ~ x")
    fit.effects = np.array([1.0, 3.0])
    assert sm.stats.anova_lm(fit).loc["x", "sum_sq"] == 9.0


@needs("statsmodels", "_results", where="fitted/adapter.py", to="reach the results inside their wrapper")
def test_statsmodels_wraps_its_results():
    from statsmodels.genmod.generalized_linear_model import GLMResults

    assert type(poisson().fit()._results) is GLMResults


@needs("statsmodels", "_cache", where="losses", to="keep the tests of Cox and mixed fits after remove_data()")
def test_statsmodels_caches_results_by_name():
    fit = poisson().fit()
    assert fit.llnull == fit._cache["llnull"]


@needs("statsmodels", "_prediction_inference", where="losses/glm", to="give an averaged prediction a t interval")
def test_statsmodels_has_a_base_class_of_predictions():
    from scipy import stats
    from statsmodels.base._prediction_inference import PredictionResultsBase

    prediction = PredictionResultsBase(np.zeros(1), np.ones(1), df=np.array([3.0]), dist="t")
    assert_allclose(prediction.conf_int()[0, 1], stats.t.ppf(0.975, 3))


@needs("statsmodels", "_init_keys", where="losses/cox", to="pass the rule for ties on to the copies of a model")
def test_statsmodels_copies_a_model_by_its_init_keys():
    model = poisson()
    model.ties = "efron"
    model._init_keys.append("ties")
    assert model._get_init_kwds()["ties"] == "efron"


@needs("statsmodels", "_data_attr", where="losses/mixed/mixedlm.py", to="have remove_data() drop our rows too")
def test_statsmodels_lists_what_remove_data_drops():
    import statsmodels.api as sm

    model = sm.MixedLM(FRAME["y"].to_numpy(), EXOG, FRAME["g"].to_numpy())
    assert "exog" in model._data_attr


@needs("statsmodels", "n_trials", "iweights", "scaletype", where="losses/glm", to="set up a GLM without fitting it")
def test_statsmodels_leaves_its_working_weights_on_a_glm():
    import statsmodels.api as sm

    successes = FRAME["y"].to_numpy()
    model = sm.GLM(np.column_stack([successes, 10 - successes]), EXOG, sm.families.Binomial())
    model.fit(scale="X2", tol=1e-12)
    assert model.scaletype.lower() == "x2"
    assert_allclose(model.n_trials, 10)
    assert_allclose(model.weights, model.iweights * model.n_trials * model.family.weights(model.mu), rtol=1e-5)


@needs("statsmodels", "cov_HC3", "cov_params_default", where="losses/glm", to="give a GLM its own sandwiches")
def test_statsmodels_looks_for_a_sandwich_by_name():
    from statsmodels.genmod.generalized_linear_model import GLMResults

    class WithSandwich(GLMResults):
        cov_HC3 = np.diag([4.0, 9.0])

    fit = poisson().fit()
    results = WithSandwich(fit.model, fit.params, fit.normalized_cov_params, fit.scale, cov_type="HC3")
    results.cov_params_default = 4 * results.cov_params_default
    assert_allclose(results.bse, [4.0, 6.0])


@needs(
    "statsmodels",
    "df_resid_inference",
    where="losses/glm",
    to="give Student's t the degrees of freedom of the dispersion",
)
def test_statsmodels_lets_the_degrees_of_freedom_be_set():
    from scipy import stats

    results = poisson().fit(use_t=True)._results
    results.df_resid_inference = 3
    assert_allclose(results.pvalues, 2 * stats.t.sf(np.abs(results.tvalues), 3))


# numba


@needs("numba", "_nrt", "no_cfunc_wrapper", where="engine/compiling", to="compile kernels without what they never use")
def test_numba_compiles_without_reference_counts():
    import numba

    if numba.config.DISABLE_JIT:
        pytest.skip("numba is switched off")

    def first(values):
        return values[0]

    values = np.array([2.0])
    dispatcher = numba.njit(_nrt=False, no_cfunc_wrapper=True)(first)
    entry_point = dispatcher.compile((numba.typeof(values),))
    assert entry_point(values) == 2.0
    code = dispatcher.inspect_llvm(dispatcher.signatures[0])
    assert "NRT_" not in code
    assert "cfunc." not in code


@needs("numba", "__qualname__", where="engine/compiling", to="keep a kernel on disk under the hash of its sources")
def test_numba_names_its_cache_after_the_function(monkeypatch, tmp_path):
    import numba

    if numba.config.DISABLE_JIT:
        pytest.skip("numba is switched off")

    def one():
        return 1

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    one.__qualname__ = "renamed"
    numba.njit(cache=True)(one).compile(())
    assert list(tmp_path.rglob("*renamed*"))


@needs("numba", "make_array", where="engine/compiling", to="find the data of an array")
@needs("numba", "gep_inbounds", "get_dummy_value", where="losses/least_squares/kernels", to="load and store vectors")
def test_numba_gives_the_address_of_an_element():
    import numba
    from numba.core import cgutils
    from numba.extending import intrinsic

    if numba.config.DISABLE_JIT:
        pytest.skip("numba is switched off")

    @intrinsic
    def store(typing_context, row, position, value):
        def emit(context, builder, signature, args):
            data = context.make_array(signature.args[0])(context, builder, args[0]).data
            builder.store(args[2], cgutils.gep_inbounds(builder, data, args[1]))
            return context.get_dummy_value()

        return numba.types.void(row, position, value), emit

    values = np.zeros(3)
    numba.njit(lambda row: store(row, 1, 5.0))(values)
    assert values.tolist() == [0.0, 5.0, 0.0]


# joblib, scikit-learn and python-docx


@needs(
    "joblib",
    "get_active_backend",
    "default_n_jobs",
    "supports_sharedmem",
    "supports_return_generator",
    where="engine",
    to="follow the user's parallel_config()",
)
def test_joblib_tells_which_backend_is_configured():
    from joblib.parallel import get_active_backend, parallel_config

    threads, _ = get_active_backend(prefer="threads")
    assert threads.supports_sharedmem
    assert threads.supports_return_generator
    assert threads.default_n_jobs == 1
    with parallel_config("multiprocessing", n_jobs=3):
        processes, n_jobs = get_active_backend()
    assert n_jobs == 3
    assert not getattr(processes, "supports_sharedmem", False)
    assert not processes.supports_return_generator


@needs("scikit-learn", "_get_support_mask", where="sklearn.py", to="act as a selector of features")
def test_scikit_learn_asks_a_selector_for_its_mask():
    from sklearn.base import BaseEstimator
    from sklearn.feature_selection import SelectorMixin

    class Selector(SelectorMixin, BaseEstimator):
        def _get_support_mask(self):
            return np.array([False, True])

    assert Selector().get_support(indices=True).tolist() == [1]


@needs("python-docx", "parse_xml", "nsdecls", ".element", where="report", to="give a table the rules of a journal")
def test_python_docx_takes_xml_in_a_style():
    import docx
    from docx.enum.style import WD_STYLE_TYPE
    from docx.oxml import parse_xml
    from docx.oxml.ns import nsdecls

    style = docx.Document().styles.add_style("Ours", WD_STYLE_TYPE.TABLE)
    style.element.extend([parse_xml(f"<w:tblPr {nsdecls('w')}/>")])
    assert "<w:tblPr" in style.element.xml


# The list itself


def sources_in(path):
    files = path.rglob("*.py") if path.is_dir() else [path]
    return [file.read_text("utf-8") for file in files]


@pytest.mark.parametrize("need", NEEDS, ids=lambda need: f"{need.library} {need.names[0]}")
def test_each_name_is_still_used_where_the_list_says(need):
    source = "".join(sources_in(PACKAGE / need.where))
    assert [name for name in need.names if name not in source] == []


def attributes_defined_by(node):
    """List the attributes that a class defines in its body, or that an assignment sets."""
    if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
        return [node.attr]
    if not isinstance(node, ast.ClassDef):
        return []
    names = []
    for statement in node.body:
        if isinstance(statement, ast.FunctionDef | ast.ClassDef):
            names.append(statement.name)
        elif isinstance(statement, ast.AnnAssign):
            names.append(ast.unparse(statement.target))
        elif isinstance(statement, ast.Assign):
            names += map(ast.unparse, statement.targets)
    return names


def test_each_attribute_with_an_underscore_is_ours_or_is_listed():
    used = set()
    ours = set()
    for source in sources_in(PACKAGE):
        for node in ast.walk(ast.parse(source)):
            ours.update(attributes_defined_by(node))
            if isinstance(node, ast.Attribute):
                used.add(node.attr)
    listed = set().union(*(need.names for need in NEEDS))
    private = {name for name in used if name.startswith("_") and not name.endswith("__")}
    assert private - ours - listed - NAMED_TUPLE_MEMBERS == set()
