"""Taking a bundle apart and putting it together again, and writing to a chain past the node's services."""

import json
from dataclasses import dataclass, replace
from zipfile import ZIP_DEFLATED, ZipFile

import pytest

from flexledger.audit.failure import AuditFailure
from flexledger.audit.verify import verify
from flexledger.cli.audit import download
from flexledger.ledger.transactions import account_of, created_address, sign_transaction


@dataclass(frozen=True)
class Parts:
    """Each member's lines, parsed."""

    manifest: list
    blocks: list
    documents: list
    frames: list

    @classmethod
    def of(cls, path):
        with ZipFile(path) as archive:
            return cls(
                **{
                    name.removesuffix(".jsonl"): [json.loads(line) for line in archive.read(name).splitlines()]
                    for name in archive.namelist()
                }
            )

    def members(self):
        return {
            f"{name}.jsonl": "".join(f"{json.dumps(line)}\n" for line in lines).encode()
            for name, lines in vars(self).items()
        }

    def write(self, path, **changes):
        return write_zip(path, replace(self, **changes).members())

    def document(self, kind):
        return next(line for line in self.documents if line["document"]["kind"] == kind)


def write_zip(path, members, method=ZIP_DEFLATED):
    with ZipFile(path, "w", method, compresslevel=1) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def exported(world, path):
    download(world.url, world.stored.tokens["auditor"], path)
    return path


def failure(path, step, **options):
    """The failure of a bundle, which must come from a check of that step and not from an unforeseen error."""
    with pytest.raises(AuditFailure) as raised:
        verify(path, **options)
    assert raised.value.__cause__ is None, repr(raised.value.__cause__)
    assert raised.value.step == step, str(raised.value)
    return raised.value


def caller(world, name):
    return world.node.tokens.authenticate(world.stored.tokens[name])


def key_of(world, name):
    return world.node.core.keystore.key_of(caller(world, name).account)


def write(world, name, contract, function, *arguments, documents=()):
    """What a node with altered services could do: any call that the contracts take, with any documents."""
    core = world.node.core
    return core.write(caller(world, name), core.contracts.call(contract, function, *arguments), *documents)


def send_raw(chain, key, to, data):
    """Returns the receipt, failed or not, and the address that a creation would have."""
    nonce = chain.nonce(account_of(key))
    (receipt,) = chain.send([sign_transaction(key, chain.chain_id, nonce, to, data)])
    return receipt, created_address(account_of(key), nonce)
