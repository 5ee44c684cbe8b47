"""Searching while a kernel compiles in another process, and handing over to it."""

import itertools
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import regsubsets
from regsubsets import SubsetSearch
from regsubsets.engine.models.space import DROPPED, FORCED, FREE
from regsubsets.engine.scheduling.schedule import Node, enclosing_node
from regsubsets.engine.searches import branch_and_bound, driver
from regsubsets.losses.least_squares import strategy as least_squares_strategy
from regsubsets.losses.least_squares.kernels import KERNELS
from regsubsets.losses.quantile.strategy import KERNEL
from tests.helpers import assert_same_models, random_frame
from tests.ways import searching

TOY = """
import os, time
from regsubsets.engine.compiling.decorators import kernel

if os.environ.get("MAIN") not in (None, str(os.getpid())):
    time.sleep(float(os.environ.get("DELAY", 0)))

@kernel(lambda: (1.0,))
def double(x):
    return 2 * x
"""
PRELUDE = """
import os, subprocess, sys, time
os.environ["MAIN"] = str(os.getpid())
from regsubsets.engine.compiling.loading import Kernel
kernel = Kernel("toy:double")
"""
WAIT = """
while not kernel.is_loaded:
    kernel.ask(0.0, 1e9)
    time.sleep(0.02)
import toy
from regsubsets.engine.compiling import decorators
print(decorators.load(toy.double)(4.0))
"""


@pytest.fixture
def start(tmp_path):
    (tmp_path / "toy.py").write_text(TOY)

    def started(program, first_on_path=Path(regsubsets.__file__).parents[1], prefix=(), **environment):
        path = os.pathsep.join([str(first_on_path), str(tmp_path)])
        environment = os.environ | {"PYTHONPATH": path, "NUMBA_CACHE_DIR": str(tmp_path / "cache")} | environment
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        command = [*prefix, sys.executable, "-c", PRELUDE + program]
        return subprocess.Popen(command, env=environment, cwd=tmp_path, **pipes)

    return started


@pytest.mark.thorough
def test_several_processes_get_a_kernel_at_once_and_in_silence_from_a_zipped_installation(start, tmp_path):
    package = Path(regsubsets.__file__).parent
    shutil.copytree(package, tmp_path / "copy" / package.name, ignore=shutil.ignore_patterns("__pycache__"))
    zipped = shutil.make_archive(str(tmp_path / "zipped"), "zip", tmp_path / "copy")
    processes = [start(WAIT, zipped) for _ in range(2)]
    assert [process.communicate(timeout=120) for process in processes] == [("8.0\n", "")] * 2


def bound_by_file_modes():
    """Give the prefix of a command that may not write to a read-only folder, as otherwise the superuser may."""
    if os.name != "posix":
        pytest.skip("file modes")
    if os.geteuid() != 0:
        return []
    prefix = ["setpriv", "--bounding-set=-dac_override"]
    if shutil.which("setpriv") is None or subprocess.run([*prefix, "true"], capture_output=True).returncode:
        pytest.skip("the superuser cannot give up its right to write")
    return prefix


@pytest.mark.thorough
def test_a_read_only_installation_keeps_its_kernel_in_the_users_cache(start, tmp_path):
    prefix = bound_by_file_modes()
    installation = tmp_path / "installation"
    installation.mkdir()
    (tmp_path / "toy.py").rename(installation / "toy.py")
    installation.chmod(0o555)
    home = tmp_path / "home"
    path = os.pathsep.join([str(installation), str(Path(regsubsets.__file__).parents[1])])
    process = start(WAIT, path, prefix, NUMBA_CACHE_DIR="", HOME=str(home), XDG_CACHE_HOME=str(home))
    assert process.communicate(timeout=120) == ("8.0\n", "")
    assert [file.name for file in installation.iterdir()] == ["toy.py"]
    assert list(home.rglob("*.nbi"))


@pytest.mark.thorough
def test_with_no_other_process_only_a_long_search_compiles(start):
    program = """
sys.executable = os.path.abspath("missing")
for spent, left in (1.0, 1e9), (2.0, 1e9), (100.0, 5.0), (100.0, 1e9):
    kernel.ask(spent, left)
    print(kernel.is_loaded)
"""
    assert start(program).communicate(timeout=120)[0].split() == ["False", "False", "False", "True"]


@pytest.mark.thorough
@pytest.mark.skipif(not sys.platform.startswith("linux"), reason="reads the state of a process")
def test_the_compiler_does_not_outlive_a_process_that_dies(start):
    process = start("kernel.ask(0.0, 1e9)\nprint(kernel._compiler.pid, flush=True)\nos._exit(0)", DELAY="600")
    status = Path(f"/proc/{int(process.communicate(timeout=120)[0])}/status")

    def is_running():
        try:
            return "zombie" not in status.read_text()
        except OSError:
            return False

    for _ in itertools.takewhile(lambda _: is_running(), range(600)):
        time.sleep(0.1)
    assert not is_running()


