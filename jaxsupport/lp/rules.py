"""The two rules for the leaving row."""

import jax.numpy as jnp

from jaxsupport.lp.engine import Method
from jaxsupport.lp.form import Form
from jaxsupport.lp.state import OPTIMISE, Iterate, Run
from jaxsupport.lp.step import Choice, Violations
from jaxsupport.lp.tolerances import tolerances
from jaxsupport.xla.reductions import best, smallest, take, total


def steepest_edge(form: Form, run: Run, state: Iterate, violations: Violations) -> Choice:
    """The dual method: the violated bound along which the dual objective rises fastest."""
    return *best(violations.steepness, violations.violated), None


def first_blocking(form: Form, run: Run, state: Iterate, violations: Violations) -> Choice:
    """The adaptive method: move the plan toward the pseudo-plan, and take the bound that stops it.

    Until there are both a plan and a finite bound on its gap, this is the dual method.
    """
    assert state.plan is not None
    direction = state.pseudo_plan - state.plan
    violated = violations.violated
    beyond = jnp.abs(violations.amounts / take(direction, state.support.variables))
    lengths = jnp.where(violated, jnp.maximum(1 - beyond, 0), 1)
    theta = smallest(lengths)
    optimising = run.phase == OPTIMISE
    blocking = violated & ((lengths <= theta + tolerances().violation) | ~optimising)
    position, needed = best(violations.steepness, blocking)

    # Perturbed estimates can prefer a pseudo-plan that is worse for the true costs. Then the plan waits.
    beta = -total(form.cost * direction)
    moves = optimising & (beta >= 0) & (state.steps < run.last_step)
    plan = jnp.where(moves, state.plan + theta * direction, state.plan)
    good_enough = moves & (run.eps > 0) & ((1 - theta) * beta <= run.eps * run.strictness)
    return position, needed & ~good_enough, plan


DUAL = Method(steepest_edge, keeps_plan=False)
ADAPTIVE = Method(first_blocking, keeps_plan=True)
