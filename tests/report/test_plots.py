import itertools
import os
import subprocess
import sys
import tempfile
import textwrap

import matplotlib.pyplot as plt
import numpy as np
import pytest

from regsubsets import InputError, SubsetSearch
from tests.gallery import SORTS, gallery, plots_of
from tests.helpers import HALD_RSS, random_frame

#: The plots of these kinds look like those of another kind.
LOOK_ALIKES = ("lad_subsets", "by_criterion", "mccabe_arvesen")


def plots_in(sort, but):
    """Yield each plot method of a gallery, with its kind. The kinds that are left out are never computed."""
    for kind in gallery(sort):
        if kind not in but:
            for plot in plots_of(gallery(sort)[kind]):
                yield kind, plot


def colourfulness(pixels):
    """Give the largest difference between the red, green and blue of any pixel."""
    channels = [pixels[..., channel].astype(np.int16) for channel in range(3)]
    return max(np.abs(first - second).max() for first, second in itertools.combinations(channels, 2))


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore:Glyph")
@pytest.mark.parametrize("sort", SORTS)
def test_every_plot_is_grey_and_its_names_do_not_overlap(sort):
    for kind, plot in plots_in(sort, but=LOOK_ALIKES):
        figure = plot()
        figure.canvas.draw()
        pixels = np.asarray(figure.canvas.buffer_rgba())
        assert colourfulness(pixels) <= 1 < np.ptp(pixels), (kind, plot)
        for labels in (figure.axes[0].get_xticklabels(), figure.axes[0].get_yticklabels()):
            boxes = [label.get_window_extent().shrunk(0.8, 0.8) for label in labels if label.get_text()]
            assert not any(a.overlaps(b) for a, b in itertools.pairwise(boxes)), (kind, plot)
        plt.close(figure)


def test_every_plot_draws_on_the_given_axes():
    for _, plot in plots_in("hald", but=["lad_subsets"]):
        figure, (unused, ax) = plt.subplots(2)
        assert plot(ax=ax) is figure
        assert ax.has_data()
        assert not unused.has_data()
        plt.close(figure)


def test_the_grid_has_the_best_model_on_top(search):
    ax = search.fit().plot("bic").axes[0]
    assert (ax.collections[0].get_array().reshape(5, 4)[0] > 0).tolist() == [True, True, False, False]
    assert ax.yaxis_inverted()
    assert ax.get_yticklabels()[0].get_text() == "64.0"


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


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore:Glyph")
def test_plots_are_legible_in_a_column():
    for kind, plot in plots_in("wide", but=LOOK_ALIKES):
        figure, ax = plt.subplots(figsize=(3.3, 3.3), layout="constrained")
        plot(ax=ax).canvas.draw()
        assert ax.get_yscale() != "symlog"
        for labels in (ax.get_xticklabels(), ax.get_yticklabels(), ax.texts):
            assert all(label.get_fontsize() >= 6 for label in labels)
            boxes = [label.get_window_extent().shrunk(0.8, 0.8) for label in labels if label.get_text()]
            assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2)), (kind, plot)
        plt.close(figure)


def test_a_large_confidence_set_says_what_it_shows():
    results = SubsetSearch.from_formula("y ~ .", random_frame(0, p=10, active=0)).confidence_set(3)
    assert results.plot().axes[0].get_title() == f"The best 25 models of {len(results.models)}"


def test_any_column_can_be_drawn(search):
    ax = search.fit().plot_criterion("rss").axes[0]
    np.testing.assert_allclose(ax.lines[0].get_ydata()[1:], HALD_RSS, atol=1e-4)
    assert ax.get_ylabel() == "RSS"


@pytest.mark.thorough
def test_a_plot_shows_once_in_a_notebook():
    cells = [
        "%matplotlib inline",
        "import regsubsets as r",
        "s = r.SubsetSearch.from_formula('y ~ .', r.datasets.load('hald'))",
    ]
    code = f"""
        from IPython.core.interactiveshell import InteractiveShell
        shell, shown = InteractiveShell.instance(), []
        shell.enable_gui = lambda gui=None: None
        shell.display_formatter.active_types = shell.display_formatter.format_types
        shell.display_pub.publish = lambda data, *rest, **more: shown.append(data)
        shell.displayhook.write_format_data = shell.display_pub.publish
        for cell in {cells!r}:
            shell.run_cell(cell)
        for cell in ("s.fit().plot()", "s.fit().plot();", "figure = s.fit().plot_cp()", "figure"):
            shown.clear()
            shell.run_cell(cell, store_history=True).raise_error()
            assert sum("image/png" in data for data in shown) == 1, cell
    """
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(
            [sys.executable, "-c", textwrap.dedent(code)], check=True, env=os.environ | {"IPYTHONDIR": folder}
        )


def test_a_calibration_plot_without_any_prediction_says_so():
    frame = random_frame(0, n=120, p=2).assign(centre=np.arange(120) % 6, died=1)
    frame["y"] = frame["y"].rank()
    search = SubsetSearch.from_formula("Surv(y, died) ~ x1 + x2 + strata(centre)", frame, loss="cox", groups="centre")
    with pytest.raises(InputError, match="nothing to draw"):
        search.cross_validate(cv=3, seed=1).plot_calibration()
