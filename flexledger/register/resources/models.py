"""Requests and answers about resources and their static lights."""

from typing import Annotated

from pydantic import BaseModel, Field, StringConstraints

from flexledger.register.choices import Colour, GcpType, MeasurementTreatment, PerimeterType, Technology, VoltageLevel
from flexledger.register.values import (
    Figure,
    GcpId,
    Label,
    LedgerRef,
    MagnitudeKw,
    PartyCode,
    Remark,
    Request,
    ResourceKw,
)

Municipality = Annotated[
    str,
    StringConstraints(strip_whitespace=True, pattern=r"^[0-9]{6}$"),
    Field(description="An ISTAT municipality code: six digits, as text."),
]
BrpCode = Annotated[PartyCode, Field(description="The balance responsible party, for its share of settlements.")]


class NewResource(Request):
    bsp_code: PartyCode
    gcp_id: GcpId
    gcp_type: GcpType
    local_market: bool
    global_market: bool
    location: Municipality
    generation_unit_id: Label | None = None
    contracted_power_kw: ResourceKw
    flex_up_kw: ResourceKw
    flex_down_kw: MagnitudeKw
    voltage_level: VoltageLevel
    technology: Technology
    dso_code: PartyCode
    brp_code: BrpCode | None = None


class ResourceUpdate(Request):
    """Only the fields named change."""

    bsp_code: PartyCode | None = None
    gcp_id: GcpId | None = None
    gcp_type: GcpType | None = None
    local_market: bool | None = None
    global_market: bool | None = None
    location: Municipality | None = None
    generation_unit_id: Label | None = None
    contracted_power_kw: ResourceKw | None = None
    flex_up_kw: ResourceKw | None = None
    flex_down_kw: MagnitudeKw | None = None
    voltage_level: VoltageLevel | None = None
    technology: Technology | None = None
    dso_code: PartyCode | None = None
    brp_code: BrpCode | None = None


class NewStaticLight(Request):
    bsp_code: PartyCode
    perimeter_id: Label
    perimeter_type: PerimeterType
    colour_up: Colour
    colour_down: Colour
    validated_up_kw: ResourceKw
    validated_down_kw: MagnitudeKw
    motivation: Remark | None = None
    measurement_treatment: MeasurementTreatment


class StaticLight(BaseModel):
    bsp_code: str
    perimeter_id: str
    perimeter_type: PerimeterType
    colour_up: Colour
    colour_down: Colour
    validated_up_kw: Figure
    validated_down_kw: Figure
    motivation: str | None
    measurement_treatment: MeasurementTreatment


class Resource(BaseModel):
    id: str
    bsp_code: str
    gcp_id: str
    gcp_type: GcpType
    local_market: bool
    global_market: bool
    location: str
    generation_unit_id: str | None
    contracted_power_kw: Figure
    flex_up_kw: Figure
    flex_down_kw: Figure
    voltage_level: VoltageLevel
    technology: Technology
    dso_code: str
    brp_code: str | None
    static_traffic_light: StaticLight | None
    ledger: LedgerRef
