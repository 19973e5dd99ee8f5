"""py-evm's contract storage, hashing each trie node once a block instead of once for every write below it."""

from functools import lru_cache
from typing import Any

from eth.constants import BLANK_ROOT_HASH
from eth.db.account import AccountDB
from eth.db.cache import CacheDB
from eth.db.journal import JournalDB
from eth.db.storage import AccountStorageDB, StorageLookup
from trie.hexary import HexaryTrie
from trie.utils.nibbles import bytes_to_nibbles
from trie.utils.nodes import decode_node

_decoded = lru_cache(4_096)(decode_node)


class _ReadTrie(HexaryTrie):
    """Shares decoded nodes, so it must never be written to."""

    def get_node(self, node_hash: Any) -> Any:
        if len(node_hash) == 32 and node_hash != BLANK_ROOT_HASH:
            return _decoded(self.db[node_hash])
        return super().get_node(node_hash)  # type: ignore[no-untyped-call]


class _OpenTrie(HexaryTrie):
    """Keeps a changed node inside its parent, as the trie does with small ones."""

    def _persist_node(self, node: Any) -> Any:
        return node


class _WriteTrie:
    """Gathers writes, and applies them together when anything else is asked of it."""

    def __init__(self, db: Any, root_hash: Any) -> None:
        self._trie: Any = HexaryTrie(db, root_hash)
        self._waiting: dict[bytes, bytes] = {}

    def __setitem__(self, key: bytes, value: bytes) -> None:
        self._waiting[key] = value

    def __getitem__(self, key: bytes) -> Any:
        return self._settled()[key]

    def __contains__(self, key: bytes) -> bool:
        return key in self._settled()

    def __delitem__(self, key: bytes) -> None:
        del self._settled()[key]

    @property
    def root_hash(self) -> Any:
        return self._settled().root_hash

    def _settled(self) -> Any:
        if self._waiting:
            opened: Any = _OpenTrie(self._trie.db)
            root = self._trie.get_node(self._trie.root_hash)
            for key, value in self._waiting.items():
                root = opened._set(root, bytes_to_nibbles(key), value)
            self._trie._set_root_node(self._closed(root))
            self._waiting.clear()
        return self._trie

    def _closed(self, node: list[Any]) -> list[Any]:
        return [self._trie._persist_node(self._closed(item)) if isinstance(item, list) else item for item in node]


class _Lookup(StorageLookup):
    def _get_write_trie(self) -> Any:
        if self._write_trie is None:
            stock = super()._get_write_trie()
            gathering: Any = _WriteTrie(stock.db, stock.root_hash)
            self._write_trie = gathering
        return self._write_trie

    def _get_read_trie(self) -> Any:
        return _ReadTrie(self._db, self._starting_root_hash) if self._write_trie is None else self._write_trie

    def commit_to(self, db: Any) -> None:
        self.get_changed_root()  # Puts the gathered writes' nodes in the batch.
        super().commit_to(db)


class _Storage(AccountStorageDB):
    def __init__(self, db: Any, storage_root: Any, address: Any) -> None:
        super().__init__(db, storage_root, address)
        self._storage_lookup = _Lookup(db, storage_root, address)
        self._storage_cache = CacheDB(self._storage_lookup)
        self._locked_changes = JournalDB(self._storage_cache)
        self._journal_storage = JournalDB(self._locked_changes)


class QuickAccounts(AccountDB):
    def _get_address_store(self, address: Any) -> Any:
        if address not in self._account_stores:
            self._account_stores[address] = _Storage(self._raw_store_db, self._get_storage_root(address), address)
        return self._account_stores[address]
