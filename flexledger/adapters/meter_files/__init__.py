"""Read the DSOs' meter files, recognised by their content (MTR-6)."""

from flexledger.adapters.meter_files.reader import read_meter_file
from flexledger.register.dso_readings.options import Options

__all__ = ["Options", "read_meter_file"]
