import json
from base64 import b64decode

import pytest

from flexledger.ledger import merkle
from flexledger.ledger.merkle import ProofError


def vectors(shared_data, name):
    return json.loads((shared_data / "merkle" / f"{name}.json").read_text())


def path_of(case):
    return [b64decode(node) for node in case["proof"] or []]


def refused(verify, *arguments):
    try:
        verify(*arguments)
    except ProofError:
        return True
    return False


def leaves(count):
    return [merkle.leaf_hash(bytes([number])) for number in range(count)]


def rfc_subproof(old_size, hashes, complete=True):
    """SUBPROOF of RFC 9162 section 2.1.4.1."""
    if old_size == len(hashes):
        return [] if complete else [merkle.root(hashes)]
    split = 1 << (len(hashes) - 1).bit_length() - 1
    if old_size <= split:
        return [*rfc_subproof(old_size, hashes[:split], complete), merkle.root(hashes[split:])]
    return [*rfc_subproof(old_size - split, hashes[split:], False), merkle.root(hashes[:split])]


def test_roots_match_the_public_vectors(shared_data):
    known = vectors(shared_data, "roots")
    hashes = [merkle.leaf_hash(bytes.fromhex(data)) for data in known["leaf_inputs_hex"]]
    assert [merkle.root(hashes[:size]).hex() for size in range(9)] == known["roots_by_size_hex"]


def test_inclusion_matches_the_public_vectors(shared_data):
    cases = vectors(shared_data, "inclusion")
    assert {case["wantErr"] for case in cases} == {True, False}
    for case in cases:
        proof = b64decode(case["leafHash"]), case["leafIdx"], case["treeSize"], path_of(case), b64decode(case["root"])
        assert refused(merkle.verify_inclusion, *proof) == case["wantErr"], case["file"]


def test_consistency_matches_the_public_vectors(shared_data):
    cases = vectors(shared_data, "consistency")
    assert {case["wantErr"] for case in cases} == {True, False}
    for case in cases:
        proof = case["size1"], case["size2"], b64decode(case["root1"]), b64decode(case["root2"]), path_of(case)
        assert refused(merkle.verify_consistency, *proof) == case["wantErr"], case["file"]


def test_paths_match_the_public_vectors(shared_data):
    hashes = [merkle.leaf_hash(bytes.fromhex(data)) for data in vectors(shared_data, "roots")["leaf_inputs_hex"]]
    cases = [case for case in vectors(shared_data, "inclusion") if case["file"].endswith("happy-path.json")]
    assert len(cases) == 5
    for case in cases:
        assert merkle.inclusion_path(hashes[: case["treeSize"]], case["leafIdx"]) == path_of(case)


def test_a_path_proves_its_own_leaf_and_place_only():
    for size in range(2, 35):
        hashes = leaves(size)
        root = merkle.root(hashes)
        for index in range(size):
            path, other = merkle.inclusion_path(hashes, index), (index + 1) % size
            merkle.verify_inclusion(hashes[index], index, size, path, root)
            assert refused(merkle.verify_inclusion, hashes[other], index, size, path, root)
            assert refused(merkle.verify_inclusion, hashes[index], other, size, path, root)


def test_a_tree_is_consistent_with_each_prefix_and_no_altered_one():
    for size in range(1, 35):
        hashes = leaves(size)
        root = merkle.root(hashes)
        for old_size in range(1, size + 1):
            path = rfc_subproof(old_size, hashes)
            merkle.verify_consistency(old_size, size, merkle.root(hashes[:old_size]), root, path)
            altered = merkle.root([merkle.leaf_hash(b"altered"), *hashes[1:old_size]])
            assert refused(merkle.verify_consistency, old_size, size, altered, root, path)


@pytest.mark.parametrize("index", [-1, 3])
def test_there_is_no_path_outside_the_tree(index):
    with pytest.raises(IndexError, match="has no leaf"):
        merkle.inclusion_path(leaves(3), index)
