"""No site is left off a map without a word."""

import cartopy.crs as ccrs
import matplotlib.pyplot as plt
import pytest

import xtail
from support.pictures import GRIDS, known_fit, stations

EUROPE = stations([-3, -1, 10, 25], [55, 52, 50, 45])


def test_a_projection_that_is_too_narrow_gives_way_to_one_that_holds_the_sites():
    fit = known_fit(EUROPE)
    with pytest.warns(xtail.XtailWarning, match="2 of the 4 sites lie outside the OSGB"):
        ax = xtail.plot.map(fit, projection=ccrs.OSGB())
    points = ax.projection.transform_points(ccrs.PlateCarree(), fit.lon.values, fit.lat.values)
    assert all(ax.viewLim.contains(x, y) for x, y, _ in points)


def test_the_users_axes_and_a_projection_of_another_place_are_refused():
    with pytest.raises(xtail.XtailError, match="2 of the 4 sites"):
        xtail.plot.map(known_fit(EUROPE), ax=plt.axes(projection=ccrs.OSGB()))
    with pytest.raises(xtail.XtailError, match="15 of the 15 sites"):
        xtail.plot.map(known_fit(GRIDS["date line"]), projection=ccrs.OSGB())


def test_a_globe_is_kept_and_says_what_it_hides():
    globe = ccrs.Orthographic(15, 0)
    with pytest.warns(xtail.XtailWarning, match="36 of the 72 sites"):
        assert xtail.plot.map(known_fit(GRIDS["global"]), projection=globe).projection == globe


@pytest.mark.parametrize("projection", [ccrs.Mollweide(), ccrs.PlateCarree(), ccrs.Robinson(180)])
def test_a_world_projection_holds_its_edges_and_poles(projection):
    fit = known_fit(stations([-180, 180, 0, 0, 90], [10, -40, 90, -90, 0]))
    assert xtail.plot.map(fit, projection=projection).projection == projection
