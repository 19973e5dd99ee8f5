"""Devices, readings and their proofs."""

from flexledger.client.connection import Connection
from flexledger.client.listing import Listing
from flexledger.client.wire import File, Time, fields, path
from flexledger.register.dso_readings.models import Import, SlotVersions, VersionProof
from flexledger.register.dso_readings.options import ImportQuery
from flexledger.register.metering.models import (
    Device,
    Evidence,
    FleetFilter,
    Gap,
    NewDevice,
    Proof,
    Reading,
    Revocation,
    SequenceGap,
)


class Metering(Connection):
    def enrol_device(self, gcp_id: str, public_key: str) -> Device:
        """`public_key` is a P-256 key, as PEM."""
        return self._write(Device, "POST", "/v1/devices", NewDevice(gcp_id=gcp_id, public_key=public_key))

    def list_devices(self, wanted: FleetFilter | None = None) -> Listing[Device]:
        return self._list(Device, "/v1/devices", **fields(wanted))

    def get_device(self, device_id: str) -> Device:
        return self._get(Device, path("/v1/devices/{}", device_id))

    def revoke_device(self, device_id: str, *, reason: str) -> Device:
        return self._write(Device, "POST", path("/v1/devices/{}/revocation", device_id), Revocation(reason=reason))

    def list_sequence_gaps(self, device_id: str) -> Listing[SequenceGap]:
        return self._list(SequenceGap, path("/v1/devices/{}/gaps", device_id))

    def list_evidence(self, device_id: str) -> Listing[Evidence]:
        """Pairs of signed frames that contradict each other."""
        return self._list(Evidence, path("/v1/devices/{}/evidence", device_id))

    def get_proof(self, frame_id: str) -> Proof:
        """A Problem with status 409 until the frame is anchored."""
        return self._get(Proof, path("/v1/frames/{}/proof", frame_id))

    def list_readings(self, gcp_id: str, start: Time | None = None, end: Time | None = None) -> Listing[Reading]:
        return self._list(Reading, path("/v1/resources/{}/readings", gcp_id), start=start, end=end)

    def list_gaps(self, gcp_id: str, start: Time, end: Time) -> Listing[Gap]:
        """The periods that have ended and have no readings."""
        return self._list(Gap, path("/v1/resources/{}/gaps", gcp_id), start=start, end=end)

    def import_readings(self, gcp_id: str, file: File, options: ImportQuery | None = None) -> Import:
        """Import a meter file, all of it or nothing. `options` say what the file does not, or ask for a dry run."""
        return self._write(Import, "POST", path("/v1/resources/{}/readings/import", gcp_id), file, **fields(options))

    def list_versions(self, gcp_id: str, start: Time | None = None, end: Time | None = None) -> Listing[SlotVersions]:
        """The slots that a DSO has imported, each with all its versions."""
        return self._list(SlotVersions, path("/v1/resources/{}/readings/versions", gcp_id), start=start, end=end)

    def get_version_proof(self, gcp_id: str, start: Time, *, version: int | None = None) -> VersionProof:
        return self._get(VersionProof, path("/v1/resources/{}/readings/proof", gcp_id), start=start, version=version)
