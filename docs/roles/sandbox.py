"""Fill a new sandbox node for the pages in this folder, and print each role's token for a shell. All is invented."""

import os
from datetime import datetime, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

from flexledger.client import (
    Client,
    Colour,
    GcpType,
    GroupStatus,
    Market,
    MeasurementTreatment,
    NewGroup,
    NewParty,
    NewResource,
    NewResult,
    NewStaticLight,
    NewSwitch,
    OrderDirection,
    PerimeterType,
    Prequalification,
    Role,
    Service,
    Technology,
    Timings,
    VoltageLevel,
)

URL = os.environ["FLEXLEDGER_URL"]
TSO, DSO, BSP, RIVAL, AUDITOR = "10000010016", "10000020015", "10000040013", "10000050012", "10000060011"
A, B, C, D, E = (f"IT001E0000000{number}" for number in range(1, 6))
SLOT = timedelta(minutes=15)

operator = Client(URL, os.environ["OPERATOR_TOKEN"])
acting_as: dict[str, Client] = {}


def june(day: int, hour: int) -> datetime:
    return datetime(2026, 6, day, hour, tzinfo=ZoneInfo("Europe/Rome"))


def admit(role: Role, name: str, vat: str) -> str:
    token = operator.admit_party(NewParty(role=role, name=name, vat=vat)).token
    acting_as[vat] = Client(URL, token)
    return token


def register(bsp: str, gcp_id: str, kw: int, perimeter: str | None) -> None:
    power = Decimal(kw)
    resource = NewResource(
        bsp_code=bsp,
        dso_code=DSO,
        gcp_id=gcp_id,
        gcp_type=GcpType.MIXED,
        local_market=True,
        global_market=True,
        generation_unit_id=f"UP_{gcp_id}",
        location="058091",
        contracted_power_kw=power,
        flex_up_kw=power,
        flex_down_kw=power,
        voltage_level=VoltageLevel.MT_17_22,
        technology=Technology.BATTERY,
    )
    acting_as[bsp].register_resource(resource)
    if perimeter:
        light = NewStaticLight(
            bsp_code=bsp,
            perimeter_id=perimeter,
            perimeter_type=PerimeterType.GRID_ELEMENTS,
            colour_up=Colour.GREEN,
            colour_down=Colour.GREEN,
            validated_up_kw=power,
            validated_down_kw=power,
            measurement_treatment=MeasurementTreatment.HOURLY,
        )
        acting_as[DSO].set_static_light(gcp_id, light)


def form(bsp: str, name: str, gcp_ids: list[str], *, qualified: bool) -> None:
    is_local = name.startswith("LA")
    timings = Timings(
        activation_s=900, min_delivery_s=900, max_delivery_s=14_400, ramp_start_s=60, ramp_end_s=60, recovery_s=0
    )
    group = NewGroup(
        bsp_code=bsp,
        buyer_code=DSO if is_local else TSO,
        market=Market.LOCAL if is_local else Market.GLOBAL,
        name=name,
        aggregation_perimeter="Roma" if is_local else "DORSALE TIRRENICA RM",
        min_qualified_mw=Decimal("0.01"),
        max_qualified_mw=Decimal(1),
        services=None if is_local else [Service.BALANCING_UP],
        timings=timings if is_local else None,
    )
    group_id = acting_as[bsp].create_group(group).id
    acting_as[bsp].add_members(group_id, gcp_ids)
    if qualified:
        acting_as[group.buyer_code].set_prequalification(group_id, Prequalification(status=GroupStatus.QUALIFIED))


def buy(buyer: str, group_name: str, kw: int, start: datetime) -> str:
    result = NewResult(
        bsp_code=BSP,
        group_name=group_name,
        request_id=f"{start:%d-%H}",
        direction=OrderDirection.UP,
        start=start,
        end=start + 4 * SLOT,
        quantity_kw=Decimal(kw),
        price_eur_mwh=Decimal(250),
    )
    return acting_as[buyer].record_result(result).id


def meter(gcp_id: str, shed_wh: int) -> None:
    """A steady 80 kW from 25 May to 8 June, but less from 18:00 to 19:00 on the last day."""
    slots = (june(9, 0) - number * SLOT for number in range(15 * 96, 0, -1))
    rows = (f"{slot.isoformat()},{20_000 - shed_wh * (june(8, 18) <= slot < june(8, 19))},0" for slot in slots)
    acting_as[DSO].import_readings(gcp_id, "\n".join(["start,import_wh,export_wh", *rows]).encode())


tokens = {
    "TSO": admit(Role.TSO, "Example Transmission", TSO),
    "DSO": admit(Role.DSO, "Example Distribution", DSO),
    "BSP": admit(Role.BSP, "Example Flexibility", BSP),
    "RIVAL": admit(Role.BSP, "Rival Flexibility", RIVAL),
    "AUDITOR": admit(Role.AUDITOR, "Example Audit", AUDITOR),
}
register(BSP, A, 100, "P1")
register(BSP, B, 150, "P1")
register(BSP, C, 300, "P2")
register(BSP, D, 50, None)
register(RIVAL, E, 200, "P2")
form(BSP, "LA1", [A, B], qualified=True)
form(BSP, "GA1", [A, B, C], qualified=True)
form(RIVAL, "LA2", [E], qualified=False)
form(RIVAL, "GA2", [E], qualified=False)
delivered = buy(DSO, "LA1", 80, june(8, 18))

operator.set_clock(june(9, 10))
meter(A, 10_000)
meter(B, 5_000)
acting_as[DSO].settle_result(delivered)
buy(DSO, "LA1", 80, june(10, 18))
buy(TSO, "GA1", 110, june(10, 20))
acting_as[RIVAL].request_switch(NewSwitch(bsp_code=RIVAL, gcp_id=D, start=june(15, 0)))

for client in (operator, *acting_as.values()):
    client.close()
print("export", *(f"{role}_TOKEN={token}" for role, token in tokens.items()))
