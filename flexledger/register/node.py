"""A running node: its stores opened, and the use cases put together on them."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from flexledger.ledger.contracts import Contracts
from flexledger.ledger.embedded import Clock, EmbeddedChain
from flexledger.ledger.files import write_private
from flexledger.register import read_model
from flexledger.register.core import Core
from flexledger.register.database import Database
from flexledger.register.errors import NodeError
from flexledger.register.folder import Folder
from flexledger.register.groups.service import Groups
from flexledger.register.idempotency import Answers
from flexledger.register.market.service import Results
from flexledger.register.metering.anchoring import Anchoring
from flexledger.register.metering.devices import Devices
from flexledger.register.metering.ingest import Ingest
from flexledger.register.metering.readings import Readings
from flexledger.register.outbox import Outbox
from flexledger.register.parties.service import OPERATOR, Parties
from flexledger.register.parties.tokens import Tokens
from flexledger.register.projection import Projector
from flexledger.register.resources.service import Resources
from flexledger.register.settings.service import Settings
from flexledger.register.settlement.due import DueSettlements
from flexledger.register.settlement.service import Settlements


def wall_clock() -> int:
    return int(time.time())


class Node:
    def __init__(self, core: Core, advance_clock: Callable[[int], None] | None) -> None:
        self.core = core
        self._closing = ExitStack()
        self.settings = Settings(core, advance_clock)
        self.answers = Answers(core.db, core.keystore.local_secret("answers"))
        self.tokens = Tokens(core)
        self.parties = Parties(core, self.tokens)
        self.operator = self.parties.acting_as(OPERATOR)
        self.resources = Resources(core)
        self.groups = Groups(core)
        self.results = Results(core)
        self.ingest = Ingest(core)
        self.anchoring = Anchoring(core, self.operator)
        self.devices = Devices(core, self.parties, self.ingest, self.anchoring)
        self.readings = Readings(core)
        self.settlements = Settlements(core, self.anchoring)
        self.due_settlements = DueSettlements(core, self.parties, self.ingest, self.settlements)

    @classmethod
    def open(
        cls,
        path: Path,
        *,
        clock: Clock = wall_clock,
        rebuild: bool = False,
        report: Callable[[str], None] = lambda _: None,
    ) -> Self:
        """Lock the folder, migrate it, and finish whatever a crash interrupted."""
        folder = Folder(path)
        config = folder.read_config()
        with ExitStack() as closing:
            folder.lock()
            closing.callback(folder.unlock)
            keystore = folder.open_keystore()
            chain = EmbeddedChain.open(folder.chain, None if config.sandbox else clock)
            closing.callback(chain.close)
            contracts = Contracts(config.contracts)
            if contracts.view(chain, "Directory", "sandbox") != config.sandbox:
                raise NodeError(f"{folder.config} and the ledger disagree on whether this is a sandbox")
            if not folder.database.exists():
                raise NodeError(f"{folder.database} is missing; it holds the vault, which cannot be rebuilt")
            db = Database(folder.database)
            closing.callback(db.close)
            db.migrate()

            projector = Projector(db, chain, contracts, read_model.HANDLERS)
            projector.check_chain()
            if rebuild or folder.rebuilding.exists():
                write_private(folder.rebuilding, "")
                read_model.rebuild(db, projector, report)
                folder.rebuilding.unlink()
            outbox = Outbox(db, chain, keystore, projector)
            closing.callback(outbox.close)

            node = cls(Core(db, chain, contracts, keystore, outbox), chain.advance if config.sandbox else None)
            node._closing = closing.pop_all()
            return node

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.close()
