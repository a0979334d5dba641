"""Rerun the paper's comparison of seven weight functions: print the RMSEs, and draw them."""

import numpy as np
from matplotlib.figure import Figure
from paper_pairs import M1, M2, M3, logistic, read_arguments, rmse

WEIGHTS = [f"g{number}" for number in range(1, 8)]

# The members of each model, and the weight functions that can identify it.
STUDIES = {
    M1: ([{"theta": theta} for theta in np.arange(11, 20) / 20], WEIGHTS),
    M2: ([logistic(nu, nu) for nu in np.linspace(1, 0.2, 5)], ["g1", "g4", "g6", "g7"]),
    M3: ([{"lam": lam} for lam in np.arange(1, 10) / 5], ["g1", "g4", "g5", "g6", "g7"]),
}


def main():
    arguments = read_arguments(__doc__)
    rng = np.random.default_rng(arguments.seed)
    figure = Figure(figsize=(12, 4), layout="constrained")
    print(f"| Mean RMSE | {' | '.join(WEIGHTS)} |\n{'|---' * 8}|")
    for panel, (model, study) in zip(figure.subplots(1, 3), STUDIES.items(), strict=True):
        members, weights = study
        if arguments.quick:
            members, weights = [members[0], members[-1]], [weights[0], weights[-1]]
        errors = {weight: [] for weight in weights}
        for member in members:
            drawn = model.draw(member, arguments.samples, rng)
            for weight in weights:
                estimates = model.estimates(drawn, rectangles=weight)
                errors[weight].append(rmse(estimates - model.truth(member)))
        truths = [model.truth(member)[0] for member in members]
        for weight, values in errors.items():
            panel.plot(truths, values, ".-", color=f"C{WEIGHTS.index(weight)}", label=weight)
        label = "θ₁ = θ₂" if model is M2 else model.symbol
        panel.set(
            title=f"{model.label}, k = {model.k}", xlabel=label, ylabel="RMSE", ylim=(0, None)
        )
        panel.legend(ncols=2)
        means = [f"{np.mean(errors[weight]):.3f}" if weight in errors else "" for weight in WEIGHTS]
        print(f"| {model.label} | {' | '.join(means)} |")
    figure.savefig(arguments.output / "weights.png", dpi=120)


if __name__ == "__main__":
    main()
