"""A plan's document. The node and the verifier read it alike."""

from collections.abc import Mapping
from typing import Any

from flexledger.ledger.contracts import Event
from flexledger.register.calendar import SLOT_S

MAX_SLOTS = 676
MAX_WH = 10**9


def planned_wh(event: Event, document: Mapping[str, Any]) -> list[int] | None:
    """None unless the document has a whole number of Wh for each slot of the PlanDeclared event."""
    values = document.get("net_wh")
    if not isinstance(values, list) or len(values) * SLOT_S != event["end"] - event["start"]:
        return None
    return values if all(type(wh) is int and abs(wh) <= MAX_WH for wh in values) else None
