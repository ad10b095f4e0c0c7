"""Deciding which intermediate values a kernel keeps in memory.

XLA's CPU backend copies a cheap expression into each of its users. That can redo a vector's work for every
entry of a matrix, and forces a copy of an array whose update reads one of its own rows. It drops
`optimization_barrier` too early to help, but does not look into a call that it may not inline. This module
puts such calls where they pay, so that no method has to.
"""

import collections
import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import JaxprEqn, Var

from jaxsupport.xla.flatten import CONTROL_FLOW, variables

# A barrier costs a pass through memory. These are the operations that it must save, found by trial.
_BROADCAST_SCALAR = 4
_GATHERED_VECTOR = 2
_REPEATED_SCALAR = 24
_REPEATED_VECTOR = 16

_ALWAYS_STORED = CONTROL_FLOW | {"dot_general", "dynamic_update_slice", "argmax", "argmin"}
_VIEWS = {"broadcast_in_dim", "reshape", "squeeze", "slice", "split", "unstack", "copy", "stop_gradient"}
_LOOK_UPS = {"gather", "dynamic_slice"}
_JOINS = {"concatenate", "stack", "pad", "dot_general"}


class _Expression(NamedTuple):
    """What XLA would copy into a user: so many operations, some of which may read at a computed index."""

    operations: int = 0
    looks_up: bool = False
    constant: bool = False


def with_barriers(operations: list[JaxprEqn], results: Sequence[Any]) -> list[JaxprEqn]:
    """`operations` with a barrier after each value that is worth storing."""
    users: dict[Var, list[JaxprEqn]] = collections.defaultdict(list)
    for eqn in operations:
        for operand in variables(eqn.invars):
            users[operand].append(eqn)
    returned = set(variables(results))

    def readers(value: Var) -> Iterator[JaxprEqn | None]:
        """The operations that read `value` or a view of it; None for each that needs it in memory anyway."""
        yield from [None] * (value in returned)
        for user in users[value]:
            if user.primitive.name in _VIEWS and _size(user.outvars[0]) == _size(value):
                yield from readers(user.outvars[0])
            else:
                yield None if user.primitive.name in CONTROL_FLOW else user

    expressions: dict[Var, _Expression] = collections.defaultdict(_Expression)
    placed = []
    for eqn in operations:
        name, value = eqn.primitive.name, eqn.outvars[0]
        expression = _expression(name, [expressions[operand] for operand in variables(eqn.invars)])
        computed = expression.operations and len(eqn.outvars) == 1 and name not in _VIEWS
        if computed and (name == "transpose" or _pays(value, expression, list(readers(value)))):
            placed += _behind_barrier(eqn)
        else:
            placed.append(eqn)
            expressions.update(dict.fromkeys(eqn.outvars, expression))
    return placed


def _expression(name: str, operands: list[_Expression]) -> _Expression:
    if name in _ALWAYS_STORED or name.startswith("reduce"):
        return _Expression()
    if all(operand.constant for operand in operands):
        return _Expression(constant=True)
    return _Expression(
        (name not in _VIEWS) + sum(operand.operations for operand in operands),
        name in _LOOK_UPS or any(operand.looks_up for operand in operands),
    )


def _pays(value: Any, expression: _Expression, readers: list[JaxprEqn | None]) -> bool:
    fused, scalar = [reader for reader in readers if reader is not None], _size(value) == 1
    widened = any(_size(r.outvars[0]) > _size(value) and r.primitive.name not in _JOINS for r in fused)
    gathered = any(r.primitive.name == "gather" and _size(r.outvars[0]) > 1 for r in fused)
    copies = len(fused) - (len(fused) == len(readers))
    # Two copies of an expression may be rounded differently, and then a search for its own minimum fails.
    matched = copies > 0 and any(r.primitive.name == "eq" and len(variables(r.invars)) == 2 for r in fused)
    return (
        (matched and jnp.issubdtype(value.aval.dtype, jnp.floating))
        or (widened and (not scalar or expression.looks_up or expression.operations >= _BROADCAST_SCALAR))
        or (gathered and expression.operations >= _GATHERED_VECTOR)
        or copies * expression.operations >= (_REPEATED_SCALAR if scalar else _REPEATED_VECTOR)
    )


def _size(value: Any) -> float:
    return math.inf if jax.export.is_symbolic_dim(value.aval.size) else value.aval.size


def _behind_barrier(eqn: JaxprEqn) -> list[JaxprEqn]:
    aval: Any = eqn.outvars[0].aval
    computed, passed = Var(aval), Var(aval)
    call, tag = _barrier(jax.ShapeDtypeStruct(aval.shape, aval.dtype, weak_type=aval.weak_type))
    return [
        eqn.replace(outvars=[computed]),
        call.replace(invars=[computed], outvars=[passed]),
        tag.replace(invars=[passed], outvars=eqn.outvars),
    ]


@functools.lru_cache(maxsize=1024)
def _barrier(shape: jax.ShapeDtypeStruct) -> list[JaxprEqn]:
    # Tagging a value tags the operation that made it, which here is the call.
    return jax.make_jaxpr(lambda x: set_xla_metadata(jax.jit(jnp.copy)(x), inlineable="false"))(shape).eqns
