import io
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit

import tfrcore as tfr
from tests.analysis.cheap import gaussian_fit
from tfrcore import plots
from tfrcore.analysis import GoodnessOfFit, ShiftedFit
from tfrcore.simulation import PAPER_LIMIT, simulate

pytest.importorskip("matplotlib")

AWKWARD = r"_cost $5 or $\nonsense{"  # Matplotlib would hide it, or fail to parse it


@pytest.fixture(scope="module")
def inverse():
    return gaussian_fit({"gamma": 10.55, "beta": 3.6}, "inverse")


@pytest.fixture(scope="module")
def forward():
    return gaussian_fit({"gamma": 10.45, "beta": 3.1, f"alpha[{AWKWARD}]": -1.2}, "forward")


def drawn(figure):
    """Render a figure, and return its texts."""
    from matplotlib.text import Text

    figure.savefig(io.BytesIO(), format="png", dpi=30)
    return {text.get_text() for text in figure.findobj(Text) if text.get_visible()}


def test_data_with_the_relation_and_the_limit(inverse):
    mock = simulate(2500, 1, options=tfr.Curvature())
    figure = plots.plot_data(mock, {AWKWARD: inverse}, selection=PAPER_LIMIT, truth=mock.truth)
    assert {AWKWARD, "truth", "limit"} <= drawn(figure)
    (fitted, true), (limit,) = (axes.lines for axes in figure.axes)
    v = fitted.get_xdata() - 2.5
    np.testing.assert_allclose(fitted.get_ydata(), 10.55 + 3.6 * v, atol=0.01)
    np.testing.assert_allclose(true.get_ydata(), 10.5 + 3.33 * v - 0.5 * v**2)
    np.testing.assert_allclose(
        limit.get_ydata()[[0, -1]], 5.736 + np.array([mock.d.min(), mock.d.max()])
    )


def test_the_relation_is_drawn_at_the_mean_of_a_covariate():
    mock = simulate(300, 1, options=tfr.Covariate("cz"), truth={"c_cz": 2e-5})
    log_width, mass = plots.plot_data(mock, truth=mock.truth).axes[0].lines[0].get_data()
    np.testing.assert_allclose(mass, 10.5 + 3.33 * (log_width - 2.5) + 2e-5 * mock.cz.mean())
    assert f"c_{AWKWARD}" in drawn(plots.plot_corner(gaussian_fit({f"c_{AWKWARD}": 0.1}, "dual")))


def test_a_flux_limit_is_drawn_with_the_widths_and_fluxes_as_observed():
    mock = simulate(300, 1, selection=tfr.HIFluxLimit())
    corrected = replace(mock, w=mock.w - np.log10(2), m_gas=mock.m_gas - 0.6)
    corrected = replace(corrected, _stretch=np.full(300, 2.0), _gas_offset=np.full(300, 0.6))
    points = plots.plot_data(corrected, selection=tfr.HIFluxLimit()).axes[1].collections[0]
    np.testing.assert_allclose(points.get_offsets(), np.transpose([mock.w + 2.5, mock.m_gas]))


@pytest.mark.parametrize(
    ("selection", "edge"),
    [
        (tfr.HIFluxLimit(), tfr.HIFluxLimit().at),
        (lambda m, w: expit((m - 5.8 - w / 4) / 0.1), lambda w: 5.8 + w / 4),
    ],
)
def test_a_limit_that_depends_on_width_is_drawn_against_it(selection, edge):
    figure = plots.plot_data(simulate(300, 1, selection=selection), selection=selection)
    log_width, limit = figure.axes[1].lines[0].get_data()
    np.testing.assert_allclose(limit[200:], edge(log_width[200:] - 2.5), atol=0.01)


def test_magnitudes_are_labelled_as_such():
    mock = simulate(100, 1, truth={"gamma": -1.6}, selection=None, quantity="magnitude")
    axes = plots.plot_data(mock).axes[0]
    assert axes.get_ylabel() == "absolute magnitude"
    assert axes.yaxis.get_major_formatter()(-1.6) == "$-21$"


def test_corner_overlays_models_and_truth(forward, inverse):
    figure = plots.plot_corner([inverse, forward], truth={"gamma": 10.7, "tau": 1.0})
    assert {"forward", "inverse", "truth", f"alpha[{AWKWARD}]"} <= drawn(figure)
    assert len(figure.axes) == 6
    low, high = figure.axes[0].get_xlim()
    assert low < 10.43 < 10.7 < high


def test_contours_enclose_95_and_68_percent(inverse):
    axes = plots.plot_corner(inverse).axes[1]
    outlines = [contours.get_paths()[0] for contours in axes.collections if not contours.filled]
    shares = [outline.contains_points(inverse.samples).mean() for outline in outlines]
    assert shares == pytest.approx([0.95, 0.68], abs=0.06)


def test_unknown_parameters_are_refused(inverse):
    with pytest.raises(tfr.InputError, match="free ones are"):
        plots.plot_corner(inverse, names=["tau"])


def test_shifting_shows_every_round(forward, inverse):
    shifted = ShiftedFit(0.15, forward, (inverse,) * 3, settled=True)
    texts = drawn(plots.plot_shifting(shifted, truth={"gamma": 10.5, "beta": 3.33}))
    assert {"forward", "round 0 (inverse)", "round 1", "round 2", "truth"} <= texts


def test_residual_maps_have_width_across():
    counts = np.arange(6.0).reshape(3, 2)
    maps = np.arange(4.0), np.arange(3.0), counts, counts + 1, counts - 2
    figure = plots.plot_residuals({AWKWARD: GoodnessOfFit("dual", "mass", {}, *maps, 12.3, 10)})
    assert {f"mock: {AWKWARD}", r"residuals: $\chi^2_\nu$ = 1.23"} <= drawn(figure)
    np.testing.assert_array_equal(figure.axes[2].collections[0].get_array(), counts.T - 2)


def test_traces_show_every_walker(forward):
    figure = plots.plot_traces(forward)
    assert f"alpha[{AWKWARD}]" in drawn(figure)
    paths = [line.get_ydata() for line in figure.axes[1].lines[:-1]]
    np.testing.assert_array_equal(np.transpose(paths), forward.chain[:, :, 1])


def test_a_missing_matplotlib_names_the_extra(monkeypatch, inverse):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    with pytest.raises(tfr.InputError, match=r'pip install "\.\[plot\]"'):
        plots.plot_traces(inverse)


def test_matplotlib_loads_late_and_its_global_state_is_left_alone():
    script = """
import io, sys
from tfrcore import plots, simulation
assert "matplotlib" not in sys.modules
import matplotlib
before = dict(dict.items(matplotlib.rcParams))
plots.plot_data(simulation.simulate(50, 1)).savefig(io.BytesIO(), dpi=30)
assert "matplotlib.pyplot" not in sys.modules
assert dict(dict.items(matplotlib.rcParams)) == before
"""
    subprocess.run([sys.executable, "-c", script], check=True)
