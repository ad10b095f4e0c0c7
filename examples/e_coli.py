"""Knockouts, flux variability and the value of each nutrient, in the core metabolic model of E. coli.

Run `python examples/e_coli.py [FOLDER]`. It saves a picture, and needs the `examples` extra.
"""

import itertools
import sys
from pathlib import Path

import cobra
import jax
import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse

import jaxsupport as js


def load():
    """The model that comes with cobrapy, and the arrays of its LP."""
    model = cobra.io.load_model("textbook")
    growth, lower, upper = np.transpose([(r.objective_coefficient, *r.bounds) for r in model.reactions])
    return model, scipy.sparse.csr_array(cobra.util.create_stoichiometric_matrix(model)), growth, lower, upper


def double_knockouts(S, growth, lower, upper):
    """The growth rate without each pair of reactions; zero where the cell cannot even stay alive."""
    n = len(growth)
    pairs = np.array(list(itertools.combinations_with_replacement(range(n), 2)))
    kept = np.ones((len(pairs), n))
    np.put_along_axis(kept, pairs, 0, axis=1)
    mutants = js.solve_batch(
        js.LP(growth, S, 0, 0, kept * lower, kept * upper, maximize=True), start="shared"
    )
    rates = np.zeros((n, n))
    rates[*pairs.T] = rates[*pairs.T[::-1]] = np.where(
        mutants.status == js.Status.OPTIMAL, mutants.objective, 0
    )
    return rates


def wild_type(S, growth, lower, upper):
    """The solution for the intact cell, and the gradient of its growth in the lower bounds."""

    def rate(lower):
        solution = js.solve(js.LP(growth, S, 0, 0, lower, upper, maximize=True))
        return solution.objective, solution

    return jax.jit(jax.grad(rate, has_aux=True))(lower)[::-1]


def variability(S, growth, lower, upper, wild):
    """The least and the most flux of each reaction, at 90% of the best growth."""
    directions = np.vstack([np.eye(len(growth)), -np.eye(len(growth))])
    lower = np.where(growth > 0, 0.9 * wild.objective, lower)
    least, most = js.solve_batch(js.LP(directions, S, 0, 0, lower, upper), start=wild).objective.reshape(
        2, -1
    )
    return np.asarray(least), -np.asarray(most)


def draw(names, rates, least, most, fluxes):
    """The double knockouts, ordered by their single ones, beside the ranges of the busiest reactions."""
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
    order = np.argsort(np.diag(rates), kind="stable")
    figure.colorbar(left.imshow(rates[order][:, order]), label="growth, per hour")
    left.set(xlabel="first reaction removed", ylabel="second reaction removed", xticks=[], yticks=[])
    busiest = np.argsort(np.abs(fluxes))[-20:]
    right.hlines(range(20), least[busiest], most[busiest], color="0.7", linewidth=5)
    right.plot(fluxes[busiest], range(20), ".", color="black")
    right.set_yticks(range(20), [names[k] for k in busiest], fontsize=8, parse_math=False)
    right.set(xlabel="flux at the best growth, and its range at 90%")
    return figure


def main(folder="."):
    jax.config.update("jax_enable_x64", True)
    model, *arrays = load()
    wild, gradient = wild_type(*arrays)
    rates = double_knockouts(*arrays)
    lethal = np.diag(rates) < 1e-6
    together = np.sum(np.triu(rates < 1e-6)[~lethal][:, ~lethal])
    print(f"Growth is {wild.objective:.4f} an hour.")
    print(f"{lethal.sum()} reactions are essential, and so are {together} pairs of the others.")
    print(f"A unit more of glucose adds {-gradient[model.reactions.index('EX_glc__D_e')]:.4f}.")
    figure = draw([r.id for r in model.reactions], rates, *variability(*arrays, wild), np.asarray(wild.x))
    Path(folder).mkdir(parents=True, exist_ok=True)
    figure.savefig(Path(folder, "e-coli.png"), dpi=90)


if __name__ == "__main__":
    main(*sys.argv[1:2])
