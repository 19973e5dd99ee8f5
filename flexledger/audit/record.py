"""The events that the replay produced and the documents behind them, kept for the later steps."""

import json
import pickle
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

from flexledger.audit.scratch import Scratch
from flexledger.audit.view import LedgerView
from flexledger.ledger.contracts import Event


class Record:
    def __init__(self, scratch: Scratch) -> None:
        self._events = scratch.shelf("events")
        self.documents = scratch.shelf("documents")
        # By hash, the first event that commits to a document.
        self.commitments = scratch.shelf("commitments")
        self.counts: Counter[str] = Counter()
        self.sandbox = False

    def add(self, event: Event) -> None:
        # Only this process can reach the scratch file, so it unpickles nothing but its own objects.
        self._events[self.counts["events"].to_bytes(8)] = pickle.dumps(event)
        self.counts["events"] += 1
        if (wanted := event.document_hash) is not None and wanted not in self.commitments:
            self.commitments[wanted] = source_of(event).encode()
            self.counts["documents"] += 1
        match event.name:
            case "LedgerOpened":
                self.sandbox = event["sandbox"]
            case "BatchAnchored":
                self.counts["frames"] += event["size"]
            case "SetpointIssued" | "ConfigurationIssued":
                self.counts["orders"] += 1
            case "NeedCleared":
                self.counts["clearings"] += 1
            case "ResultSettled":
                self.counts["settlements"] += 1

    def events(self) -> Iterator[Event]:
        return (pickle.loads(self._events[number.to_bytes(8)]) for number in range(self.counts["events"]))

    def first_view(self) -> LedgerView:
        return LedgerView()

    def walk(self) -> Iterator[tuple[Event, Mapping[str, Any], LedgerView]]:
        """Each event, its document or an empty one, and the ledger as it stood just before."""
        view = self.first_view()
        for event in self.events():
            wanted = event.document_hash
            document = {} if wanted is None else json.loads(self.documents[wanted])
            yield event, document, view
            view.apply(event, document)


def source_of(event: Event) -> str:
    return f"{event.name} in block {event.block.number}"
