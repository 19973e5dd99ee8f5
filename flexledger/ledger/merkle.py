"""Merkle trees and their proofs, as in RFC 9162 section 2.1, over SHA-256."""

from collections.abc import Iterable, Iterator, Sequence
from hashlib import sha256

HASH_BYTES = 32


class ProofError(ValueError):
    """A proof does not show what it claims."""


def leaf_hash(data: bytes) -> bytes:
    return sha256(b"\x00" + data).digest()


def root(leaf_hashes: Sequence[bytes]) -> bytes:
    """The tree head over the leaves, in their order."""
    if not leaf_hashes:
        return sha256().digest()
    level = leaf_hashes
    while len(level) > 1:
        level = _parents(level)
    return level[0]


def inclusion_path(leaf_hashes: Sequence[bytes], index: int) -> list[bytes]:
    """The siblings on the way from one leaf up to the root."""
    return inclusion_paths(leaf_hashes, [index])[index]


def inclusion_paths(leaf_hashes: Sequence[bytes], indices: Iterable[int]) -> dict[int, list[bytes]]:
    """The paths of several leaves, for which the tree is hashed once."""
    paths: dict[int, list[bytes]] = {index: [] for index in indices}
    for index in paths:
        if not 0 <= index < len(leaf_hashes):
            raise IndexError(f"a tree of {len(leaf_hashes)} leaves has no leaf {index}")
    level, height = leaf_hashes, 0
    while len(level) > 1:
        for index, path in paths.items():
            if (sibling := (index >> height) ^ 1) < len(level):
                path.append(level[sibling])
        level, height = _parents(level), height + 1
    return paths


def verify_inclusion(leaf_hash: bytes, index: int, tree_size: int, path: Sequence[bytes], root: bytes) -> None:
    """Raise ProofError unless the leaf is at `index` in the tree of that size and root."""
    if not 0 <= index < tree_size:
        raise ProofError(f"a tree of {tree_size} leaves has no leaf {index}")
    _require_hashes(leaf_hash, *path)
    node = leaf_hash
    for sibling, on_the_left in _climb(index, tree_size - 1, path):
        node = _node_hash(sibling, node) if on_the_left else _node_hash(node, sibling)
    if node != root:
        raise ProofError(f"the path leads to root {node.hex()}, not to {root.hex()}")


def verify_consistency(size1: int, size2: int, root1: bytes, root2: bytes, path: Sequence[bytes]) -> None:
    """Raise ProofError unless the first tree's leaves are the beginning of the second's."""
    if not 0 < size1 <= size2:
        raise ProofError(f"the first tree must have between 1 and {size2} leaves, not {size1}")
    if size1 == size2:
        if path or root1 != root2:
            raise ProofError("trees of one size must have one root and an empty path")
        return
    if not path:
        raise ProofError("the path is too short")
    # A first tree that is complete is itself a node of the second, and the path leaves it out.
    first, *siblings = [root1, *path] if size1.bit_count() == 1 else path
    _require_hashes(first, *siblings)
    index, last = size1 - 1, size2 - 1
    while index & 1:
        index, last = index >> 1, last >> 1
    old = new = first
    for sibling, on_the_left in _climb(index, last, siblings):
        if on_the_left:
            old, new = _node_hash(sibling, old), _node_hash(sibling, new)
        else:
            new = _node_hash(new, sibling)
    if old != root1:
        raise ProofError(f"the path leads to first root {old.hex()}, not to {root1.hex()}")
    if new != root2:
        raise ProofError(f"the path leads to second root {new.hex()}, not to {root2.hex()}")


def _node_hash(left: bytes, right: bytes) -> bytes:
    return sha256(b"\x01" + left + right).digest()


def _parents(level: Sequence[bytes]) -> list[bytes]:
    """The next level up. An odd last node moves up as it is, which gives the RFC's split at a power of two."""
    parents = [_node_hash(level[i], level[i + 1]) for i in range(0, len(level) - 1, 2)]
    if len(level) % 2:
        parents.append(level[-1])
    return parents


def _climb(index: int, last: int, path: Sequence[bytes]) -> Iterator[tuple[bytes, bool]]:
    """Each hash of the path, and whether it lies on the left, going up from node `index` of nodes 0 to `last`."""
    sides = []
    while last:
        if index ^ 1 <= last:
            sides.append(bool(index & 1))
        index, last = index >> 1, last >> 1
    if len(path) != len(sides):
        raise ProofError(f"the path is too {'short' if len(path) < len(sides) else 'long'}")
    return zip(path, sides, strict=True)


def _require_hashes(*hashes: bytes) -> None:
    for value in hashes:
        if len(value) != HASH_BYTES:
            raise ProofError(f"a hash has {HASH_BYTES} bytes, not {len(value)}")
