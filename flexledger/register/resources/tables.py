"""Resources, each with the static light in force, and the perimeters that they lie in."""

from sqlmodel import Field

from flexledger.register.columns import Projected, Recorded, big, key


class ResourceRow(Recorded, table=True):
    __tablename__ = "resource"

    number: int = key()
    pseudonym: str = Field(unique=True)
    gcp_id: str = Field(index=True)
    bsp: int = big(index=True)
    bsp_code: str
    dso: int = big(default=0, index=True)
    dso_code: str = ""
    brp_code: str | None = None
    markets: int = 0
    gcp_type: str = ""
    location: str = ""
    generation_unit_id: str | None = None
    contracted_w: int = big(default=0)
    up_w: int = big(default=0)
    down_w: int = big(default=0)
    voltage_level: str = ""
    technology: str = ""

    validated: bool = False
    perimeter: int = big(default=0, index=True)
    perimeter_id: str = ""
    perimeter_type: str = ""
    colour_up: str = ""
    colour_down: str = ""
    validated_up_w: int = big(default=0)
    validated_down_w: int = big(default=0)
    measurement_treatment: str = ""
    motivation: str | None = None
    free_from: int = big(default=0)

    @property
    def on_ledger(self) -> int:
        return int(self.pseudonym, 16)


class PerimeterRow(Projected, table=True):
    __tablename__ = "perimeter"

    number: int = key()
    dso: int = big()
    perimeter_id: str = Field(default="", index=True)
