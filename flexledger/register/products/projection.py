"""Products, from the ledger's events."""

from flexledger.register.ids import public_id
from flexledger.register.journal.writer import News
from flexledger.register.products.tables import ProductRow
from flexledger.register.projection import Change, Handlers


def defined(change: Change) -> None:
    event = change.event
    product_id = public_id("product", event["product"])
    product = ProductRow(
        number=event["product"],
        buyer=event.by,
        name=change.document.get("name", product_id),
        description=change.document.get("description"),
        terms=event["product_terms"],
        baseline=change.document.get("baseline"),
        **event["needs"],
    )
    product.stamp(event)
    change.session.add(product)
    change.tell(News("product.defined", product_id, [event.by], {"product_id": product_id, "name": product.name}))


HANDLERS: Handlers = {"ProductDefined": defined}
