import shutil
from contextlib import closing

import pytest

from flexledger.register.zones import offsets_of
from tests.contracts.harness import DAY, GLOBAL, KW, LOCAL, NOW, OPERATOR, P2, YELLOW, A, B, C, Ledger


@pytest.fixture(scope="session")
def founded_file(tmp_path_factory):
    with closing(Ledger.found(tmp_path_factory.mktemp("contracts") / "founded.db")) as ledger:
        return ledger.path


@pytest.fixture(scope="session")
def market_file(founded_file):
    with closing(Ledger(shutil.copy(founded_file, founded_file.with_name("market.db")))) as ledger:
        offsets = offsets_of("Europe/Rome", NOW - 366 * DAY, NOW + 3 * 366 * DAY)
        table = [{"since": since, "offset_s": offset_s} for since, offset_s in offsets]
        ledger.send(OPERATOR, "Calendar", "publish", table, [])
        ledger.validated(A, 100 * KW)
        ledger.register(B, 200 * KW)
        ledger.light(B, 150 * KW, colour=YELLOW)
        ledger.validated(C, 300 * KW, perimeter=P2)
        ledger.group(LOCAL, A, B)
        ledger.group(GLOBAL, A, B, C)
        return ledger.path


@pytest.fixture
def ledger(founded_file, tmp_path):
    """The contracts and the usual parties."""
    with closing(Ledger(shutil.copy(founded_file, tmp_path / "ledger.db"))) as copy:
        yield copy


@pytest.fixture
def market(market_file, tmp_path):
    """Validated each way: A 100 kW and B 150 of 200 in P1, C 300 in P2. LA1 has A and B, GA1 all three."""
    with closing(Ledger(shutil.copy(market_file, tmp_path / "market.db"))) as copy:
        yield copy
