"""Signing transactions, and knowing their hashes and addresses in advance."""

import rlp
from eth_hash.auto import keccak
from eth_keys.datatypes import PrivateKey

GAS_LIMIT = 60_000_000


def sign_transaction(key: PrivateKey, chain_id: int, nonce: int, to: bytes, data: bytes) -> bytes:
    """An EIP-155 transaction with free gas. An empty `to` creates a contract."""
    fields = [nonce, 0, GAS_LIMIT, to, 0, data]
    signature = key.sign_msg_hash(keccak(rlp.encode([*fields, chain_id, 0, 0])))
    encoded: bytes = rlp.encode([*fields, signature.v + 35 + 2 * chain_id, signature.r, signature.s])
    return encoded


def transaction_hash(transaction: bytes) -> bytes:
    return keccak(transaction)


def account_of(key: PrivateKey) -> bytes:
    return key.public_key.to_canonical_address()


def created_address(sender: bytes, nonce: int) -> bytes:
    return keccak(rlp.encode([sender, nonce]))[12:]
