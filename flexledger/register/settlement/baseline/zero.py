"""`zero/1`, for storage and reserves that idle at zero: whatever flows is delivery."""

from flexledger.register.settlement.baseline.estimate import Estimate, Window

METHOD = "zero/1"


def zero(window: Window) -> Estimate:
    return Estimate(dict.fromkeys(window.slots, 0), [])
