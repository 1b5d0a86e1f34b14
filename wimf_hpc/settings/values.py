"""Parsers for the kinds of value that several groups of settings take."""

import math
from collections.abc import Callable, Iterable
from typing import Any


def number(value: Any) -> float:
    try:
        result = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError):
        result = math.nan
    if not math.isfinite(result):
        raise ValueError("give a finite number")
    return result


def positive(value: Any) -> float:
    if number(value) <= 0:
        raise ValueError("give a number above 0")
    return float(value)


def between(low: float, high: float) -> Callable[[Any], float]:
    def parse(value: Any) -> float:
        if not low <= number(value) <= high:
            raise ValueError(f"give a number from {low:g} to {high:g}")
        return float(value)

    return parse


def whole(low: int, high: float = math.inf) -> Callable[[Any], int]:
    def parse(value: Any) -> int:
        if not (number(value).is_integer() and low <= float(value) <= high):
            span = f"of at least {low}" if high == math.inf else f"from {low} to {high:g}"
            raise ValueError(f"give a whole number {span}")
        return int(float(value))

    return parse


def switch(value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError("give true or false")
    return value


def text(value: Any) -> str:
    if not isinstance(value, str) or not value:
        raise ValueError("give some text")
    return value


def one_of(*choices: str) -> Callable[[Any], str]:
    def parse(value: Any) -> str:
        if not isinstance(value, str) or value not in choices:
            raise ValueError(f"choose one of {', '.join(choices)}")
        return value

    return parse


def several(parse_item: Callable[[Any], Any]) -> Callable[[Any], tuple[Any, ...]]:
    """A list, comma-separated text or a lone value."""

    def parse(value: Any) -> tuple[Any, ...]:
        if isinstance(value, str):
            value = [item.strip() for item in value.split(",") if item.strip()]
        return tuple(map(parse_item, value if isinstance(value, Iterable) else [value]))

    return parse
