"""Orders to a device: setpoints from its BSP and configuration updates from its DSO.

An order is a compact ES256 JWS by the party's order key, whose `kid` is the party's id. Its id, which an `Ack` names,
is `jws.parse(compact).id`. A device calls `verify_order` on every text that it is handed, in the order handed.
"""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from flexledger.devices.checks import MAX_INTEGER, MAX_TIME, is_integer, is_text, shown
from flexledger.devices.jws import Jws, JwsError, parse, sign
from flexledger.devices.keys import Signer, load_public_key
from flexledger.devices.parts import SAMPLE_STEPS_S

VERSION = 1

Cause = Literal["malformed", "issuer", "ledger", "gcp", "device", "replay", "expired"]


class OrderError(ValueError):
    """An order is refused. `order_id` is None when the text is not even a JWS.

    Orders are delivered at least once, so the cause `replay` is everyday traffic: answer it with no Ack, as the first
    answer is on its way. Answer any other with an Ack of status `rejected`, once for each `order_id`.
    """

    def __init__(self, cause: Cause, detail: str, order_id: str | None = None) -> None:
        super().__init__(cause, detail, order_id)
        self.cause = cause
        self.detail = detail
        self.order_id = order_id

    def __str__(self) -> str:
        return f"{self.cause}: {self.detail}"


@dataclass(frozen=True, slots=True)
class Issuer:
    """A party's id and its order key as PEM: `Issuer(**device["dso_key"])`, from the answer to an enrolment."""

    party_id: str
    public_key: str


@dataclass(frozen=True, slots=True)
class Trust:
    """What a device pins. Without a key, it takes no order of that kind."""

    ledger_id: str
    gcp_id: str
    device_id: str
    dso: Issuer | None
    bsp: Issuer | None


@dataclass(frozen=True, slots=True)
class _Order:
    jws: Jws
    ledger: str
    gcp_id: str
    issued_at_ms: int
    expires_at: int
    """From this second on, a device no longer takes it."""

    @property
    def id(self) -> str:
        return self.jws.id


@dataclass(frozen=True, slots=True)
class Setpoint(_Order):
    """Move `power_w` from the baseline during [start, end). Up is more injection or less withdrawal.

    Zero releases the site. `serial` rises by one with each setpoint of the GCP, whoever its BSP is.
    """

    serial: int
    result_id: str
    start: int
    end: int
    direction: Literal["up", "down"]
    power_w: int


@dataclass(frozen=True, slots=True)
class Configuration(_Order):
    """Change the settings named, all or none, and keep the others. `version` rises by one for each device.

    `settings` has one or more of SETTINGS. `bsp_key` is `{"party_id", "public_key"}`, to pin instead of the old BSP's.
    """

    device_id: str
    version: int
    settings: Mapping[str, Any]


Rule = tuple[Callable[[Any], bool], str]


def _between(low: int, high: int) -> Rule:
    return lambda value: is_integer(value, low, high), f"an integer from {low} to {high}"


def _is_name(value: Any) -> bool:
    return isinstance(value, str) and re.fullmatch(r"[a-z0-9][a-z0-9_-]{0,39}", value) is not None


def _is_issuer(value: Any) -> bool:
    if not (isinstance(value, dict) and value.keys() == {"party_id", "public_key"}):
        return False
    try:
        return (
            isinstance(pem := value["public_key"], str) and bool(load_public_key(pem)) and _is_name(value["party_id"])
        )
    except ValueError:
        return False


SETTINGS: Mapping[str, Rule] = {
    "sample_step_s": (lambda value: type(value) is int and value in (0, *SAMPLE_STEPS_S), "0 or a divisor of 900"),
    "send_interval_s": _between(1, 900),
    "health_interval_s": _between(10, 86_400),
    "meter_poll_s": _between(1, 300),
    "meter_unit_id": _between(0, 255),
    "meter_map": (_is_name, "the name of a register map that the device has"),
    "bsp_key": (_is_issuer, "an object with party_id and a P-256 public_key as PEM"),
}
"""All that a DSO can change: the seconds between samples (0 for none), between frames of samples, between reports of
health and between reads of the meter; a Modbus meter's address and register map; and the BSP's key."""

