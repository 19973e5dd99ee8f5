"""How the market did in a period."""

from flexledger.api.dependencies import Caller, Node, Window
from flexledger.api.routes import READER
from flexledger.api.routing import new_router
from flexledger.register.indicators.models import Indicators

router = new_router("/v1/indicators", "indicators")


@router.get("", openapi_extra=READER)
def get_indicators(window: Window, caller: Caller, node: Node) -> Indicators:
    """Prequalification, participants, volumes, cost, tracking error and response time, over what the caller sees."""
    return node.reporting.indicators(caller, *window)
