from datetime import datetime

import pytest

from flexledger.adapters.meter_files import Options, read_meter_file
from flexledger.register.dso_readings.models import Meter
from flexledger.tables import TableError
from tests.support.meter_files import POD


def utc(text):
    return int(datetime.fromisoformat(f"{text}Z").timestamp())


def read(data, **options):
    meter = Meter(POD, contracted_w=6_000, now=utc("2026-12-01 00:00"))
    return read_meter_file(data.encode() if isinstance(data, str) else data, meter, Options(**options))


def refusal(data, **options):
    with pytest.raises(TableError) as raised:
        read(data, **options)
    return raised.value


def run(start, values):
    """Slots that follow each other from a UTC time. None is a gap."""
    return {utc(start) + 900 * slot: wh for slot, wh in enumerate(values) if wh is not None}
