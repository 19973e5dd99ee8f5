"""Groups, and the products that they qualify for."""

from flexledger.client.connection import Connection
from flexledger.client.listing import Listing
from flexledger.client.wire import Time, fields, path
from flexledger.register.groups.models import Group, GroupFilter, GroupUpdate, Members, NewGroup, Prequalification
from flexledger.register.journal.models import Version
from flexledger.register.products.models import NewProduct, Product


class Groups(Connection):
    def create_group(self, group: NewGroup) -> Group:
        """Form a group, which also requests its qualification."""
        return self._write(Group, "POST", "/v1/groups", group)

    def list_groups(self, wanted: GroupFilter | None = None) -> Listing[Group]:
        return self._list(Group, "/v1/groups", **fields(wanted))

    def get_group(self, group_id: str, *, as_of: Time | None = None) -> Group:
        return self._get(Group, path("/v1/groups/{}", group_id), as_of=as_of)

    def update_group(self, group_id: str, update: GroupUpdate) -> Group:
        """Only the fields named change. New powers, timings or services must be qualified again."""
        return self._write(Group, "PATCH", path("/v1/groups/{}", group_id), update)

    def add_members(self, group_id: str, gcp_ids: list[str]) -> Group:
        """All of them, or none."""
        return self._write(Group, "POST", path("/v1/groups/{}/members", group_id), Members(gcp_ids=gcp_ids))

    def remove_member(self, group_id: str, gcp_id: str) -> Group:
        return self._write(Group, "DELETE", path("/v1/groups/{}/members/{}", group_id, gcp_id))

    def set_prequalification(self, group_id: str, decision: Prequalification) -> Group:
        return self._write(Group, "PATCH", path("/v1/groups/{}/prequalification", group_id), decision)

    def list_group_history(self, group_id: str) -> Listing[Version[Group]]:
        return self._list(Version[Group], path("/v1/groups/{}/history", group_id))

    def define_product(self, product: NewProduct) -> Product:
        return self._write(Product, "POST", "/v1/products", product)

    def list_products(self, *, buyer_code: str | None = None) -> Listing[Product]:
        return self._list(Product, "/v1/products", buyer_code=buyer_code)

    def get_product(self, product_id: str) -> Product:
        return self._get(Product, path("/v1/products/{}", product_id))
