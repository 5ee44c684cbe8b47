import itertools

import matplotlib.pyplot as plt
import numpy as np
import pytest

from regsubsets import InputError, SubsetSearch
from tests.gallery import SORTS, gallery, plots_of


@pytest.mark.filterwarnings("ignore:Glyph")
@pytest.mark.parametrize("sort", SORTS)
def test_every_plot_is_grey_and_its_names_do_not_overlap(sort):
    for kind, results in gallery(sort).items():
        for plot in [] if kind in ("lad_subsets", "by_criterion", "mccabe_arvesen") else plots_of(results):
            figure = plot()
            figure.canvas.draw()
            pixels = np.asarray(figure.canvas.buffer_rgba())
            assert np.ptp(pixels[..., :3], axis=2).max() <= 1 < np.ptp(pixels), (kind, plot)
            for labels in (figure.axes[0].get_xticklabels(), figure.axes[0].get_yticklabels()):
                boxes = [label.get_window_extent().shrunk(0.8, 0.8) for label in labels if label.get_text()]
                assert not any(a.overlaps(b) for a, b in itertools.pairwise(boxes)), (kind, plot)
            plt.close(figure)


def test_every_plot_draws_on_the_given_axes():
    for kind, results in gallery("hald").items():
        for plot in [] if kind == "lad_subsets" else plots_of(results):
            figure, (unused, ax) = plt.subplots(2)
            assert plot(ax=ax) is figure
            assert ax.has_data()
            assert not unused.has_data()
            plt.close(figure)


def test_the_grid_has_the_best_model_on_top(search):
    ax = search.fit().plot("bic").axes[0]
    assert (ax.collections[0].get_array().reshape(5, 4)[0] > 0).tolist() == [True, True, False, False]
    assert ax.yaxis_inverted()
    assert ax.get_yticklabels()[0].get_text() == "64.007"


def test_a_negative_criterion_and_its_choice(hald):
    ax = SubsetSearch.from_formula("I(y / 1000) ~ .", hald).fit().plot_criterion("aic").axes[0]
    (chosen,) = (line.get_xydata()[0] for line in ax.lines if line.get_label() == "chosen")
    assert chosen == pytest.approx([3, 61.8663 - 26 * np.log(1000)], abs=1e-3)
    assert ax.get_ylim()[0] < chosen[1] < ax.get_ylim()[1] < 0


def test_cp_and_its_line(search):
    points, line, _ = search.fit().plot_cp().axes[0].lines
    np.testing.assert_allclose(points.get_xydata()[1:], [[2, 138.7308], [3, 2.6782], [4, 3.0182], [5, 5]], atol=1e-4)
    np.testing.assert_array_equal(*line.get_data())


def test_a_name_is_not_read_as_mathematics(hald):
    figure = SubsetSearch.from_formula("y ~ .", hald.rename(columns={"x1": r"$\nosuch$"})).fit().plot()
    figure.canvas.draw()
    assert figure.axes[0].get_xticklabels()[0].get_text() == r"$\nosuch$"


def test_ax_must_be_axes(search):
    with pytest.raises(InputError, match="one matplotlib Axes"):
        search.fit().plot(ax=plt.subplots(2)[1])
