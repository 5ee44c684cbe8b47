import matplotlib
import pytest
from hypothesis import HealthCheck, Phase, settings

from regsubsets import SubsetSearch, datasets

matplotlib.use("Agg")
# The examples are made from seeds, which shrinking would not make any simpler.
settings.register_profile(
    "seeded",
    phases=[Phase.explicit, Phase.generate],
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=list(HealthCheck),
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


@pytest.fixture
def kernels():
    pass


@pytest.fixture(params=["ols", "lad"])
def loss(request):
    return request.param
