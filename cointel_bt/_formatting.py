"""Numbers and lists as people read them, the same in the terminal and on the page."""

import math
from collections.abc import Iterable


def percent(fraction: float, *, signed: bool = False) -> str:
    """``12.3%``, with more decimals for the tiny and fewer for the huge."""
    size = abs(fraction)
    if size >= 1e4:
        return f"{1 + fraction:.0e}×"
    decimals = 0 if size >= 10 else 2 if 0 < size < 0.001 else 1
    return f"{fraction:{'+' if signed and fraction else ''}z,.{decimals}%}"


def money(amount: float, *, signed: bool = False) -> str:
    """``12,345``, or ``1.23M`` from a million on."""
    sign = "+" if signed and amount else ""
    for unit, letter in ((1e12, "T"), (1e9, "B"), (1e6, "M")):
        if unit <= abs(amount) < 1e15:
            return f"{amount / unit:{sign}.2f}{letter}"
    if abs(amount) >= 1e15:
        return f"{amount:{sign}.2g}"
    return f"{amount + 0.0:{sign},.{2 if 0 < abs(amount) < 10 else 0}f}"


def number(value: float, decimals: int = 2) -> str:
    """Fixed decimals, dropped from a hundred on."""
    return f"{value:z,.{decimals if abs(value) < 100 else 0}f}"


def probability(p_value: float) -> str:
    """``0.43``, ``0.012`` or ``<0.001``."""
    if p_value < 0.001:
        return "<0.001"
    # Rounded up, so that 0.0505 does not pass for 0.05.
    return (
        f"{math.ceil(round(p_value * 1000, 6)) / 1000:.3f}" if p_value < 0.1 else f"{p_value:.2f}"
    )


def listed(names: Iterable[str]) -> str:
    """``a, b and c``."""
    *most, last = names
    return f"{', '.join(most)} and {last}" if most else last


def counted(count: int, one: str, many: str = "") -> str:
    """``1 bar`` or ``2,000 bars``."""
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def or_dash(value: float, form: str = ".4g") -> str:
    """A number, or a dash where there is none."""
    return format(value, form) if math.isfinite(value) else "-"


def chance(p: float) -> str:
    """A p-value or q-value, to two significant digits."""
    return or_dash(p, ".1e" if p < 1e-3 else "#.2g")


def length(bars: float) -> str:
    """A number of bars, with a decimal only where it is small."""
    return or_dash(bars, ".1f" if bars < 10 else ",.0f")


def with_error(mean: float, error: float, signed: bool = False) -> str:
    """``12.3% ± 0.4``."""
    return f"{percent(mean, signed=signed)} ± {percent(error).removesuffix('%')}"


def spelled(settings: dict[str, object]) -> str:
    """``name=value, name=value``."""
    return ", ".join(
        f"{name}={value:g}" if isinstance(value, float) else f"{name}={value}"
        for name, value in settings.items()
    )
