"""The demo's problem: a battery that buys and sells at hourly prices."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxsupport.core.checks import as_array
from jaxsupport.lp.problem import LP

POWER = 1.0
CAPACITY = 4.0
EFFICIENCY = 0.95
"""Of charging, and again of discharging."""
RESTING_LEVEL = 2.0
"""The level at the start and at the end of a window."""


def battery_lp(prices: Any) -> LP:
    """Maximise `prices @ (discharge - charge)`, for `prices` of shape `(hours,)` or `(batch, hours)`.

    The variables are each hour's charge, then each hour's discharge, then the level at each hour's end. Row
    `t` balances hour `t`. Only the costs depend on `prices`, which may be traced.
    """
    prices = as_array("prices", prices)
    if prices.ndim not in (1, 2) or prices.shape[-1] == 0:
        raise ValueError(f"prices has shape {prices.shape}; expected (hours,) or (batch, hours)")
    hours = prices.shape[-1]
    xp = np if isinstance(prices, np.ndarray) else jnp
    c = xp.concatenate([-prices, prices, xp.zeros_like(prices)], axis=-1)
    now, before = np.eye(hours), np.eye(hours, k=-1)
    A = np.hstack([-EFFICIENCY * now, now / EFFICIENCY, now - before])
    carried_in = RESTING_LEVEL * now[0]
    lower, upper = np.zeros(3 * hours), np.repeat([POWER, POWER, CAPACITY], hours)
    lower[-1] = upper[-1] = RESTING_LEVEL
    return LP(c, A, carried_in, carried_in, lower, upper, maximize=True)


def windows(prices: Any, hours: int = 24) -> Float[np.ndarray, "windows hours"]:
    """Every run of `hours` consecutive prices."""
    if len(prices) < hours:
        raise ValueError(f"there are {len(prices)} prices; a window needs {hours}")
    return np.lib.stride_tricks.sliding_window_view(np.asarray(prices), hours).copy()


def generated_prices(days: int = 365, seed: int = 0) -> Float[np.ndarray, " hours"]:
    """Made-up hourly prices: two daily peaks, a midday dip that goes negative in summer, and weather."""
    time = np.arange(24 * days)
    hour, summer = time % 24, np.sin(np.pi * time / (24 * 365)) ** 2

    def bump(centre: float, width: float) -> np.ndarray:
        return np.exp(-0.5 * ((hour - centre) / width) ** 2)

    memory = 0.95 ** np.arange(72)
    shocks = np.random.default_rng(seed).normal(scale=0.8, size=time.size + memory.size - 1)
    weather = np.convolve(shocks, memory, mode="valid")
    return np.round(8 + 3 * bump(8, 1.5) + 5 * bump(19, 2) - (1 + 7 * summer) * bump(13, 2.5) + weather, 3)
