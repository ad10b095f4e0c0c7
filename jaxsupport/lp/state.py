"""The state of the LP methods.

A solve is a few *runs* of steps. A run keeps one box of bounds and one set of tolerances, and ends in a
review of the true data, which gives either a status or the next run. Most solves are one run.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxsupport.lp.form import Form
from jaxsupport.lp.support import Support

# What a run is for.
OPTIMISE = 0  # The problem itself.
BOUND = 1  # Estimates that prefer finite bounds, or else a ray: the problem with its bounds at 0 and +-1.
SEARCH = 2  # A first feasible plan: the problem with no costs.

# Why a run has stopped.
GOING = 0
SETTLED = 1  # The pseudo-plan is feasible, or the plan is within eps.
BLOCKED = 2  # Nothing can enter: the leaving row may prove infeasibility.
DRIFTED = 3  # The inverse needs rebuilding.
STALLED = 4  # Too many steps have gained nothing, or the run has used its steps.


class Run(NamedTuple):
    """What is fixed during a run.

    Attributes:
        phase: OPTIMISE, BOUND or SEARCH.
        lower, upper: The box.
        slack: The violation of each bound that the last review would accept.
        strictness: The factor on the steps' tolerances; it falls with each failed certificate.
        harris: The Harris tolerance, in the units of the estimates.
        eps: The gap at which a plan is good enough.
        first_step, last_step: The step counts at which the run began and must end.
    """

    phase: Int[Array, ""]
    lower: Float[Array, " N"]
    upper: Float[Array, " N"]
    slack: Float[Array, " N"]
    strictness: Float[Array, ""]
    harris: Float[Array, ""]
    eps: Float[Array, ""]
    first_step: Int[Array, ""]
    last_step: Int[Array, ""]


def least_bound(form: Form, run: Run) -> Float[Array, ""]:
    """The smallest nonzero bound of the run's box, in size."""
    return jnp.where(run.phase == BOUND, 1, form.least_bound)


class Iterate(NamedTuple):
    """What a step changes.

    Attributes:
        estimates: The reduced costs, with whatever shifts and perturbation the run has made.
        pseudo_plan: Each variable outside the support at the bound that its estimate prefers.
        weights: The squared length of each row of the inverse.
        plan: The feasible plan, for a method that keeps one.
        wasted: The steps of this run that did not raise the dual objective.
        stop: GOING, or why the run has stopped.
        blocked: The leaving variable's position plus one, signed like `Leaving.sign`, once BLOCKED.
    """

    support: Support
    estimates: Float[Array, " N"]
    pseudo_plan: Float[Array, " N"]
    weights: Float[Array, " m"]
    plan: Float[Array, " N"] | None
    steps: Int[Array, ""]
    wasted: Int[Array, ""]
    stop: Int[Array, ""]
    blocked: Int[Array, ""]


class Findings(NamedTuple):
    """What the reviews have established.

    Attributes:
        status: RUNNING, or the final status.
        phase: The phase of the last run.
        resume: Whether the next run goes on with the last one's phase and estimates.
        rebuild: Whether the next run inverts its support afresh.
        far: Whether variables may be parked at far bounds, which until then count as infinite.
        failures: How many runs have ended without what they were for.
        reviews: How many runs have ended.
        lenient: Whether contradictions within the rounding of the data are accepted.
        slack: See `Run`.
        has_plan: Whether a feasible plan is known.
        has_ray: Whether `ray` is a direction in which the objective falls for ever.
        ray: That direction.
        proof: The estimates that prove infeasibility, once that is the status.
        reduced_costs: The estimates of the true costs.
        gap: The proven gap of the plan.
    """

    status: Int[Array, ""]
    phase: Int[Array, ""]
    resume: Bool[Array, ""]
    rebuild: Bool[Array, ""]
    far: Bool[Array, ""]
    failures: Int[Array, ""]
    reviews: Int[Array, ""]
    lenient: Bool[Array, ""]
    slack: Float[Array, " N"]
    has_plan: Bool[Array, ""]
    has_ray: Bool[Array, ""]
    ray: Float[Array, " N"]
    proof: Float[Array, " N"]
    reduced_costs: Float[Array, " N"]
    gap: Float[Array, ""]
