"""Several results on the same axes."""

import numpy as np
import pytest

import xtail
from support.pictures import drawn
from support.results import made
from support.samples import cells, quietly

pytestmark = quietly


def key(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_each_fit_has_its_own_curve_means_and_band():
    fits = [made("fit_spatial"), made("fit_risk")]
    ax = xtail.plot.curve(fits, "eta", labels=["paper", "risk"])
    curves, means = drawn(ax, "curve"), drawn(ax, "means")
    for fit, curve, mean in zip(fits, curves, means, strict=True):
        distance, eta = curve.get_data()
        np.testing.assert_allclose(eta, fit.tail.curve(np.asarray(distance)).eta)
        shown = fit["observed_eta" if fit is fits[0] else "binned_eta"]
        np.testing.assert_allclose(mean.get_ydata(), shown)
        assert mean.get_color() == curve.get_color()
    assert curves[0].get_color() != curves[1].get_color()
    assert len(drawn(ax, "band")) == 2
    assert key(ax) == ["paper, along the bearing", "risk"]
    assert ax.get_xlabel() == "distance (km)"


def test_pairs_are_class_means():
    pairs = cells(2, 2).tail.pairwise()
    ax = xtail.plot.curve([pairs, made("fit_risk")])
    sides = pairs.distance < 11
    expected = [[10, 200**0.5], [pairs.theta[sides].mean(), pairs.theta[~sides].mean()]]
    np.testing.assert_allclose(drawn(ax, "means")[0].get_data(), expected, rtol=1e-6)
    assert key(ax) == ["pairs", "two-field Gaussian (fit_risk)"]


@pytest.mark.slow
def test_seasons_are_matched_by_label_and_a_whole_year_is_in_every_panel():
    rain = cells(3, 3)
    seasons, year = rain.tail.fit_spatial(by="time.season"), rain.tail.fit_spatial()
    figure = xtail.plot.curve([seasons, seasons.isel(season=[3, 2, 1, 0]), year]).figure
    assert len(figure.axes) == 4
    for ax in figure.axes:
        own = seasons.curve_theta.sel(season=ax.get_title())
        np.testing.assert_array_equal(
            [curve.get_ydata() for curve in drawn(ax, "curve")], [own, own, year.curve_theta]
        )
    with pytest.raises(xtail.XtailError, match="different labels along 'season'"):
        xtail.plot.curve([seasons, seasons.isel(season=[0, 1])])


def test_labels_stay_text():
    ax = xtail.plot.curve([made("fit_risk")] * 3, labels=["_old", r"$\nonsense{ $", 1990])
    ax.figure.canvas.draw()
    assert key(ax) == ["_old", r"\$\nonsense{ \$", "1990"]


@pytest.mark.slow
def test_what_cannot_share_axes_is_refused():
    risk, rain = made("fit_risk"), cells(3, 3)
    unitless = rain.assign_coords(x=rain.x.values, y=rain.y.values).tail.fit_spatial()
    lasting = rain.tail.fit_spatial(model="brown_resnick")
    for results, keywords, cause in [
        ([risk, unitless], {}, "distances in 'km' and in '1'"),
        ([risk, lasting], {"name": "chi"}, "different levels"),
        ([risk, risk], {"labels": ["one"]}, "one label for each of the 2"),
        ([risk, risk], {"labels": "ab"}, "one label for each of the 2"),
        ([risk, made("difference")], {}, "result of difference"),
        ([], {}, "empty list"),
    ]:
        with pytest.raises(xtail.XtailError, match=cause):
            xtail.plot.curve(results, **keywords)
    assert xtail.plot.curve([risk, lasting]).get_ylabel().startswith("η")
