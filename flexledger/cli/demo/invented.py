"""The demo's made-up parties and connection points, as the bodies of requests."""

from typing import Any

from stdnum import luhn

from flexledger.register.units import kilo, mega

Body = dict[str, Any]

NAMES = {
    "tso": "Example Transmission (invented)",
    "dso": "Example Distribution (invented)",
    "bsp": "Example Flexibility (invented)",
    "auditor": "Example Audit (invented)",
}
_VAT_STEMS = {role: f"999999{number}999" for number, role in enumerate(NAMES, 1)}
VAT = {role: stem + luhn.calc_check_digit(stem) for role, stem in _VAT_STEMS.items()}
ROME = "058091"


def pod(number: int) -> str:
    return f"IT999E{number:08d}"


def party(role: str) -> Body:
    return {"role": role, "name": NAMES[role], "vat": VAT[role]}


def household(gcp_id: str, contracted_w: int, flexible_w: int) -> Body:
    return {
        "bsp_code": VAT["bsp"],
        "dso_code": VAT["dso"],
        "gcp_id": gcp_id,
        "gcp_type": "consumption",
        "local_market": True,
        "global_market": False,
        "location": ROME,
        "contracted_power_kw": str(kilo(contracted_w)),
        "flex_up_kw": str(kilo(flexible_w)),
        "flex_down_kw": str(kilo(flexible_w)),
        "voltage_level": "BT",
        "technology": "Prelievi utenza BT",
    }


def green_light(flexible_w: int) -> Body:
    return {
        "bsp_code": VAT["bsp"],
        "perimeter_id": "EXAMPLE-SUBSTATION-1",
        "perimeter_type": "_CS",
        "colour_up": "green",
        "colour_down": "green",
        "validated_up_kw": str(kilo(flexible_w)),
        "validated_down_kw": str(kilo(flexible_w)),
        "measurement_treatment": "hourly",
    }


def local_group(name: str, power_w: int, longest_s: int) -> Body:
    return {
        "bsp_code": VAT["bsp"],
        "buyer_code": VAT["dso"],
        "market": "local",
        "name": name,
        "aggregation_perimeter": "Example district",
        "min_qualified_mw": str(mega(1)),
        "max_qualified_mw": str(mega(power_w)),
        "timings": {
            "activation_s": 900,
            "min_delivery_s": 900,
            "max_delivery_s": longest_s,
            "ramp_start_s": 60,
            "ramp_end_s": 60,
            "recovery_s": 0,
        },
    }
