import matplotlib
import pytest
from hypothesis import HealthCheck, settings

from regsubsets import SubsetSearch, datasets

matplotlib.use("Agg")
settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=30, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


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


@pytest.fixture(params=["ols", "lad"])
def loss(request):
    return request.param
