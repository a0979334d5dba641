"""Years that were stored in another way never reach an answer."""

import numpy as np
import pytest
import xarray as xr

import xtail
from support.known_rain import POINTS, known_rain
from support.samples import cells, quietly

SOUND = known_rain(16, points=POINTS[:12] / 2, persistence=0).pr.round(1)
YEAR = SOUND.time.dt.year - SOUND.time.dt.year.min()
ODD = SOUND.station == "S4"


def found(rain, **keywords):
    return [(one.check, one.action, one.sites) for one in rain.tail.describe(**keywords).screening]


def assert_same_pairs(spoilt, sound):
    pairs = [one.tail.pairwise(tile_size=5)[["n", "wet", "integral"]] for one in (spoilt, sound)]
    xr.testing.assert_equal(*pairs)


@pytest.mark.parametrize(("factor", "words"), [(10, "10"), (1 / 1000, "1,000")])
@pytest.mark.parametrize("lazy", [False, True])
def test_files_in_two_units_are_refused(factor, words, lazy):
    joined = SOUND.where(YEAR < 9, SOUND * factor)
    with pytest.raises(xtail.XtailError, match=f"about {words} times as large in . years"):
        (joined.chunk(time=900) if lazy else joined).tail.fit_risk()


def test_one_year_of_a_grid_in_another_unit_is_named():
    grid = cells().pr
    with pytest.raises(xtail.XtailError, match="times as large in 1952 as in its other years"):
        grid.where(grid.time.dt.year != 1952, grid * 1000).tail.fit_spatial()


@quietly
@pytest.mark.parametrize("factor", [10, 1 / 25.4])
@pytest.mark.parametrize("last", [3, 10], ids=["a few years", "most years"])
def test_a_gauge_loses_the_years_that_are_unlike_the_others(factor, last):
    spoilt = SOUND.where(~ODD | (last < YEAR), SOUND * factor)
    assert found(spoilt) == [("years_in_another_unit", "missing", ["S4"])]
    assert_same_pairs(spoilt, SOUND.where(~ODD | (last + 1 < YEAR)))


def test_a_wet_year_a_clogged_gauge_and_growth_are_no_units():
    assert not found(SOUND.where((YEAR != 5) | (SOUND < 0.5), SOUND * 10))
    assert not found(SOUND.where(~ODD | (YEAR != 5), SOUND.clip(max=0.4)))
    assert not found(SOUND * 1.15**YEAR)


@pytest.mark.parametrize("factor", [10, 1 / 25.4])
def test_a_whole_gauge_in_another_unit_is_named_but_a_dry_one_is_not(factor):
    assert found(SOUND.where(~ODD, SOUND * factor)) == [("gauges_in_another_unit", "kept", ["S4"])]
    seldom = SOUND.time.dt.dayofyear % 3 == 0
    assert not found(SOUND.where(~ODD, SOUND * factor * seldom))


@quietly
def test_years_with_blank_dry_days_count_as_missing():
    spoilt = SOUND.where(~ODD | (YEAR > 6) | (SOUND > 0))
    assert found(spoilt) == [("years_without_zeros", "missing", ["S4"])]
    assert_same_pairs(spoilt, SOUND.where(~ODD | (YEAR > 6)))


def test_a_grid_with_blank_dry_days_in_some_years_is_refused():
    grid = cells().pr
    with pytest.raises(xtail.XtailError, match=r"not one zero in 1951, .*fillna"):
        grid.where((grid.time.dt.year != 1951) | (grid > 0)).tail.fit_spatial()


def test_a_year_with_few_readings_is_left_alone():
    kept = np.random.default_rng(0).random(SOUND.shape) < 0.03
    assert not found(SOUND.where(kept | (YEAR != 5).values[:, None]))


@quietly
def test_years_of_monthly_totals_count_as_missing():
    month = SOUND.time.dt.month
    totals = SOUND.resample(time="MS").cumsum().values
    monthly = SOUND.copy(data=totals).where(month != month.shift(time=-1))
    spoilt = SOUND.where(~ODD | (YEAR > 3), monthly)
    assert_same_pairs(spoilt, SOUND.where(~ODD | (YEAR > 3)))
    assert "totals of longer periods, those years cannot" in spoilt.tail.describe().warnings[0]


def test_years_of_drizzle_with_some_gaps_are_left_alone():
    assert not found(SOUND.where(YEAR < 8, SOUND + 0.1).where(SOUND.time.dt.day != 9))
