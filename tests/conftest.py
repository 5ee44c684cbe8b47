import gc
import os

import matplotlib
import pytest
from hypothesis import HealthCheck, Phase, settings
from threadpoolctl import threadpool_limits

from regsubsets import SubsetSearch, datasets
from tests import ways
from tests.helpers import USUAL_EXAMPLES

matplotlib.use("Agg")
# The tests run in several processes, whose threads would only wait for each other.
threadpool_limits(1)
# Dozens of tests start a Python of their own. Without a cache of bytecode, each would compile the package anew.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)


def pytest_addoption(parser):
    parser.addoption("--thorough", action="store_true", help="run the slow tests too, and more property examples")


def pytest_configure(config):
    # The examples are made from seeds, which shrinking would not make any simpler.
    settings.register_profile(
        "seeded",
        phases=[Phase.explicit, Phase.generate],
        derandomize=True,
        database=None,
        deadline=None,
        max_examples=USUAL_EXAMPLES if config.getoption("--thorough") else USUAL_EXAMPLES // 3,
        suppress_health_check=list(HealthCheck),
    )
    settings.load_profile("seeded")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--thorough"):
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("thorough")])
        items[:] = [item for item in items if not item.get_closest_marker("thorough")]


def pytest_collection_finish():
    """Spare the garbage collector from visiting all that has been imported, again and again."""
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def compile_one_kernel():
    """Have the first two workers of a parallel run compile a kernel each, or they may both compile the same one."""
    kernel = {"gw0": ways.KERNELS, "gw1": ways.KERNEL}.get(os.environ.get("PYTEST_XDIST_WORKER"))
    if kernel is not None:
        kernel.compile_to_disk()


@pytest.fixture
def hald():
    return datasets.load("hald")


@pytest.fixture
def ild():
    return datasets.load("ild")


@pytest.fixture
def search(hald):
    return SubsetSearch.from_formula("y ~ .", hald)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture(autouse=True)
def no_kernels(monkeypatch):
    ways.use_kernels(monkeypatch, False)


@pytest.fixture
def kernels(no_kernels, monkeypatch):
    ways.use_kernels(monkeypatch, True)


@pytest.fixture(params=ways.BRANCHING)
def way(no_kernels, request):
    with ways.searching(request.param):
        yield request.param


@pytest.fixture(params=["ols", "lad"])
def loss(request):
    return request.param
