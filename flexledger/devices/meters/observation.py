"""What every kind of meter gives."""

from dataclasses import dataclass
from typing import Protocol


class MeterError(Exception):
    """The meter gave no usable value this time. The text names the cause, and stays the same while that lasts."""


@dataclass(frozen=True, slots=True)
class Observation:
    """One look at a meter. Counters are running totals; None is a value that this meter does not give."""

    time: int
    """UTC seconds by the agent's clock at which the values held: the `now` of the read, or earlier if the meter
    pushes its values. Until it pushes again, reads give this same observation."""
    import_wh: int
    export_wh: int
    import_varh: int | None = None
    export_varh: int | None = None
    power_w: int | None = None
    """Withdrawal is positive, injection negative."""
    voltage_mv: int | None = None
    frequency_mhz: int | None = None
    """Millihertz: 50 Hz is 50,000."""
    serial: str | None = None
    meter_time: int | None = None
    """The meter's own clock in seconds. Only its steps matter, so it need not be set right."""
    resolution_wh: int = 1
    """The smallest step that the energy counters can show at their present value."""


class Meter(Protocol):
    """Used from one thread. It connects on the first read, and again by itself after a failure."""

    def read(self, now: int) -> Observation:
        """The present values, where `now` is the agent's time. Waits are bounded; the only error is MeterError."""

    def close(self) -> None:
        """Release the port or connection. Closing twice is harmless."""
