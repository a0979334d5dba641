"""Rerun the paper's Section 5.1: print the bias and RMSE for M1 to M3, and draw its figures."""

from itertools import product

import numpy as np
from matplotlib.figure import Figure
from paper_pairs import M1, M2, M3, bias, logistic, read_arguments, rmse

import xtail

MEMBERS = {
    M1: [{"theta": theta} for theta in (0.6, 0.75, 0.9)],
    M2: [logistic(0.94, 0.94), logistic(0.44, 0.94), logistic(0.31, 0.31)],
    M3: [{"lam": lam} for lam in (0.4, 1, 1.6)],
}


def nine_panels(**sharing):
    figure = Figure(figsize=(10, 8.5), layout="constrained")
    settings = [(model, member) for model, members in MEMBERS.items() for member in members]
    panels = figure.subplots(3, 3, **sharing).ravel()
    for panel, (model, member) in zip(panels, settings, strict=True):
        panel.set_title(model.title(member))
    return figure, zip(panels, settings, strict=True)


def scatter_plots(rng):
    figure, panels = nine_panels(sharex=True, sharey=True)
    for panel, (model, member) in panels:
        frechet = np.array(xtail.simulate_pair(model.family, 1000, seed=rng, **member))
        panel.plot(*-np.log(-np.expm1(-1 / frechet)), ".", markersize=3)
    figure.suptitle("1,000 points with unit exponential margins")
    return figure


def choice_of_k(ks, samples, rng):
    figure, panels = nine_panels(sharex=True)
    print("| Model | k | Bias | RMSE |\n|---|---|---|---|")
    for panel, (model, member) in panels:
        drawn = model.draw(member, samples, rng)
        errors = {k: model.estimates(drawn, k) - model.truth(member) for k in ks}
        panel.plot(ks, [abs(bias(errors[k])) for k in ks], label="absolute bias")
        panel.plot(ks, [rmse(errors[k]) for k in ks], "--", label="RMSE")
        panel.set_ylim(bottom=0)
        chosen = errors[model.k]
        print(f"| {model.title(member)} | {model.k} | {bias(chosen):.3f} | {rmse(chosen):.3f} |")
    figure.axes[0].legend()
    figure.supxlabel("k")
    return figure


def box_plots(stride, samples, rng):
    figure = Figure(figsize=(10, 4), layout="constrained")
    ranges = {M1: np.arange(11, 20)[::stride] / 20, M3: np.arange(1, 10)[::stride] / 5}
    for panel, (model, values) in zip(figure.subplots(1, 2), ranges.items(), strict=True):
        members = [{model.names[0]: value} for value in values]
        estimates = [model.estimates(model.draw(one, samples, rng))[:, 0] for one in members]
        width = 0.6 * (values[1] - values[0])
        small = {"markersize": 2}
        panel.boxplot(
            estimates, positions=values, widths=width, manage_ticks=False, flierprops=small
        )
        panel.plot(values, values, ":", color="grey", label="truth")
        panel.set(title=f"{model.label}, k = {model.k}", xlabel=model.symbol, ylabel="estimate")
        panel.legend()
    return figure


def m2_errors(count, samples, rng):
    grid = [logistic(*weights) for weights in product(np.linspace(0.25, 1, count), repeat=2)]
    members = [member for member in grid if M2.truth(member).max() <= 0.95]
    truths = np.array([M2.truth(member) for member in members])
    errors = [M2.estimates(M2.draw(one, samples, rng)) - M2.truth(one) for one in members]
    print(f"\nWorst RMSE for M2 over {len(members)} members: {max(map(rmse, errors)):.3f}")
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    measures = {"Absolute bias": bias, "RMSE": rmse}
    for panel, (title, measure) in zip(figure.subplots(1, 2), measures.items(), strict=True):
        figure.colorbar(panel.scatter(*truths.T, c=[measure(one) for one in errors], s=140))
        panel.set(title=f"{title}, M2, k = {M2.k}", xlabel="θ₁", ylabel="θ₂", aspect="equal")
    return figure


def main():
    arguments = read_arguments(__doc__)
    rng, samples, quick = np.random.default_rng(arguments.seed), arguments.samples, arguments.quick
    ks = [400, 800] if quick else [100, 200, 300, 400, 600, 800, 1000, 1200, 1400, 1600]
    figures = {
        "choice_of_k": choice_of_k(ks, samples, rng),
        "box_plots": box_plots(4 if quick else 1, samples, rng),
        "m2_errors": m2_errors(2 if quick else 6, samples, rng),
        "scatter_plots": scatter_plots(rng),
    }
    for name, figure in figures.items():
        figure.savefig(arguments.output / f"bivariate_{name}.png", dpi=70 if quick else 120)


if __name__ == "__main__":
    main()
