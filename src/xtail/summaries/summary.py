"""A result in plain words."""

from collections.abc import Callable
from dataclasses import replace

import xarray as xr

from xtail._upstream import computed_here, in_task
from xtail.engine.glossary import GLOSSARY
from xtail.errors import XtailError, call, either, for_python
from xtail.models.registry import MODELS
from xtail.results.fitted import FITS, read_fit
from xtail.results.recording import recorded_warnings
from xtail.results.settings import read_settings
from xtail.summaries import (
    answers,
    compound,
    design,
    durations,
    facts,
    fits,
    pairs,
    risk,
    series,
    wording,
)
from xtail.summaries.page import Summary
from xtail.summaries.reading import Reading
from xtail.summaries.warming import with_climate
from xtail.summaries.wording import counted, listed

SUMMARIES: dict[str, Callable[[Reading], Summary]] = {
    "fit_spatial": fits.fit_spatial,
    "stability": fits.stability,
    "fit_local": fits.fit_local,
    "compare": fits.compare,
    "curve": fits.curve,
    "reference_field": fits.reference_field,
    "compound": compound.compound,
    "pairwise": pairs.pairwise,
    "chi": pairs.chi,
    "fit_pair": pairs.fit_pair,
    "survival_tail_function": pairs.survival_tail_function,
    "fit_risk": lambda reading: durations.with_depths(risk.fit_risk(reading), reading),
    "validate": risk.validate,
    "return_level": design.return_level,
    "return_period": design.return_period,
    "areal": answers.areal,
    "joint_exceedance": answers.joint_exceedance,
    "conditional_field": answers.conditional_field,
    "difference": pairs.difference,
    "simulate": answers.event_set,
    "fit_series": series.fit_series,
    "series": series.series,
    "validate_series": series.validate_series,
}
_WITH_DRY_PAIRS = ("fit_spatial", "stability", "fit_local")


def summary(result: xr.Dataset) -> Summary:
    """Say what a result found, what that means, and what to do next.

    Parameters
    ----------
    result : xarray.Dataset
        What any of xtail's calls returned, fresh or reopened. Lazy pairs and simulated events
        are not computed.

    Returns
    -------
    Summary
        It prints as text, and shows as a page in a notebook: the answer, the estimates with their
        units and intervals, the data, the model, the warnings that the call raised, and the next
        calls. In those, ``result`` stands for this result and ``rain`` for the data.

    Examples
    --------
    >>> import xtail
    >>> sites = {"x": [0, 10, 20, 40], "y": [0, 15, 0, 10]}
    >>> rain = xtail.simulate_process("gaussian", sites, 3000, alpha=1, beta=50, seed=0)
    >>> print(rain.tail.fit_spatial().tail.summary())  # doctest: +ELLIPSIS
    Spatial fit
    <BLANKLINE>
    Between typical sites ... apart, eta is ...
    """
    if isinstance(result, xr.Dataset) and in_task():
        result = _with_small_parts_loaded(result)
    return summarise(result)


def _with_small_parts_loaded(result: xr.Dataset) -> xr.Dataset:
    """xarray would compute them on the cluster that is waiting for this very task."""
    large = [name for name in result.data_vars if name == "pr" or "pair" in result[name].dims]
    loaded = computed_here(result.drop_vars(large))
    return loaded.assign({name: result[name].variable for name in large})


def summarise(result: xr.Dataset, spell: Callable[[str], str] = for_python) -> Summary:
    """With the options and calls in its text as `spell` writes them."""
    page = _marked_summary(result)
    tables = [replace(table, note=spell(table.note)) for table in page.tables]
    warnings = [spell(text) for text in page.warnings]
    told = {name: spell(text) for name, text in page.facts.items()}
    return replace(page, caveat=spell(page.caveat), tables=tables, facts=told, warnings=warnings)


def _marked_summary(result: xr.Dataset) -> Summary:
    attrs = result.attrs if isinstance(result, xr.Dataset) else {}
    if (kind := attrs.get("xtail_kind")) not in SUMMARIES:
        if str(attrs.get("source")).startswith("xtail ") and attrs.get("model") in MODELS:
            return answers.fields(Reading(result, {}))
        wanted = either(
            "the whole Dataset that one of xtail's calls returned, with its attributes",
            "a file that one of xtail's commands wrote",
        )
        raise XtailError(
            f"{call('summary')} needs {wanted}. To see what xtail finds in data, use "
            f"{call('describe()')}."
        )
    settings = read_settings(result, SUMMARIES, call("summary"))
    if kind in FITS:
        result = read_fit(result, call("summary"), FITS).result
    if empty := [dim for dim, size in result.sizes.items() if not size]:
        raise XtailError(f"This result holds nothing along {empty[0]!r}. Select more of it.")
    reading = Reading(result, settings)
    summary = with_climate(SUMMARIES[kind](reading), reading)
    chosen = wording.selected(result, apart_from=("u", "distance", "direction"))
    return replace(
        summary,
        title=wording.joined(summary.title, chosen),
        facts={name: text for name, text in summary.facts.items() if text},
        caveat=f"{facts.part_of_year(reading)} {summary.caveat}".strip(),
        warnings=_warnings(reading, kind),
    )


def _warnings(reading: Reading, kind: str) -> list[str]:
    """Those that the call raised; or, where the result lacks them, what its flags show."""
    recorded = recorded_warnings(reading.result)
    if joined := facts.joined_along(reading):
        cause = f"Fits were joined along {listed(joined)}, and only the first kept its warnings."
        return [cause, *(recorded or ()), *_from_flags(reading, kind)]
    if recorded is not None:
        return recorded
    cause = "This result was saved without its warnings, so only its flags can tell of them."
    return [cause, *_from_flags(reading, kind)]


def _from_flags(reading: Reading, kind: str) -> list[str]:
    found = []
    if kind in (*FITS, "compare"):
        found += facts.flagged(reading["flag"], "fits")
    if "n_flagged" in reading and "reason" in reading["n_flagged"].dims:
        counts = reading["n_flagged"]
        totals = counts.sum([dim for dim in counts.dims if dim != "reason"])
        found += [
            f"{reason}: {GLOSSARY[reason].meaning} ({counted(total, 'pair')})."
            for reason, total in zip(
                totals["reason"].values.astype(str), totals.values, strict=True
            )
            # Dry pairs need no action, and have a line of their own in a fit's summary.
            if total and not (reason == "dry_capped" and kind in _WITH_DRY_PAIRS)
        ]
    return found
