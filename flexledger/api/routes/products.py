"""Products."""

from flexledger.api.dependencies import Caller, Node, Paging
from flexledger.api.routes import BUYER, READER
from flexledger.api.routing import new_router
from flexledger.register.products.models import NewProduct, Product
from flexledger.register.values import Page, PartyCode

router = new_router("/v1/products", "products")


@router.post("", status_code=201, openapi_extra=BUYER)
def define_product(product: NewProduct, caller: Caller, node: Node) -> Product:
    """Define a product. It never changes; qualifications and results name it by `name`."""
    return node.products.define(caller, product)


@router.get("", openapi_extra=READER)
def list_products(paging: Paging, caller: Caller, node: Node, buyer_code: PartyCode | None = None) -> Page[Product]:
    """The products that buyers have defined. Each also has the default, `congestion`."""
    return node.products.search(caller, buyer_code, paging)


@router.get("/{product_id}", openapi_extra=READER)
def get_product(product_id: str, caller: Caller, node: Node) -> Product:
    """A product."""
    return node.products.get(caller, product_id)
