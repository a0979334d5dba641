"""One small result of each kind.

`python -m support.results FOLDER [KIND ...]`, run in tests/, saves them as fixtures.
The files of a released format are never written again.
"""

import sys
from functools import cache
from pathlib import Path

import xtail
from support.samples import cells, gauges


def _gauges():
    return gauges(count=8)


def _pair():
    series = _gauges().pr
    return series[:, -1], series[:, -2]


KINDS = {
    "pairwise": lambda: _gauges().tail.pairwise(),
    "fit_spatial": lambda: _gauges().tail.fit_spatial(
        anisotropy=True, uncertainty="bootstrap", n_boot=10
    ),
    "stability": lambda: _gauges().tail.stability(m=[100, 150], uncertainty="asymptotic"),
    "compare": lambda: _gauges().tail.compare(),
    "chi": lambda: _gauges().tail.chi(),
    "chi_by_distance": lambda: _gauges().tail.chi(distance_bins=3),
    "difference": lambda: xtail.difference(
        *(cells(4, 5).isel(time=half) for half in (slice(1000), slice(1000, None))),
        p=0.03,
        distance_bins=3,
    ),
    "fit_local": lambda: cells(4, 5).tail.fit_local(radius=25, by="time.season"),
    "reference_field": lambda: _gauges().tail.reference_field(
        site={"station": 0}, fit=made("fit_spatial")
    ),
    "compound": lambda: _gauges().tail.compound(_gauges().pr.shift(time=1), lag=[0, 2]),
    "fit_spatial_with_trend": lambda: _gauges().tail.fit_spatial(covariate="time"),
    "curve": lambda: made("fit_spatial").tail.curve([10, 100]),
    "joint_exceedance": lambda: made("fit_spatial").tail.joint_exceedance(
        [{"station": 0}, {"station": 1}], return_period=10
    ),
    "conditional_field": lambda: made("fit_spatial").tail.conditional_field({"station": 0}, p=0.01),
    "fit_risk": lambda: _gauges().tail.fit_risk(duration="2D"),
    "fit_risk_with_trend": lambda: _gauges().tail.fit_risk(duration=["1D", "3D"], covariate="time"),
    "return_level": lambda: made("fit_risk").tail.return_level([2, 100]),
    "return_period": lambda: made("fit_risk").tail.return_period(_gauges().pr[100:104]),
    "validate": lambda: made("fit_risk").tail.validate(_gauges()),
    "areal": lambda: made("fit_risk").tail.areal(made("fit_risk").site_index > 3),
    "joint_exceedance_in_mm": lambda: made("fit_risk").tail.joint_exceedance(
        [{"station": 6}, {"station": 7}], amount=[50, 80]
    ),
    "simulate": lambda: (
        made("fit_risk").tail.simulate(4, given=[{"station": 7, "amount": 80}], seed=0).compute()
    ),
    "fit_series": lambda: _gauges().tail.fit_series(),
    "series": lambda: made("fit_series").tail.simulate(years=1, seed=0).compute(),
    "validate_series": lambda: made("fit_series").tail.validate(_gauges()),
    "fit_pair": lambda: xtail.fit_pair(*_pair(), uncertainty="asymptotic"),
    "survival_tail_function": lambda: xtail.survival_tail_function(*_pair(), n_boot=10),
}


@cache
def made(kind):
    return KINDS[kind]()


if __name__ == "__main__":
    for kind in sys.argv[2:] or KINDS:
        packed = {name: {"zlib": True} for name, values in made(kind).items() if values.size > 999}
        made(kind).to_netcdf(Path(sys.argv[1], f"{kind}.nc"), encoding=packed)
