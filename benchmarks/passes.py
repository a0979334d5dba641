"""What intervals, compare, stability and chi cost, as ratios of CPU times in one run.

    python benchmarks/passes.py [--released CHECKOUT] [--only chi,...] [--gaps] [--side 50]

The rain is `rain.rain`: 50 × 50 cells over 30 years. The unit is a plain `fit_spatial` of the
released commit, which is timed before and after each call; the least time of each counts. All runs
on one thread, after a small call. With repeats no compiling is timed.
"""

import argparse
import platform
from functools import partial

from released import released, version

DAYS = 10_958
N_BOOT = 5
FIT = "xtail.fit_spatial(data)"
ASYMPTOTIC = """
fit = xtail.fit_spatial(data, uncertainty="asymptotic")
answer = [fit.alpha_se.item(), fit.beta_se.item(), *fit.curve_eta_se.values.tolist()]
"""
NUMPY_CHI = """
values = data.pr.values.reshape(data.sizes["time"], -1)
for level, amounts in zip(u, np.quantile(values, u, axis=0)):
    A = (values > amounts).astype(np.float32)
    chi = A.T @ A / np.float32(len(A) * (1 - level))
"""


def report(name, text):
    print(f"  {name:<34}{text}", flush=True)


def timed(process, code, repeats):
    """The least CPU time of the code on all the data, and its answer."""
    process.run(f"data = small\n{code}")
    process.run("data = whole")
    return min(process.run(code) for _ in range(repeats))


def in_fits(old, new, code, repeats):
    """The code's time in the released version's plain fits, and the seconds of both."""
    before = timed(old, FIT, 1)[0]
    seconds = timed(new, code, repeats)[0]
    unit = min(before, old.run(FIT)[0])
    return seconds / unit, f"{seconds:.2f} s against {unit:.2f} s"


def plain(name, code, target, old, new, repeats):
    ratio, seconds = in_fits(old, new, code, repeats)
    report(name, f"{ratio:.2f} fits{f' (at most {target})' if target else ''}: {seconds}")


def errors(old, new, _):
    ours, theirs = (timed(process, ASYMPTOTIC, 1)[1] for process in (new, old))
    alpha, beta, *curve = (abs(a / b - 1) for a, b in zip(ours, theirs, strict=True))
    text = f"α {alpha:.1%}, β {beta:.1%}, the curve up to {max(curve):.1%} (at most 3%)"
    report("standard errors off the released", text)


def bootstrap(old, new, repeats):
    code = f"xtail.fit_spatial(data, uncertainty='bootstrap', n_boot={N_BOOT})"
    unit, costs = timed(old, FIT, repeats)[0], []
    for process in (new, old):
        extra = timed(process, code, 1)[0] - timed(process, FIT, 1)[0]
        costs.append(extra / N_BOOT / unit)
    report("a bootstrap replicate", "{:.2f} fits, and {:.2f} in the released".format(*costs))


def chi(_, new, repeats):
    for levels in ([0.9, 0.95, 0.98, 0.99, 0.995], [0.98]):
        new.run(f"u = {levels}")
        ours, numpy = (timed(new, code, repeats)[0] for code in ("xtail.chi(data, u=u)", NUMPY_CHI))
        seconds = f"{ours:.2f} s against {numpy:.2f} s"
        name = f"chi at {len(levels)} level{'s' * (len(levels) > 1)}"
        report(name, f"{numpy / ours:.2f} times as fast as NumPy (at least 2): {seconds}")


SECTIONS = {
    "fit": partial(plain, "a plain fit", FIT, None),
    "chi": chi,
    "asymptotic": partial(plain, "uncertainty='asymptotic'", ASYMPTOTIC, 2),
    "errors": errors,
    "stability": partial(plain, "stability at six thresholds", "xtail.stability(data)", 2.5),
    "compare": partial(plain, "compare", "xtail.compare(data)", 6),
    "bootstrap": bootstrap,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--released", help="a checkout of the released commit; by default from git")
    parser.add_argument("--only", default=",".join(SECTIONS))
    parser.add_argument("--side", type=int, default=50)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--gaps", action="store_true", help="with a fifth missing at every site")
    arguments = parser.parse_args()
    setup = (
        "import numpy as np, rain\n"
        f"whole = rain.rain(({arguments.side}, {arguments.side}), {DAYS})\n"
        f"whole = rain.with_gaps(whole) if {arguments.gaps} else whole\n"
        "small = whole.isel(x=slice(5), y=slice(5))"
    )
    print(f"{platform.machine()}, {arguments.side**2:,} cells, {DAYS:,} days")
    with released(arguments.released) as old, version() as new:
        for process in (old, new):
            process.run(setup)
        for name in arguments.only.split(","):
            SECTIONS[name](old, new, arguments.repeats)


if __name__ == "__main__":
    main()
