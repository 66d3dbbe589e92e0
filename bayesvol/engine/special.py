"""Scalar functions that generated code calls, and that Numba lacks or cannot cache."""

import math

from numba.extending import register_jitable


@register_jitable
def softplus(x: float) -> float:
    """Compute log(1 + exp(x)) without overflow."""
    return max(x, 0.0) + math.log1p(math.exp(-abs(x)))


@register_jitable
def log1mexp(x: float) -> float:
    """Compute log(1 - exp(x)) for negative x."""
    return math.log(-math.expm1(x)) if x > -1.0 else math.log1p(-math.exp(x))


@register_jitable
def erfcx(x: float) -> float:
    """Compute exp(x^2) erfc(x), by its asymptotic series where the product would overflow."""
    if x < 25.0:
        return math.exp(x * x) * math.erfc(x)
    t = 0.5 / (x * x)
    return (1 - t * (1 - 3 * t * (1 - 5 * t * (1 - 7 * t)))) / (x * math.sqrt(math.pi))


@register_jitable
def digamma(x: float) -> float:
    """Differentiate the log gamma function at a positive x."""
    if not x > 0.0:
        return math.nan
    shift = 0.0
    while x < 15.0:
        shift += 1.0 / x
        x += 1.0
    t = 1.0 / (x * x)
    series = t * (1 / 12 - t * (1 / 120 - t * (1 / 252 - t * (1 / 240 - t / 132))))
    return math.log(x) - 0.5 / x - series - shift
