"""Gaps and short records must not bend a risk in silence."""

import warnings

import numpy as np
import pytest

import xtail
from support import known_rain as known
from support.samples import quietly

PAIR = [{"station": "S0"}, {"station": "S1"}]


def rain(years=40, **options):
    return known.known_rain(years, points=known.POINTS[:12], **options)


def storms_per_exceedance(series, storms, pause):
    """The slow way, for a record with no gaps: lower each site's level until it has the storms."""
    exceedances = 0
    for values in series:
        order, count = np.argsort(-values), storms
        while 1 + (np.diff(np.sort(order[:count])) > pause).sum() < storms:
            count += 1
        exceedances += count
    return storms * len(series) / exceedances


@pytest.mark.slow
@quietly
@pytest.mark.parametrize("days", [1, 4])
def test_without_gaps_the_index_is_storms_over_exceedances(days):
    data = rain(20)
    sums = data.pr.rolling(time=days).sum().round(3).fillna(0).values.T
    # The fit reads it off a curve, at one chance for all sites.
    expected = pytest.approx(storms_per_exceedance(sums, 20, days + 1), rel=0.02)
    assert data.tail.fit_risk(duration=f"{days}D").extremal_index == expected


@pytest.mark.slow
@quietly
@pytest.mark.parametrize(("days", "pattern"), [(5, "scattered"), (3, "weekends"), (3, "dropped")])
def test_gaps_do_not_shorten_storms(days, pattern):
    data = known.known_rain(60)
    weekday = data.time.dt.dayofweek < 5
    broken = {
        "scattered": data.where(np.random.default_rng(0).random(data.pr.shape) > 0.1),
        "weekends": data.where(weekday),
        "dropped": data.isel(time=np.random.default_rng(0).random(len(weekday)) > 0.1),
    }[pattern]
    whole, cut = (one.tail.fit_risk(duration=f"{days}D") for one in (data, broken))
    assert cut.extremal_index == pytest.approx(float(whole.extremal_index), rel=0.1)


@pytest.mark.slow
@quietly
def test_sums_that_never_follow_each_other_give_no_return_period():
    data = rain()
    with pytest.warns(xtail.XtailWarning, match="no two sums in a row"):
        model = data.where(data.time.dt.dayofweek < 5).tail.fit_risk(duration="5D")
    with pytest.raises(xtail.XtailError, match="enough in a row"):
        model.tail.return_level(10)
    risk = model.tail.joint_exceedance(PAIR, p=0.001)
    assert risk.probability > 0
    assert np.isnan(risk.joint_return_period)
    assert "no two sums" in " ".join(str(model.tail.summary()).split())
    assert "nan" not in str(risk.tail.summary()).split()


@pytest.mark.parametrize("missing", ["some years", "every gauge's winter"])
def test_other_gaps_are_not_taken_for_a_closed_season(missing):
    data = rain(12)
    gaps = data.time.dt.month.isin([12, 1, 2])
    if missing == "some years":
        gaps = (data.station == "S3") & (data.time < np.datetime64("1975-07-01"))
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        data.where(~gaps).tail.fit_risk()
    assert not [one for one in said if "same months" in str(one.message)]


@pytest.fixture(scope="module")
def with_a_new_gauge():
    data = rain(20)
    return data.where((data.station != "S0") | (data.time.dt.year == 1980)).tail.fit_risk()


def test_one_year_at_a_gauge_turns_no_amount_into_years(with_a_new_gauge):
    with pytest.warns(xtail.XtailWarning, match="Under 5 years of data at S0"):
        risk = with_a_new_gauge.tail.joint_exceedance(PAIR, amount=60)
    assert risk.probability > 0
    assert np.isnan([risk.joint_return_period, risk.probability_upper]).all()
    assert np.isnan(risk.site_return_period).values.tolist() == [True, False]
    assert "nan" not in str(risk.tail.summary()).split()
    field = with_a_new_gauge.tail.conditional_field(PAIR[1], amount=60)
    assert np.flatnonzero(np.isnan(field.probability_upper)).tolist() == [0]


def test_nor_years_into_an_amount(with_a_new_gauge):
    with pytest.warns(xtail.XtailWarning, match="Under 5 years of data at S0"):
        risk = with_a_new_gauge.tail.joint_exceedance(PAIR, return_period=10)
    assert 10 < risk.joint_return_period < risk.joint_return_period_upper
    assert np.isnan(risk.site_amount).values.tolist() == [True, False]
    with pytest.raises(xtail.XtailError, match="S0 has fewer"):
        with_a_new_gauge.tail.simulate(1, given=[PAIR[0] | {"return_period": 10}])
    storms = with_a_new_gauge.tail.simulate(1, given=[site | {"amount": 60} for site in PAIR])
    assert np.isnan(storms.given_return_period).values.tolist() == [True, False]
