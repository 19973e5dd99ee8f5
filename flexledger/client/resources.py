"""Resources, their static lights and plans, and switches of BSP."""

from flexledger.client.connection import Connection
from flexledger.client.listing import Listing
from flexledger.client.wire import Time, fields, path
from flexledger.register.choices import SwitchStatus
from flexledger.register.journal.models import Version
from flexledger.register.parties.models import Suspension
from flexledger.register.plans.models import NewPlan, Plan
from flexledger.register.resources.models import (
    NewResource,
    NewStaticLight,
    NewSwitch,
    NewUnavailability,
    Resource,
    ResourceFilter,
    ResourceUpdate,
    Retirement,
    Switch,
    SwitchDecision,
    Unavailability,
)


class Resources(Connection):
    def register_resource(self, resource: NewResource) -> Resource:
        return self._write(Resource, "POST", "/v1/resources", resource)

    def list_resources(self, wanted: ResourceFilter | None = None) -> Listing[Resource]:
        return self._list(Resource, "/v1/resources", **fields(wanted))

    def get_resource(self, gcp_id: str, *, as_of: Time | None = None) -> Resource:
        return self._get(Resource, path("/v1/resources/{}", gcp_id), as_of=as_of)

    def update_resource(self, gcp_id: str, update: ResourceUpdate) -> Resource:
        """Only the fields named change. A new power, type, voltage, technology or DSO voids the static light."""
        return self._write(Resource, "PATCH", path("/v1/resources/{}", gcp_id), update)

    def set_static_light(self, gcp_id: str, light: NewStaticLight) -> Resource:
        return self._write(Resource, "PATCH", path("/v1/resources/{}/static-traffic-light", gcp_id), light)

    def list_resource_history(self, gcp_id: str) -> Listing[Version[Resource]]:
        return self._list(Version[Resource], path("/v1/resources/{}/history", gcp_id))

    def suspend_resource(self, gcp_id: str, *, reason: str | None = None, suspended: bool = True) -> Resource:
        """Keep a resource out of new results. `suspended=False` lifts that."""
        suspension = Suspension(suspended=suspended, reason=reason)
        return self._write(Resource, "PATCH", path("/v1/resources/{}/suspension", gcp_id), suspension)

    def retire_resource(self, gcp_id: str, *, reason: str | None = None, retired: bool = True) -> Resource:
        """Results already recorded stand. `retired=False` brings it back."""
        retirement = Retirement(retired=retired, reason=reason)
        return self._write(Resource, "PATCH", path("/v1/resources/{}/retirement", gcp_id), retirement)

    def declare_unavailability(self, gcp_id: str, period: NewUnavailability) -> Unavailability:
        return self._write(Unavailability, "POST", path("/v1/resources/{}/unavailabilities", gcp_id), period)

    def list_unavailabilities(self, gcp_id: str) -> Listing[Unavailability]:
        return self._list(Unavailability, path("/v1/resources/{}/unavailabilities", gcp_id))

    def withdraw_unavailability(self, gcp_id: str, unavailability_id: str) -> Unavailability:
        period = path("/v1/resources/{}/unavailabilities/{}", gcp_id, unavailability_id)
        return self._write(Unavailability, "DELETE", period)

    def declare_plan(self, gcp_id: str, plan: NewPlan) -> Plan:
        """Fix what the resource will do if it is not activated, as a baseline for results recorded from now on."""
        return self._write(Plan, "POST", path("/v1/resources/{}/plans", gcp_id), plan)

    def list_plans(self, gcp_id: str, start: Time | None = None, end: Time | None = None) -> Listing[Plan]:
        return self._list(Plan, path("/v1/resources/{}/plans", gcp_id), start=start, end=end)

    def request_switch(self, switch: NewSwitch) -> Switch:
        """Ask for a GCP that another BSP holds."""
        return self._write(Switch, "POST", "/v1/switches", switch)

    def list_switches(self) -> Listing[Switch]:
        return self._list(Switch, "/v1/switches")

    def get_switch(self, switch_id: str) -> Switch:
        return self._get(Switch, path("/v1/switches/{}", switch_id))

    def decide_switch(self, switch_id: str, status: SwitchStatus, *, reason: str | None = None) -> Switch:
        """The DSO confirms or rejects it, or the BSP that asked withdraws it."""
        decision = SwitchDecision(status=status, reason=reason)
        return self._write(Switch, "PATCH", path("/v1/switches/{}", switch_id), decision)
