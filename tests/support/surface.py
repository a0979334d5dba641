"""The public surface as plain data: names, arguments, methods, flags and a few seeded draws.

`python -m support.surface FILE`, run in tests/ at a release, records it for the contract test.
"""

import dataclasses
import inspect
import json
import sys
from pathlib import Path

import typer
import xarray as xr

import xtail
from support.results import made
from support.samples import gauges, scattered
from xtail.cli.commands import app


def arguments(function):
    """Each argument's name, kind and default, in order."""
    return [
        [one.name, one.kind.name, None if one.default is one.empty else repr(one.default)]
        for one in inspect.signature(function).parameters.values()
    ]


def _public(owner):
    return [name for name in dir(owner) if not name.startswith("_")]


def functions():
    found = {name: getattr(xtail, name) for name in xtail.__all__}
    found |= {f"plot.{name}": getattr(xtail.plot, name) for name in xtail.plot.__all__}
    for owner in (xtail.Family, xtail.SpatialModel):
        found |= {f"{owner.__name__}.{name}": getattr(owner, name) for name in _public(owner)}
    return {name: arguments(one) for name, one in found.items() if inspect.isfunction(one)}


def names():
    description = xtail.describe(gauges(count=8))
    return {
        "xtail": list(xtail.__all__),
        "tail": dir(xr.Dataset().tail),
        "tail.plot": dir(xr.Dataset().tail.plot),
        "Family": _public(xtail.Family),
        "SpatialModel": _public(xtail.SpatialModel),
        "Description": [field.name for field in dataclasses.fields(description)],
    }


def flags():
    """For each command and flag: whether it is required, takes a value, and may be repeated."""
    root = typer.main.get_command(app)
    return {
        name: {
            flag: [option.required, not getattr(option, "is_flag", False), option.multiple]
            for option in command.params
            for flag in (*option.opts, *option.secondary_opts)
        }
        for name, command in {"": root, **root.commands}.items()
    }


def numbers():
    """Small calls of the kinds that have no saved file."""
    sites, shape = scattered(5), {"alpha": 1.2, "beta": 90, "nugget": 0.1, "seed": 4}
    models = {
        "inverted_brown_resnick": {"wet_share": 0.7, "noise": 4},
        "brown_resnick": {"ratio": 2, "bearing": 30},
        "max_mixture": {"weight": 0.4, "storm_radius": 80},
    }
    found = {
        f"simulate_process {model}": xtail.simulate_process(model, sites, 3, **shape, **more).pr
        for model, more in models.items()
    }
    families = {
        "inverted_husler_reiss": {"theta": 0.7},
        "inverted_asymmetric_logistic": {"nu": 0.5, "phi": 0.9, "r": 2},
        "random_scale": {"lam": 0.8},
        "husler_reiss": {"lam": 0.8},
        "asymmetric_logistic": {"nu": 0.5, "phi": 0.9, "r": 2},
    }
    for family, member in families.items():
        found[f"simulate_pair {family}"] = xtail.simulate_pair(family, 3, seed=4, **member).y
    found["simulate"] = made("fit_spatial").tail.simulate(2, seed=4).pr
    found["to_geodataframe"] = made("fit_spatial").tail.to_geodataframe().eta
    stations = [{"station": number} for number in range(4)]
    for model in models:
        fit = gauges(count=8).tail.fit_spatial(model=model, form="copula")
        found[f"curve {model}"] = fit.tail.curve([20, 150]).to_dataarray()
        found[f"joint_exceedance {model}"] = fit.tail.joint_exceedance(
            stations, p=0.01, how=3
        ).probability
    seen = xtail.describe(gauges(count=8))
    found["describe"] = [seen.steps_per_year, seen.missing_share, seen.wet_share, seen.default_m]
    return {name: xr.DataArray(values).values.ravel().tolist() for name, values in found.items()}


if __name__ == "__main__":
    parts = {part.__name__: part() for part in (names, functions, flags, numbers)}
    lines = (
        f'"{title}": {{\n'
        + ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in part.items())
        + "\n}"
        for title, part in parts.items()
    )
    Path(sys.argv[1]).write_text("{" + ",\n".join(lines) + "}\n", encoding="utf-8")
