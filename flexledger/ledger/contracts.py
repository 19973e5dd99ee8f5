"""One ledger's contracts: their addresses, calls to them, and their events."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from flexledger.ledger.abi import artifact
from flexledger.ledger.port import Chain, Head, Log

# In the order of the constants in contracts/modules/peers.vy.
NAMES = (
    "Directory",
    "Parties",
    "Calendar",
    "Resources",
    "Groups",
    "Results",
    "Metering",
    "Settlements",
    "Lights",
    "Products",
    "Switches",
    "Holds",
    "Orders",
    "Activations",
    "Plans",
    "Market",
)
NO_DOCUMENT = bytes(32)
OPERATOR = 1
NOBODY = bytes(20)
# The most items that a contract's batch function takes.
MAX_BATCH = 256


@dataclass(frozen=True, slots=True)
class Call:
    to: bytes
    data: bytes


@dataclass(frozen=True, slots=True)
class Event:
    contract: str
    name: str
    fields: Mapping[str, Any]
    block: Head
    tx_hash: bytes

    def __getitem__(self, field: str) -> Any:
        return self.fields[field]

    @property
    def by(self) -> int:
        """The party that acted. The events of the deployment name none, and are the operator's."""
        return int(self.fields.get("by", OPERATOR))

    @property
    def document_hash(self) -> bytes | None:
        """The vault document that this event commits to: a field `document`, its own or of a struct in it."""
        holders = (self.fields, *(value for value in self.fields.values() if isinstance(value, dict)))
        found = next((holder["document"] for holder in holders if "document" in holder), NO_DOCUMENT)
        return None if found == NO_DOCUMENT else bytes(found)


class Contracts:
    def __init__(self, addresses: Mapping[str, bytes]) -> None:
        self.addresses = dict(addresses)
        self._names = {address: name for name, address in addresses.items()}

    @property
    def ledger_id(self) -> str:
        return "0x" + self.addresses["Directory"].hex()

    def call(self, contract: str, function: str, *arguments: Any) -> Call:
        return Call(self.addresses[contract], artifact(contract).calldata(function, *arguments))

    def view(self, chain: Chain, contract: str, function: str, *arguments: Any, sender: bytes = NOBODY) -> Any:
        call = self.call(contract, function, *arguments)
        return artifact(contract).functions[function].decode_output(chain.call(sender, call.to, call.data))

    def events(self, logs: Iterable[Log]) -> Iterator[Event]:
        """Decode the logs of this ledger's proxies. Anyone can emit look-alikes from another address."""
        for log in logs:
            contract = self._names.get(log.address)
            if contract is None or not log.topics:
                continue
            entry = artifact(contract).events.get(log.topics[0]) or artifact("Proxy").events.get(log.topics[0])
            if entry is not None:
                yield Event(contract, entry.name, entry.decode_log(log.topics, log.data), log.block, log.tx_hash)
