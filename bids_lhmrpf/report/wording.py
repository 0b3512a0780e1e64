"""Numbers and lists as the reports write them."""

from collections.abc import Iterable

MISSING = "n/a"


def number(value: float | None, digits: int = 3) -> str:
    """To so many significant digits, but never with an exponent for a large value."""
    if value is None:
        return MISSING
    return f"{value:,.0f}" if abs(value) >= 10**digits - 0.5 else f"{value:.{digits}g}"


def fixed(value: float | None, decimals: int = 0) -> str:
    return MISSING if value is None else f"{value:,.{decimals}f}"


def percent(share: float | None) -> str:
    """Nothing is rounded to 0% or to 100%."""
    if share is None:
        return MISSING
    if 0 < share < 0.0005 or 0.9995 <= share < 1:
        return "<0.1%" if share < 0.5 else ">99.9%"
    return f"{100 * share:.1f}".removesuffix(".0") + "%"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def series(words: Iterable[str]) -> str:
    """Such as "a, b and c"."""
    *first, last = words
    return f"{', '.join(first)} and {last}" if first else last


def span(values: Iterable[float], digits: int = 3) -> str:
    """Such as "1.2 to 1.5", or the one value that they share."""
    ordered = sorted(values)
    return " to ".join(dict.fromkeys(number(value, digits) for value in (ordered[0], ordered[-1])))


def unit(name: str) -> str:
    return name.replace("^3", "³").replace("^2", "²")


def effect_units(name: str | None) -> str:
    return name.replace("percent", "%") if name else "the input's units"