_TEXT: Rule = lambda value: is_text(value, 100) and value != "", "a short text"
_TIME = _between(0, MAX_TIME)
_COMMON = {"ledger": _TEXT, "gcp_id": _TEXT, "issued_at_ms": _between(0, MAX_TIME * 1_000), "expires_at": _TIME}
_MEMBERS: Mapping[str, Mapping[str, Rule]] = {
    "setpoint": {
        **_COMMON,
        "serial": _between(1, MAX_INTEGER),
        "result_id": _TEXT,
        "start": _TIME,
        "end": _TIME,
        "direction": (lambda value: value in ("up", "down"), "up or down"),
        "power_w": _between(0, 2**32 - 1),
    },
    "configuration": {
        **_COMMON,
        "device_id": _TEXT,
        "version": _between(1, MAX_INTEGER),
        "settings": (lambda value: isinstance(value, dict), "an object"),
    },
}


def sign_order(kind: Literal["setpoint", "configuration"], signer: Signer, party_id: str, **members: Any) -> str:
    """The compact form. `members` are the fields of Setpoint or Configuration, without `jws`."""
    compact = sign({"v": VERSION, "type": kind, **members}, party_id, signer)
    parse_order(compact)
    return compact


def parse_order(compact: str) -> Setpoint | Configuration:
    """Read an order without checking its signature. Whatever the input, the only error is OrderError."""
    try:
        jws = parse(compact)
    except JwsError as error:
        raise OrderError("malformed", str(error)) from None
    members = dict(jws.payload)
    version, kind = members.pop("v", None), members.pop("type", None)
    if not is_integer(version, VERSION, VERSION) or kind not in ("setpoint", "configuration"):
        raise OrderError("malformed", f"an order has v {VERSION} and the type setpoint or configuration", jws.id)
    if members.keys() != _MEMBERS[kind].keys():
        raise OrderError("malformed", f"a {kind} has exactly v, type, {', '.join(_MEMBERS[kind])}", jws.id)
    detail = _fault(members, _MEMBERS[kind])
    if not detail and kind == "configuration":
        detail = fault_in_settings(members["settings"])
    elif not detail and members["end"] <= members["start"]:
        detail = "end must be later than start"
    if detail:
        raise OrderError("malformed", detail, jws.id)
    return Setpoint(jws, **members) if kind == "setpoint" else Configuration(jws, **members)


def verify_order(compact: str, trust: Trust, now: int, last_serial: int, last_version: int) -> Setpoint | Configuration:
    """The order, if the device must take it; else OrderError with the cause.

    `last_serial` and `last_version` are the highest that this function has returned, or 0. The device puts the new one
    on disk before it acts, also for a configuration that it then rolls back.
    """
    order = parse_order(compact)
    role, issuer = ("BSP", trust.bsp) if isinstance(order, Setpoint) else ("DSO", trust.dso)
    if issuer is None or order.jws.kid != issuer.party_id:
        raise OrderError("issuer", f"{shown(order.jws.kid)} is not the pinned {role}", order.id)
    try:
        order.jws.verify(load_public_key(issuer.public_key))
    except JwsError:
        raise OrderError("issuer", f"the signature was not made by the pinned key of the {role}", order.id) from None
    if order.ledger != trust.ledger_id:
        raise OrderError("ledger", f"the order is for another ledger, {shown(order.ledger)}", order.id)
    if order.gcp_id.upper() != trust.gcp_id.upper():
        raise OrderError("gcp", "the order is for another GCP", order.id)
    if isinstance(order, Configuration) and order.device_id != trust.device_id:
        raise OrderError("device", f"the order is for another device, {shown(order.device_id)}", order.id)
    number, last = (order.serial, last_serial) if isinstance(order, Setpoint) else (order.version, last_version)
    if number <= last:
        raise OrderError("replay", f"the order has number {number}, and {last} was already taken", order.id)
    if now >= order.expires_at:
        raise OrderError("expired", f"the order expired {now - order.expires_at} s ago", order.id)
    return order


def in_force(setpoints: Iterable[Setpoint], now: int) -> Setpoint | None:
    """The one that applies at a second: a later one supersedes an earlier where they overlap, and only there."""
    covering = (setpoint for setpoint in setpoints if setpoint.start <= now < setpoint.end)
    return max(covering, key=lambda setpoint: setpoint.serial, default=None)


def fault_in_settings(settings: Mapping[str, Any]) -> str | None:
    if unknown := settings.keys() - SETTINGS.keys():
        return f"{shown(min(unknown))} is no setting; there are {', '.join(SETTINGS)}"
    return _fault(settings, SETTINGS) if settings else "settings is empty"


def _fault(members: Mapping[str, Any], rules: Mapping[str, Rule]) -> str | None:
    for name, value in members.items():
        holds, wanted = rules[name]
        if not holds(value):
            return f"{name} must be {wanted}, not {shown(value)}"
    return None
