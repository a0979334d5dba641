"""Set fit_pair's standard errors beside the spread of its estimates over simulations."""

import argparse
import warnings

import numpy as np

import xtail

# Family, the member to simulate, the parameter to report and its true value, and the forms.
SETTINGS = [
    ("inverted_husler_reiss", {"theta": 0.6}, "theta", 0.6, ("limit", "finite", "copula")),
    ("inverted_husler_reiss", {"theta": 0.75}, "theta", 0.75, ("limit", "finite", "copula")),
    ("inverted_husler_reiss", {"theta": 0.9}, "theta", 0.9, ("limit",)),
    (
        "inverted_asymmetric_logistic",
        {"theta_1": 0.75, "theta_2": 0.85, "r": 2},
        "theta_1",
        0.75,
        ("limit",),
    ),
    ("random_scale", {"lam": 1.6}, "lam", 1.6, ("limit", "copula")),
    ("random_scale", {"lam": 0.4}, "lam", 0.4, ("limit", "copula")),
    ("husler_reiss", {"lam": 0.3}, "lam", 0.3, ("limit",)),
    ("husler_reiss", {"lam": 0.7}, "lam", 0.7, ("limit", "finite", "copula")),
    ("asymmetric_logistic", {"asymmetry": 0.6, "r": 2}, "asymmetry", 0.6, ("limit",)),
]


def compare(fits, name, truth):
    """Cells of a row. The spread is over all samples, the rest over those with an interval."""
    estimate, error, lower, upper = (
        np.array([fit[name + suffix] for fit in fits]) for suffix in ("", "_se", "_lower", "_upper")
    )
    given = np.isfinite(error)
    spread, typical = estimate.std(ddof=1), np.median(error[given])
    held = np.mean((lower[given] <= truth) & (truth <= upper[given]))
    return [f"{spread:.4f}", f"{typical / spread:.2f}", f"{held:.0%}", f"{1 - given.mean():.0%}"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=400)
    parser.add_argument("--n", type=int, default=5000)
    parser.add_argument("--m", type=int, default=150)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", xtail.XtailWarning)
    rng = np.random.default_rng(0)
    print("| Family | Truth | Form | Spread | Median SE / spread | Covered | No interval |")
    print("|---" * 7 + "|")
    for family, member, name, truth, forms in SETTINGS:
        fits = {form: [] for form in forms}
        for _ in range(arguments.samples):
            x, y = xtail.simulate_pair(family, arguments.n, seed=rng, **member)
            for form in forms:
                fit = xtail.fit_pair(
                    x, y, family=family, form=form, m=arguments.m, uncertainty="asymptotic"
                )
                fits[form].append(fit)
        for form in forms:
            cells = [f"`{family}`", f"`{name}` = {truth}", f"`{form}`"]
            print(f"| {' | '.join(cells + compare(fits[form], name, truth))} |", flush=True)


if __name__ == "__main__":
    main()
