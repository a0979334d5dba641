"""Questions put to the saved results, and the numbers that they answer with.

`python -m support.saved_answers FORMAT`, run in tests/ by the release that wrote the files, records
its answers beside them. Like the files, those are never written again.
"""

import json
import re
import sys
from pathlib import Path

import numpy as np
import xarray as xr

import xtail
from support.samples import gauges

FIXTURES = Path(__file__).parents[1] / "fixtures"

_FIRST = {"station": 0}
_THREE = [{"station": 5}, {"station": 6}, {"station": 7}]

QUESTIONS = {
    "fit_spatial": {
        "curve": lambda fit: fit.tail.curve([5, 50, 400]),
        "simulate": lambda fit: fit.tail.simulate(2, seed=4),
        "reference_field": lambda fit: gauges(count=8).tail.reference_field(site=_FIRST, fit=fit),
        "to_geodataframe": lambda fit: _table(fit, ["eta", "reach"]),
    },
    "stability": {"curve": lambda fit: fit.tail.curve([5, 50, 400])},
    "fit_risk": {
        "curve": lambda fit: fit.tail.curve([5, 50, 400]),
        "joint_exceedance in mm": lambda fit: fit.tail.joint_exceedance(
            _THREE[1:], amount=[50, 80]
        ),
        "joint_exceedance of two in three": lambda fit: fit.tail.joint_exceedance(
            _THREE, return_period=10, how=2
        ),
        "conditional_field": lambda fit: fit.tail.conditional_field(_FIRST, p=0.01),
        "simulate": lambda fit: fit.tail.simulate(2, seed=4),
        "simulate given": lambda fit: fit.tail.simulate(
            2, given=[{"station": 7, "amount": 80}], seed=4
        ),
        "return_level": lambda fit: fit.tail.return_level([2, 100]),
        "areal": lambda fit: fit.tail.areal(fit.site_index > 3, return_period=[2, 20]),
        "validate": lambda fit: fit.tail.validate(gauges(count=8)),
        "to_geodataframe": lambda fit: _table(fit, ["tail_scale"]),
        "return_level between gauges": lambda fit: fit.tail.return_level(10, sites=[_middle(fit)]),
        "return_period": lambda fit: fit.tail.return_period([60, 120]),
    },
    "fit_risk_with_trend": {
        "return_level": lambda fit: fit.tail.return_level(20, at=[1951, 1955]),
    },
    "fit_spatial_with_trend": {"curve": lambda fit: fit.tail.curve([5, 50], at=1952)},
    "fit_series": {
        "simulate": lambda fit: fit.tail.simulate(years=1, seed=4).mean("time"),
    },
}


def _middle(fit):
    return {name: float(fit[name].mean()) for name in ("lon", "lat")}


def _table(result, columns):
    return result.tail.to_geodataframe()[columns].to_xarray()


def opened(version, name):
    return xr.load_dataset(FIXTURES / f"format-{version}" / f"{name}.nc")


def recorded(version):
    return json.loads((FIXTURES / f"answers-{version}.json").read_text(encoding="utf-8"))


def summarised(result):
    """The numbers in a summary's answer and tables. The words around them are free to change."""
    page = xtail.summary(result)
    cells = [cell for table in page.tables for row in table.rows for cell in row]
    return sorted(set(re.findall(r"\d+(?:[.,]\d+)*", " ".join([page.answer, *cells]))))


def _answers(result, questions):
    found = {"summary": summarised(result)}
    for title, ask in questions.items():
        found[title] = {
            name: [float(f"{value:.8g}") for value in np.ravel(values)]
            for name, values in ask(result).items()
            if values.dtype.kind in "fiu"
        }
    return found


if __name__ == "__main__":
    version = sys.argv[1]
    names = sorted(path.stem for path in (FIXTURES / f"format-{version}").glob("*.nc"))
    lines = [
        f'"{name}": {json.dumps(_answers(opened(version, name), QUESTIONS.get(name, {})))}'
        for name in names
    ]
    text = "{\n" + ",\n".join(lines) + "\n}\n"
    (FIXTURES / f"answers-{version}.json").write_text(text, encoding="utf-8")
