"""Activations, from the ledger's events."""

from flexledger.register.activations.tables import ActivationRow
from flexledger.register.ids import public_id
from flexledger.register.market.projection import tell_of
from flexledger.register.market.tables import ResultRow
from flexledger.register.projection import Change, Handlers
from flexledger.register.units import kilo, rfc3339


def activated(change: Change) -> None:
    activation = ActivationRow(
        number=change.event["number"], dispatch=change.event["dispatch"], **change.event["activation"]
    )
    activation.stamp(change.event)
    change.session.add(activation)
    tell_of(
        change,
        change.session.get_one(ResultRow, activation.result),
        "activated",
        activation_id=public_id("activation", activation.number),
        start=rfc3339(activation.start),
        end=rfc3339(activation.end),
        power_kw=str(kilo(activation.power_w)),
    )


HANDLERS: Handlers = {"ResultActivated": activated}
