"""Imports of resources and of static lights, and the templates for them."""

from pathlib import Path

from flexledger.client.connection import Connection
from flexledger.client.files import Locale
from flexledger.client.wire import File
from flexledger.register.dso_readings.options import Mark
from flexledger.register.resources.models import BulkImport

RESOURCES = "/v1/resources/import"
STATIC_LIGHTS = "/v1/resources/static-traffic-lights/import"


class Bulk(Connection):
    def import_resources(self, file: File, *, dry_run: bool = False, decimal_mark: Mark | None = None) -> BulkImport:
        """Register every row of a CSV or XLSX file, or none. A Problem's `errors` has each fault's row and column."""
        return self._write(BulkImport, "POST", RESOURCES, file, dry_run=dry_run, decimal_mark=decimal_mark)

    def import_static_lights(
        self, file: File, *, dry_run: bool = False, decimal_mark: Mark | None = None
    ) -> BulkImport:
        return self._write(BulkImport, "POST", STATIC_LIGHTS, file, dry_run=dry_run, decimal_mark=decimal_mark)

    def get_resource_template(self, out: Path, *, locale: Locale = "en") -> None:
        """Save an empty `.csv` or `.xlsx` file with the columns that `import_resources` reads."""
        self._export(f"{RESOURCES}/template", out, locale)

    def get_static_light_template(self, out: Path, *, locale: Locale = "en", prefilled: bool = False) -> None:
        """If `prefilled`, it has a row for each resource that waits for your light."""
        self._export(f"{STATIC_LIGHTS}/template", out, locale, prefilled=prefilled)
