"""Small tests of a sender's values. `type(...) is int` throughout: True and 1.0 both equal 1."""

import re
import reprlib
from decimal import Decimal

MAX_INTEGER = 2**53 - 1
MAX_TIME = 2**33

_DIGEST = re.compile(r"[0-9a-f]{64}")


def is_integer(value: object, low: int, high: int) -> bool:
    return type(value) is int and low <= value <= high


def is_text(value: object, longest: int) -> bool:
    return isinstance(value, str) and len(value) <= longest and value.isprintable()


def is_digest(value: object) -> bool:
    return isinstance(value, str) and _DIGEST.fullmatch(value) is not None


def shown(value: object) -> str:
    """A sender's value, short and escaped, for an error."""
    return f"{value!s:.30}" if isinstance(value, Decimal) else reprlib.repr(value)
