"""Scalar functions that generated code calls, and that Numba lacks, cannot cache or vectorise."""

import math

import numpy as np
from numba.extending import register_jitable

_inlined = register_jitable(forceinline=True, fastmath={"contract"}, error_model="numpy")
_SMALLEST_NORMAL = 2.0**-1022
_BITS_OF_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
_LOG_TWO_HEAD = 0.693359375  # so few bits that its multiples are exact
_LOG_TWO_TAIL = -2.1219444005469058e-4
_PI_TAIL = 1.2246467991473532e-16
_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(10, -1, -1))
_COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in range(10, -1, -1))
# In two halves, since the compiler unrolls, and so can vectorise, only a short loop.
_ARC_TANGENT_EVEN = tuple(1 / (4 * n + 1) for n in range(9, -1, -1))
_ARC_TANGENT_ODD = tuple(1 / (4 * n + 3) for n in range(9, -1, -1))


@_inlined
def log(x: float) -> float:
    """Take a logarithm without a call to the C library, which would keep a loop from vectorising.

    With x = 2^k m and m near 1, log m is 2 atanh(s) for s = (m - 1) / (m + 1). Eleven terms of
    that series reach rounding error.
    """
    is_tiny = x < _SMALLEST_NORMAL
    bits = np.float64(x * 2.0**54 if is_tiny else x).view(np.int64)
    k = (bits - _BITS_OF_ROOT_HALF) >> 52
    m = np.int64(bits - (k << 52)).view(np.float64)
    s = (m - 1) / (m + 1)
    t = s * s
    tail = 1 / 13 + t * (1 / 15 + t * (1 / 17 + t * (1 / 19 + t * (1 / 21))))
    series = 1 + t * (1 / 3 + t * (1 / 5 + t * (1 / 7 + t * (1 / 9 + t * (1 / 11 + t * tail)))))
    result = (np.float64(np.int32(k)) - 54.0 * is_tiny) * math.log(2) + 2 * s * series
    special = -math.inf if x == 0 else x if x > 0 else math.nan
    return result if (x > 0) & (x < math.inf) else special  # type: ignore[return-value]


@_inlined
def log1p(x: float) -> float:
    """Compute log(1 + x), putting back what rounding the sum took away."""
    total = 1 + x
    lost = (x - (total - 1)) / total
    return log(total) + (lost if abs(lost) < 1 else 0.0)


@_inlined
def exp(x: float) -> float:
    """Raise e to a power, in a way that vectorises: 2^k times a Taylor series of the remainder."""
    bounded = x if abs(x) < 750.0 else 750.0 if x > 0 else -750.0
    k = np.floor(bounded * (1 / math.log(2)) + 0.5)
    r = (bounded - k * _LOG_TWO_HEAD) - k * _LOG_TWO_TAIL
    s = r * r
    odd = 1 / 5040 + s * (1 / 362880 + s * (1 / 39916800 + s * (1 / 6227020800)))
    even = 1 / 720 + s * (1 / 40320 + s * (1 / 3628800 + s * (1 / 479001600)))
    tail = (1 / 2 + r * (1 / 6)) + s * ((1 / 24 + r * (1 / 120)) + s * (even + r * odd))
    # Two factors, so that the result can overflow or be subnormal though neither of them is.
    power = np.int64(np.int32(k))
    first = np.int64(((power >> 1) + 1023) << 52).view(np.float64)
    second = np.int64((power - (power >> 1) + 1023) << 52).view(np.float64)
    return (1 + (r + s * tail)) * first * second if x == x else x  # type: ignore[return-value]


@_inlined
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    total = 0.0
    for i in range(len(coefficients)):
        total = total * x + coefficients[i]
    return total


@_inlined
def _half_turns(x: float) -> tuple[float, float]:
    """Take whole multiples of pi from an angle, and give the sign that they put on its cosine."""
    turns = np.floor(x * (1 / math.pi) + 0.5)
    rest = (x - turns * math.pi) - turns * _PI_TAIL
    return 2.0 if rest > 2 else -2.0 if rest < -2 else rest, 1 - 2 * turns + 4 * np.floor(turns / 2)


@_inlined
def sin(x: float) -> float:
    """Take a sine in a way that vectorises. Its error grows with the angle."""
    rest, sign = _half_turns(x)
    return sign * rest * _polynomial(_SINE, rest * rest)


@_inlined
def cos(x: float) -> float:
    """Take a cosine likewise."""
    rest, sign = _half_turns(x)
    return sign * _polynomial(_COSINE, rest * rest)


@_inlined
def arctan2(y: float, x: float) -> float:
    """Give the angle of a point from the nearest multiple of pi/4, in a way that vectorises."""
    is_steep = abs(y) > abs(x)
    short, long = (abs(x), abs(y)) if is_steep else (abs(y), abs(x))
    is_diagonal = short > (math.sqrt(2) - 1) * long
    rise, run = (short - long, short + long) if is_diagonal else (short, long + _SMALLEST_NORMAL)
    slope = rise / run
    square = slope * slope
    even = _polynomial(_ARC_TANGENT_EVEN, square * square)
    odd = _polynomial(_ARC_TANGENT_ODD, square * square)
    angle = slope * (even - square * odd) + (math.pi / 4 if is_diagonal else 0.0)
    angle = math.pi / 2 - angle if is_steep else angle
    angle = math.pi - angle if x < 0 else angle
    return -angle if y < 0 else angle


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
