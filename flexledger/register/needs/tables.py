"""Needs, and the offers made for them."""

from sqlalchemy import Index

from flexledger.register.columns import Recorded, big, json, key


class NeedRow(Recorded, table=True):
    __tablename__ = "need"
    __table_args__ = (Index("ix_need_status_gate", "status", "gate"),)

    number: int = key()
    dso: int = big(index=True)
    direction: str
    start: int = big()
    end: int = big()
    quantity_w: int = big()
    least_w: int = big()
    max_price_cents_mwh: int = big()
    availability_cents_mw_h: int = big()
    product: str
    gate: int = big()
    pricing: str
    # These three lists go together.
    perimeter_ids: list[str] = json()
    perimeters: list[int] = json()
    caps_w: list[int] = json()
    # Stays `open` past the gate, which no event marks.
    status: str
    cancellation_reason: str | None = None
    unmet_w: int | None = big(default=None)


class OfferRow(Recorded, table=True):
    __tablename__ = "offer"
    __table_args__ = (Index("ix_offer_need_status", "need", "status"), Index("ix_offer_bsp_need", "bsp", "need"))

    number: int = key()
    need: int = big()
    bsp: int = big()
    arrival: int = big(default=0)
    commitment: bytes = b""
    status: str
    # Zero until the offer is revealed: no sealed figure is ever in the read model.
    group: int = big(default=0)
    quantity_w: int = big(default=0)
    price_cents_mwh: int = big(default=0)
    # None until it is weighed; then the contracts' reason why its group could take no result, or empty.
    obstacle: str | None = None
    result: int | None = big(default=None)
