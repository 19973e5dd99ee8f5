"""Steps 1 and 2: the headers are one chain up to the signed head, and the contracts are its signer's."""

from eth_hash.auto import keccak

from flexledger.audit.blocks import check_last, checked_header, kept_hash, unseen_head
from flexledger.audit.bsp.contents import HEADERS
from flexledger.audit.bundle import Bundle, hex_of
from flexledger.audit.failure import AuditFailure, Step
from flexledger.audit.manifest import Manifest
from flexledger.audit.progress import Progress
from flexledger.audit.scratch import Scratch
from flexledger.ledger import evm
from flexledger.ledger.contracts import NAMES
from flexledger.ledger.port import Block, Head
from flexledger.ledger.transactions import created_address

# The operator's key is made for the ledger, so the Directory is among the first things that it creates.
MAX_DIRECTORY_NONCE = 256


class Headers:
    def __init__(self, scratch: Scratch) -> None:
        self._shelf = scratch.shelf("headers")

    def add(self, header: evm.Header) -> None:
        self._shelf[b"%d" % header.block_number] = header.hash + header.receipt_root + header.timestamp.to_bytes(8)

    def find(self, number: int) -> tuple[Head, bytes] | None:
        """The block, and the root of its receipts."""
        kept = self._shelf.get(b"%d" % number)
        return None if kept is None else (Head(number, kept[:32], int.from_bytes(kept[64:])), kept[32:64])


def check_headers(
    bundle: Bundle, manifest: Manifest, kept_head: str | None, scratch: Scratch, progress: Progress
) -> Headers:
    unseen = None if kept_head is None else kept_hash(kept_head)
    headers, parent = Headers(scratch), None
    for number, line in enumerate(bundle.lines(HEADERS)):
        line.expect(number=int, header=str)
        if number > manifest.head_number:
            raise line.fault(f"it lies after block {manifest.head_number}, the head that the manifest states")
        if line.fields["number"] != number:
            cause = f"it is missing or out of place: {line.place} holds block {line.fields['number']}"
            raise AuditFailure(Step.BLOCKS, f"block {number}", cause)
        encoded = line.unhex(f"the header of block {number}", line.fields["header"])
        parent = checked_header(Block(number, keccak(encoded), encoded, ()), parent)
        headers.add(parent)
        if parent.hash == unseen:
            unseen = None
        progress.advance()
    check_last(parent, manifest)
    _creator(manifest)
    if unseen is not None:
        raise unseen_head(unseen)
    return headers


def check_addresses(manifest: Manifest) -> None:
    """A contract's address derives from its creator and a count, so a stranger's look-alike cannot stand in."""
    operator, first_nonce = _creator(manifest)
    for nonce, name in enumerate(NAMES, first_nonce):
        if (address := manifest.contracts.addresses[name]) != created_address(operator, nonce):
            cause = "the ledger's operator did not create it with the Directory"
            raise AuditFailure(Step.CODE, f"contract {name} at {hex_of(address)}", cause)


def _creator(manifest: Manifest) -> tuple[bytes, int]:
    """The manifest's signer, and the nonce with which it created the Directory."""
    if signer := manifest.signer():
        for nonce in range(MAX_DIRECTORY_NONCE):
            if created_address(signer, nonce) == manifest.contracts.addresses["Directory"]:
                return signer, nonce
    cause = "the ledger's operator did not sign it as the head, for this BSP and these contents"
    raise AuditFailure(Step.BLOCKS, f"block {manifest.head_number}", cause)
