"""Messages name options and calls as Python spells them, or as the shell does."""

import ast
import json
import pickle
import re
from pathlib import Path

import pytest

import xtail
from xtail.cli import main
from xtail.cli.commands import app
from xtail.cli.options import FLAGS, PANELS, PLOTS
from xtail.errors import XtailError, call, either, for_python, for_shell, mapping, option

SOURCE = Path(xtail.__file__).parent
MARKS = {"option": option, "call": call, "either": either}

# No command reaches these, or they describe the variables in a file.
NOT_IN_THE_SHELL = (
    "dependence/pairs/fit_pair.py",
    "dependence/pairs/survival_tail_function.py",
    "simulation/simulate_pair.py",
    "simulation/simulate_process.py",
    "results/kinds/",
    "results/meanings.py",
    "results/schema.py",
)
# These messages answer objects that only Python can pass.
OF_PYTHON_S_OBJECTS = ("Grouper(", "reindex_like", "One variable of pairs", "result on sites")
CALLS = "fit_spatial|fit_local|fit_risk|reference_field|return_level|joint_exceedance|pairwise"
AS_IN_PYTHON = re.compile(
    r"(?<![^\s(])(?:"
    + rf"(?:{'|'.join(FLAGS)})=|"
    + rf"(?:{'|'.join(name for name in FLAGS if '_' in name)}|{CALLS})\b|"
    + rf"ds\.tail\.|(?:xtail\.)?plot\.(?:{'|'.join(PLOTS)}))"
)


def unmarked_texts(node):
    """The texts of several words, apart from docstrings and a summary's steps."""
    if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
        return
    if isinstance(node, ast.Call) and getattr(node.func, "id", "") in (*MARKS, "Step", "Option"):
        return
    if isinstance(node, ast.Constant) and isinstance(node.value, str) and " " in node.value:
        yield node
    for child in ast.iter_child_nodes(node):
        yield from unmarked_texts(child)


def outside_calls(text):
    """Without the arguments of a call that is quoted, such as one of xarray's."""
    return re.sub(r"(?<=\w)\([^()]*\)?", "", text)


@pytest.fixture(scope="module")
def modules():
    paths = {path.relative_to(SOURCE).as_posix(): path for path in SOURCE.rglob("*.py")}
    return {
        name: ast.parse(path.read_text(encoding="utf-8"))
        for name, path in paths.items()
        if not name.startswith(NOT_IN_THE_SHELL)
    }


@pytest.mark.slow
def test_no_message_of_the_shell_spells_an_option_as_python_does(modules):
    found = [
        f"{name}:{text.lineno}: {text.value}"
        for name, tree in modules.items()
        if not name.startswith("cli/")
        for text in unmarked_texts(tree)
        if AS_IN_PYTHON.search(outside_calls(text.value))
        and not any(words in text.value for words in OF_PYTHON_S_OBJECTS)
    ]
    assert not found, "\n".join(found)


def test_every_marked_option_and_call_exists_in_the_shell(modules):
    commands = [one.name or one.callback.__name__ for one in app.registered_commands]
    known = {
        *FLAGS.values(),
        *(f"xtail {name}" for name in commands),
        *(f"xtail plot --kind {kind}" for kind in PLOTS),
    }
    marked = {
        for_shell(MARKS[node.func.id](node.args[0].value))
        for tree in modules.values()
        for node in ast.walk(tree)
        if isinstance(node, ast.Call)
        and getattr(node.func, "id", "") in ("option", "call")
        and node.args
        and isinstance(node.args[0], ast.Constant)
    }
    assert len(marked) > 30
    assert marked <= known, marked - known


def test_every_option_is_spelt_as_it_is_declared():
    assert {name: for_shell(option(name)) for name in FLAGS} == FLAGS
    for name in ("thin", "nugget"):
        (declared,) = (panel[name].flags[0] for panel in PANELS.values() if name in panel)
        assert for_shell(f"{option(name, True)}/{option(name, False)}") == declared


@pytest.mark.parametrize(
    ("marked", "python", "shell"),
    [
        (option("by", "time.season"), "by='time.season'", "--by time.season"),
        (option("mask="), "mask=", "--mask"),
        (option("k", 1e6, "g"), "k=1e+06", "--k 1e+06"),
        (option("anisotropy", False), "anisotropy=False", "no --anisotropy"),
        (option("uncertainty", False), "uncertainty=False", "--uncertainty none"),
        (option("decimal", ","), "decimal=','", "--decimal ','"),
        (option("units", "0.1 mm"), "units='0.1 mm'", "--units '0.1 mm'"),
        (option("fixed", {"alpha": 1.0}), "fixed={'alpha': 1.0}", "--fixed alpha=1"),
        (
            mapping({"lat": -37.0, "lon": 144.5}),
            "{'lat': -37.0, 'lon': 144.5}",
            "lat=-37,lon=144.5",
        ),
        (call("ds.tail.fit_risk()"), "ds.tail.fit_risk()", "xtail risk"),
        (call("plot.validation()"), "plot.validation()", "xtail plot --kind validation"),
        (either(f"with {option('m')}", f"by {option('k')}"), "with m", "by --k"),
    ],
)
def test_both_spellings(marked, python, shell):
    assert (for_python(marked), for_shell(marked)) == (python, shell)


def test_an_error_keeps_both_spellings_when_pickled_and_wrapped():
    sent = pickle.loads(pickle.dumps(XtailError(f"Pass {option('ties', 'random')}.")))
    error = XtailError(f"runs/k=5 max_distance: {sent.marked}")
    assert error.args == ("runs/k=5 max_distance: Pass ties='random'.",)
    assert for_shell(error.marked) == "runs/k=5 max_distance: Pass --ties random."


@pytest.mark.slow
def test_a_saved_warning_reads_in_the_words_of_whoever_asks(tmp_path, capsys):
    sites = {"x": [0, 10, 20, 40], "y": [0, 15, 0, 10]}
    rain = xtail.simulate_process("gaussian", sites, 3000, alpha=1, beta=50, seed=0)
    with pytest.warns(xtail.XtailWarning) as caught:
        fit = xtail.fit_spatial(rain, k=40, uncertainty=False)
    raised = [str(warning.message) for warning in caught]
    assert any(text.startswith("k=40 is under 50") for text in raised)
    assert json.loads(fit.attrs["xtail_warnings"]) == raised == list(xtail.summary(fit).warnings)

    fit.to_netcdf(tmp_path / "fit.nc")
    with pytest.raises(SystemExit):
        main(["summary", str(tmp_path / "fit.nc")])
    assert "--k 40 is under 50" in capsys.readouterr().out
