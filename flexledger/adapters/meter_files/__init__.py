"""Read the DSOs' meter files, recognised by their content (MTR-6)."""

from flexledger.adapters.meter_files.options import Options
from flexledger.adapters.meter_files.reader import read_meter_file

__all__ = ["Options", "read_meter_file"]
