"""Other people's machines: their code pages, streams, file modes, compiler settings and joblib back ends."""

import contextlib
import io
import os
import stat
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import joblib
import pandas as pd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from regsubsets import LAD, InputError, SolverError, SubsetSearch, compare
from regsubsets.engine.scheduling import parallel
from regsubsets.losses.quantile import program as linear_program
from tests.helpers import random_frame

ROOT = Path(__file__).parents[1]


def run(program, **environment):
    done = subprocess.run(
        [sys.executable, "-c", program], env=os.environ | environment, cwd=ROOT, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def printed(value, encoding):
    stream = io.TextIOWrapper(io.BytesIO(), encoding, newline="")
    with contextlib.redirect_stdout(stream):
        print(value, end="", flush=True)
    return stream.buffer.getvalue().decode(encoding)


@pytest.mark.parametrize("encoding", ["ascii", "cp1251", "cp1252", "cp437", "cp932", "utf-8"])
def test_everything_prints_on_any_code_page(hald, encoding):
    data = hald.rename(columns={"x1": "体重", "x2": "größe", "y": "жар"})
    search = SubsetSearch.from_formula("жар ~ .", data)
    results = search.fit()
    with pytest.raises(InputError) as refusal:
        SubsetSearch.from_formula("жар ~ 体", data)
    shown = [
        results,
        results.summary(),
        [results.press()],
        search.stepwise(),
        search.transformations("bic"),
        compare([results.best(), LAD.from_formula("жар ~ 体重", data).fit()]),
        refusal.value,
    ]
    for value in shown:
        assert printed(value, encoding)


def test_only_what_cannot_be_encoded_is_respelt(hald):
    summary = SubsetSearch.from_formula("y ~ .", hald.rename(columns={"x1": "жар", "x2": "ö"})).fit().summary()
    assert printed(summary, "utf-8") == printed(summary.as_text(), "utf-8") == summary.as_text()
    text = printed(summary, "cp1251")
    assert "Adj. R2" in text
    assert "жар, \\xf6" in text
    assert len({line.index(".") for line in text.splitlines() if "жар" in line and line.lstrip()[0].isdigit()}) == 1
    assert "R²" in printed(summary, "cp1252")


def test_a_bar_shows_on_a_narrow_code_page(search):
    stream = io.TextIOWrapper(io.BytesIO(), "ascii")
    with contextlib.redirect_stderr(stream):
        search.bootstrap("bic", draws=3, seed=0, progress=True)
    stream.flush()
    assert b"100%" in stream.buffer.getvalue()


@pytest.mark.thorough
def test_a_program_without_standard_streams():
    run("""if True:
        import sys
        from regsubsets import SubsetSearch, datasets
        search = SubsetSearch.from_formula("y ~ .", datasets.load("hald"))
        sys.stdout = sys.stderr = None
        repr(search.fit(progress=True))
        search.bootstrap("bic", draws=4, seed=0, n_jobs=2, progress=True)
        assert sys.stdout is sys.stderr is None
    """)


@pytest.mark.skipif(os.name != "posix", reason="file modes")
@pytest.mark.parametrize("mode", [0o600, 0o664, 0o444])
def test_saving_keeps_a_files_permissions(search, tmp_path, mode):
    results, path, other = search.fit(), tmp_path / "results.json", tmp_path / "other"
    results.save(path)
    other.touch()
    assert path.stat().st_mode == other.stat().st_mode
    path.chmod(mode)
    results.save(path)
    assert stat.S_IMODE(path.stat().st_mode) == mode


@pytest.mark.thorough
def test_both_kernels_run_with_the_compiler_switched_off():
    program = """if True:
        import warnings
        from regsubsets import SubsetSearch
        from tests.ways import searching
        from regsubsets.engine.compiling import decorators
        from tests.helpers import assert_same_models, random_frame
        warnings.simplefilter("error", RuntimeWarning)
        frame = random_frame(0, 60, 13)
        for data in (frame, frame.iloc[:10, :12]):
            search = SubsetSearch.from_formula("y ~ .", data)
            enumerated = search.fit(nbest=2, max_size=7)
            with searching("compiled"):
                assert_same_models(search.fit(nbest=2, max_size=7), enumerated)
        assert len(decorators._loaded) == 2
    """
    assert "compiling" not in run(program, NUMBA_DISABLE_JIT="1").stderr


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("backend", [None, "loky", "threading", "multiprocessing", "sequential"])
def test_every_joblib_back_end_gives_the_same_answers(backend, search, way):
    """Dask has its tests beside the scheduler's."""
    wide = SubsetSearch.from_formula("y ~ .", random_frame(0, 60, 14))

    def answers():
        return [
            wide.fit(nbest=2).models,
            search.bootstrap(lambda s: s.stepwise().best(), draws=20, seed=1).models,
            search.cross_validate(cv=4, seed=1).summary().as_frame(),
        ]

    expected = answers()
    with joblib.parallel_config(n_jobs=2, **({"backend": backend} if backend else {})):
        assert parallel.count_workers(None)[0] == (1 if backend == "sequential" else 2)
        for ours, theirs in zip(answers(), expected, strict=True):
            pd.testing.assert_frame_equal(ours, theirs)


def test_threads_of_a_check_leave_the_warning_filters(search):
    def careless(part):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            time.sleep(0.01 * (1 + threading.get_ident() % 3))
            return part.fit().best()

    search.fit().best()  # importing statsmodels adds filters of its own
    before = list(warnings.filters)
    with joblib.parallel_config(backend="threading", n_jobs=4):
        search.bootstrap(careless, draws=12, seed=0)
    assert warnings.filters == before


def test_a_users_threads_keep_the_warning_filters(hald):
    def work(_):
        return SubsetSearch.from_formula("y ~ .", hald, loss="lad").fit(progress=True)

    work(0)
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, range(8)))
    assert warnings.filters == before


def test_a_failed_solve_is_an_error_and_no_warning(ild, monkeypatch):
    monkeypatch.setattr(linear_program, "_HIGHS_ATTEMPTS", [{"simplex_iteration_limit": 1, "presolve": "off"}])
    with pytest.raises(SolverError, match="HIGHS did not solve"):
        LAD.from_formula("y ~ .", ild).fit()


@threadpool_limits.wrap(limits=2)
def test_blas_gets_its_threads_back(search):
    def threads():
        return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]

    before = threads()
    with joblib.parallel_config(backend="threading", n_jobs=2):
        for _ in range(3):
            search.bootstrap("bic", draws=40, seed=0)
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda seed: search.bootstrap("bic", draws=10, seed=seed), range(9)))
    assert threads() == before
