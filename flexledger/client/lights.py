"""Dynamic traffic lights."""

from flexledger.client.connection import Connection
from flexledger.client.listing import Listing
from flexledger.client.wire import Time
from flexledger.register.choices import Direction
from flexledger.register.journal.models import Version
from flexledger.register.lights.models import Light, LightConflict, NewDefault, NewLights, RecordedLights, SentLights

LIGHTS = "/v1/dynamic-traffic-lights"


class Lights(Connection):
    def set_lights(self, lights: NewLights) -> RecordedLights:
        """The answer says from when they apply, and which results they conflict with."""
        return self._write(RecordedLights, "POST", LIGHTS, lights)

    def set_default_light(self, default: NewDefault) -> RecordedLights:
        """What holds where no light was sent. Green takes a default away."""
        return self._write(RecordedLights, "PUT", f"{LIGHTS}/default", default)

    def list_lights(
        self,
        perimeter_id: str,
        start: Time,
        end: Time,
        direction: Direction | None = None,
        *,
        dso_code: str | None = None,
        as_of: Time | None = None,
    ) -> Listing[Light]:
        """The light in force for each slot and direction."""
        window = {"start": start, "end": end, "direction": direction}
        return self._list(Light, LIGHTS, perimeter_id=perimeter_id, dso_code=dso_code, as_of=as_of, **window)

    def list_light_history(self, perimeter_id: str, *, dso_code: str | None = None) -> Listing[Version[SentLights]]:
        return self._list(Version[SentLights], f"{LIGHTS}/history", perimeter_id=perimeter_id, dso_code=dso_code)

    def list_conflicts(self) -> Listing[LightConflict]:
        """The results that stand although a light has since tightened below what is sold."""
        return self._list(LightConflict, f"{LIGHTS}/conflicts")
