"""Scales, titles, flags and panels."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import xtail
from support.known_rain import known_rain
from support.pictures import GRIDS, drawn, known_fit, lonlat, stations
from support.results import made
from xtail.base.flags import SiteFlag

SMALL = lonlat([0, 1, 2], [50, 51])
SEASONS = ["DJF", "JJA", "MAM", "SON"]


def field(ax):
    return drawn(ax, "field")[0]


def bar_label(ax):
    return ax.figure.axes[-1].get_ylabel()


@pytest.mark.parametrize(("name", "strong", "weak"), [("eta", 0.95, 0.55), ("theta", 0.55, 0.95)])
def test_stronger_dependence_is_darker_and_the_bar_says_so(name, strong, weak):
    ax = xtail.plot.map(known_fit(SMALL).rename(eta=name), name)
    assert sum(field(ax).to_rgba(strong)[:3]) < sum(field(ax).to_rgba(weak)[:3]) - 1
    assert (bar_label(ax).index("stronger") > bar_label(ax).index("weaker")) == (strong > weak)
    assert "at 210 km" in ax.get_title()


@pytest.mark.slow
def test_the_chance_of_an_amount_does_not_pass_for_dependence():
    model, site = known_rain(10).tail.fit_risk(), {"station": "S0"}
    by_rarity, by_amount = (
        xtail.plot.map(model.tail.conditional_field(site, **level))
        for level in ({"return_period": 5}, {"amount": 40})
    )
    assert "dependence" in bar_label(by_rarity)
    assert bar_label(by_amount) == "probability"


@pytest.mark.parametrize("keep_attrs", [True, False])
@pytest.mark.parametrize("whole", [True, False])
def test_a_difference_is_centred_on_zero(keep_attrs, whole):
    first = known_fit(SMALL, flag=[16, 0, 0, 0, 0, 0])
    second = known_fit(SMALL).assign(eta=first["eta"] * 0 + 0.5)
    with xr.set_options(keep_attrs=keep_attrs):
        ax = xtail.plot.map(first - second if whole else first["eta"] - second["eta"])
    assert (field(ax).norm.vmin, field(ax).norm.vmax) == pytest.approx((-0.45, 0.45))
    assert ax.get_title() == "Difference in η"
    assert not drawn(ax, "flagged")


def test_flagged_cells_are_hatched_and_the_reasons_named():
    flags = [SiteFlag.excluded, SiteFlag.edge | SiteFlag.at_bound, 0, 0, 0, 0]
    fit = known_fit(SMALL, flag=flags)
    ax = xtail.plot.map(fit, ax=plt.subplots()[1])
    assert tuple(drawn(ax, "flagged")[0].get_path().get_extents().extents) == (0.5, 49.5, 1.5, 50.5)
    assert ax.get_legend().get_texts()[0].get_text() == "flagged: at bound, edge"
    assert not drawn(xtail.plot.map(fit, mark_flags=False), "flagged")


def test_flagged_stations_are_ringed():
    fit = known_fit(stations([1, 2, 3], [50, 51, 52]), flag=[0, SiteFlag.few_pairs, 0])
    ax = xtail.plot.map(fit, ax=plt.subplots()[1])
    assert drawn(ax, "flagged")[0].get_xydata().tolist() == [[2, 51]]


def test_an_extrapolated_reach_is_marked_on_its_own_map_alone():
    fit = known_fit(stations([1, 2, 3], [50, 51, 52]))
    fit = fit.assign(reach=100 * fit["eta"], reach_extrapolated=("station", [0, 1, 0]))
    ax = xtail.plot.map(fit, "reach", ax=plt.subplots()[1])
    assert drawn(ax, "flagged")[0].get_xydata().tolist() == [[2, 51]]
    assert ax.get_legend().get_texts()[0].get_text() == "flagged: extrapolated"
    assert not drawn(xtail.plot.map(fit, "eta"), "flagged")


def test_amounts_are_titled_by_return_period_and_marked_where_extrapolated():
    levels = known_fit(stations([1, 2], [50, 51]), return_period=[10, 500]).rename(eta="amount")
    levels["extrapolated"] = ("station", "return_period"), [[False, False], [False, True]]
    common, rare = xtail.plot.map(levels, ax=plt.subplots(2)[1]).figure.axes[:2]
    assert not drawn(common, "flagged")
    assert drawn(rare, "flagged")[0].get_xydata().tolist() == [[2, 51]]
    for chosen in (500, [500]):
        title = xtail.plot.map(levels.sel(return_period=chosen)).get_title()
        assert title == "Amount of rain over the duration, 500-year event"
    title = xtail.plot.map(levels.sel(return_period=10).assign(duration=72)).get_title()
    assert title == "Rain in 3 days, 10-year event"


def test_seasons_get_panels_in_order_on_one_scale():
    fit = known_fit(SMALL, season=SEASONS)
    panels = xtail.plot.map(fit).figure.axes[:-1]
    assert [ax.get_title() for ax in panels] == ["DJF", "MAM", "JJA", "SON"]
    for ax in panels:
        assert (field(ax).norm.vmin, field(ax).norm.vmax) == (0.55, 0.95)
        expected = fit["eta"].sel(season=ax.get_title()).values.ravel()
        np.testing.assert_array_equal(field(ax).get_array(), expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keywords", "shape"),
    [({}, (2, 3)), ({"col": "member"}, (3, 2)), ({"row": "season", "col": "member"}, (3, 2))],
)
def test_two_dimensions_make_rows_and_columns(keywords, shape):
    ax = xtail.plot.map(known_fit(SMALL, member=[1, 2], season=SEASONS[:3]), **keywords)
    assert ax.get_subplotspec().get_geometry()[:2] == shape


def test_a_selected_label_is_in_the_title():
    ax = xtail.plot.map(known_fit(SMALL, season=SEASONS).sel(season="JJA"))
    assert ax.get_title() == "Tail dependence η at 210 km, JJA"


@pytest.mark.slow
def test_names_with_dollars_stay_text():
    fit = known_fit(stations([1, 2], [50, 51], [r"A$\x$", "b<c"]), member=[r"$\bad$", "=1"])
    ax = xtail.plot.map(fit.assign(reference_site=0))
    ax.figure.canvas.draw()
    assert ax.get_title() == r"\$\bad\$"
    assert r"A\$\x\$" in ax.figure.get_suptitle()


def test_colour_keywords_are_xarrays():
    fit = known_fit(SMALL)
    limited = field(xtail.plot.map(fit, vmin=0.5, vmax=1, cmap="magma", alpha=0.5))
    assert (limited.get_clim(), limited.cmap.name, limited.get_alpha()) == ((0.5, 1), "magma", 0.5)
    assert field(xtail.plot.map(fit, center=0.6)).get_clim() == pytest.approx((0.25, 0.95))
    stepped = field(xtail.plot.map(fit, levels=[0.6, 0.7, 0.8]))
    assert stepped.to_rgba(0.61) == stepped.to_rgba(0.69) != stepped.to_rgba(0.71)
    assert stepped.to_rgba(0.59) != stepped.to_rgba(0.61)
    assert len(xtail.plot.map(fit, add_colorbar=False).figure.axes) == 1


def test_an_endless_reach_is_off_the_top_of_the_scale():
    fit = known_fit(SMALL).rename(eta="reach")
    fit["reach"][0, 0] = np.inf
    cells = field(xtail.plot.map(fit, "reach"))
    assert cells.to_rgba(cells.get_array())[0].tolist() == list(cells.cmap(1.0))


@pytest.mark.slow
@pytest.mark.parametrize("sites", [SMALL, stations([5], [50]), lonlat([5], [50, 51])])
def test_a_field_with_no_value_gives_an_empty_map(sites):
    fit = known_fit(sites)
    ax = xtail.plot.map(fit.assign(eta=fit["eta"] * np.nan))
    ax.figure.canvas.draw()
    assert not len(field(ax).get_array())


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"name": "etta"}, "Did you mean 'eta'"),
        ({"name": "at_distance"}, "no field to map called"),
        ({"col": "season"}, "col='season'"),
        ({"vmim": 0}, "Did you mean 'vmin'"),
        ({"vmin": 1, "vmax": 0}, "below vmax"),
        ({"projection": "robinson"}, "cartopy"),
        ({"ax": "left"}, "Axes"),
    ],
)
def test_bad_options_are_refused_and_leave_no_figure(keywords, message):
    with pytest.raises(xtail.XtailError, match=message):
        xtail.plot.map(known_fit(SMALL), **keywords)
    assert not plt.get_fignums()


def test_what_cannot_be_mapped_is_refused():
    with pytest.raises(xtail.XtailError, match="not an xtail result"):
        xtail.plot.map(GRIDS["regional"])
    with pytest.raises(xtail.XtailError, match="too many panels"):
        xtail.plot.map(known_fit(SMALL, a=[1, 2], b=[1, 2], c=[1, 2]))
    with pytest.raises(xtail.XtailError, match="4 panels"):
        xtail.plot.map(known_fit(SMALL, season=SEASONS), ax=plt.subplots()[1])


@pytest.mark.filterwarnings("ignore::xtail.XtailWarning")
def test_a_dry_event_is_at_the_foot_of_its_scale():
    event = made("simulate").pr.isel(event=1)
    bar = event.copy(data=np.zeros(event.shape)).tail.plot.map().figure.axes[-1]
    assert min(*bar.get_ylim(), *bar.get_xlim()) == 0


@pytest.mark.filterwarnings("ignore::xtail.XtailWarning")
def test_an_event_s_title_gives_its_duration_once():
    event = made("simulate").pr.isel(event=1)
    title = event.tail.plot.map().get_title()
    assert title == f"Rain in 2 days (mm), event 1, month {int(event.month)}"
