"""Reading JSON from outside: numbers stay exact, and what is ambiguous or too deep is refused."""

import json
import re
from decimal import Decimal
from itertools import accumulate
from typing import Any

MAX_DEPTH = 32
STRING = re.compile(r'"[^"\\]*+(?:\\.[^"\\]*+)*+"?', re.DOTALL)
NOT_BRACKET = re.compile(r"[^\[\]{}]+")


def loads(data: bytes) -> Any:
    """Raises ValueError with the cause."""
    try:
        text = data.decode(json.detect_encoding(data))
    except UnicodeDecodeError:
        raise ValueError("it is not UTF-8") from None
    _check_depth(text)
    try:
        return json.loads(text, parse_float=Decimal, parse_constant=Decimal, object_pairs_hook=_without_repeats)
    except ArithmeticError:
        raise ValueError("a number is out of range") from None


def _check_depth(text: str) -> None:
    # Before parsing: py-evm raises the recursion limit so far that deep nesting would overflow the stack.
    if text.count("[") + text.count("{") > MAX_DEPTH:
        brackets = NOT_BRACKET.sub("", STRING.sub("", text))
        if any(depth > MAX_DEPTH for depth in accumulate(1 if bracket in "[{" else -1 for bracket in brackets)):
            raise ValueError(f"it is nested deeper than the limit of {MAX_DEPTH}")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) < len(pairs):
        raise ValueError("an object has the same member twice")
    return members