def test_no_ordinary_search_imports_numba(start):
    program = """
from regsubsets import SubsetSearch
from tests.helpers import glm_frame, random_frame
SubsetSearch.from_formula("y ~ .", random_frame(0, 100, 20)).fit(nbest=2)
SubsetSearch.from_formula("y ~ .", random_frame(0, 60, 8), loss="lad").fit()
SubsetSearch.from_formula("y ~ .", glm_frame(0, "logistic", 200, 12), loss="logistic").fit()
print("numba" in sys.modules)
"""
    assert start(program, Path(__file__).parents[2]).communicate(timeout=120)[0] == "False\n"


@pytest.mark.parametrize(("loss", "kernel", "columns"), [("ols", KERNELS, 22), ("lad", KERNEL, 11)])
@pytest.mark.parametrize("criterion", [None, "aic"])
def test_a_kernel_that_takes_over_changes_no_answer(loss, kernel, columns, criterion, monkeypatch):
    search = SubsetSearch.from_formula("y ~ .", random_frame(0, 60, columns, 3, 3.0), loss=loss)
    plain = search.fit(nbest=3, criterion=criterion, progress=False)
    monkeypatch.setattr(branch_and_bound, "_ALONE", 10)
    monkeypatch.setattr(driver, "kernel_is_worth_it", lambda spent, share_done, *rest: share_done < 1)
    monkeypatch.setattr(kernel, "ask", lambda spent, left: setattr(kernel, "is_loaded", True))
    handed_over = search.fit(nbest=3, criterion=criterion, progress=False)
    assert kernel.is_loaded
    assert handed_over.optimal
    assert handed_over.models.equals(plain.models)


def test_the_enclosing_node_keeps_what_all_open_nodes_have_decided():
    first = Node(np.array([FORCED, DROPPED, FORCED, FREE]), {2: 5.0, 3: 4.0}, 0.25)
    second = Node(np.array([FORCED, DROPPED, DROPPED, FORCED]), {2: 3.0}, 0.125)
    enclosing = enclosing_node([first, second])
    assert enclosing.state.tolist() == [FORCED, DROPPED, FREE, FREE]
    assert enclosing.lower_bounds == {2: 3.0, 3: 4.0}
    assert enclosing.share == 0.375


@pytest.mark.parametrize("formula", ["y ~ .", "y ~ (x1 + x2 + x3 + x6) ** 2 + x4 + x5 + I(x4 - x5)"])
def test_the_kernel_may_take_over_early_or_late(formula, monkeypatch):
    search = SubsetSearch.from_formula(formula, random_frame(0, 40, 12, active=0))
    with searching("enumerated"):
        expected = search.fit(nbest=8)
    decided = []

    def enclose(nodes):
        decided.append(np.count_nonzero(enclosing_node(nodes).state != FREE))
        return enclosing_node(nodes)

    monkeypatch.setattr(least_squares_strategy, "enclosing_node", enclose)
    monkeypatch.setattr(branch_and_bound, "_MOST_NUMBERS", 1000)  # for small batches
    with searching("plain"):
        n_nodes = search.fit(nbest=8).nodes
    for share in (0.1, 0.5, 0.8, 0.9, 0.95):
        with searching("plain") as patch:
            patch.setattr(branch_and_bound, "_ALONE", share * n_nodes)
            patch.setattr(driver, "kernel_is_worth_it", lambda spent, share_done, *rest: share_done < 1)
            patch.setattr(KERNELS, "ask", lambda spent, left: setattr(KERNELS, "is_loaded", True))
            assert_same_models(search.fit(nbest=8), expected)
    assert max(decided) > 0


def test_a_slow_start_asks_for_the_kernel_at_once_only_with_many_terms():
    assert driver.kernel_is_worth_it(0.3, 0.001, np.inf, n_terms=50)
    assert not driver.kernel_is_worth_it(0.3, 0.001, np.inf, n_terms=30)
    assert driver.kernel_is_worth_it(1.1, 0.001, np.inf, n_terms=30)


def test_short_searches_ask_for_the_kernel_once_they_add_up():
    search = SubsetSearch.from_formula("y ~ .", random_frame(0, 40, 12))
    asked = []
    with searching("plain") as patch:
        patch.setattr(KERNELS, "ask", lambda spent, left: asked.append(spent))
        patch.setattr(driver, "kernel_is_worth_it", lambda *progress, **size: False)
        patch.setattr(KERNELS, "seconds_without", driver._SECONDS_OF_HABIT - 1e-9)
        search.fit()
        assert not asked
        search.fit(time_limit=0.5)  # which leaves no time for loading
        assert not asked
        search.fit()
    assert len(asked) == 1
