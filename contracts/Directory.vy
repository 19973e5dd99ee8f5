# pragma version 0.4.3
"""
@title The ledger's identity, settings and upgrades
@notice Its proxy's address is the ledger's id. It is the admin of every proxy, its own too.
"""

from .modules import peers
from .modules import terms

initializes: peers

interface Proxy:
    def upgrade_proxy_to(implementation: address): nonpayable

event LedgerOpened:
    sandbox: bool
    document: bytes32

event UpgradeProposed:
    by: uint256
    peer: uint256
    implementation: address
    code_hash: bytes32

event UpgradeApproved:
    by: uint256
    peer: uint256
    implementation: address

sandbox: public(bool)
proposed: public(HashMap[uint256, address])


@deploy
def __init__():
    peers.__init__()


@external
def initialize(addresses: DynArray[address, peers.MAX_PEERS], sandbox: bool, document: bytes32):
    """
    @notice Open the ledger. Nothing can clear the sandbox mark afterwards.
    """
    peers.link(addresses)
    self.sandbox = sandbox
    log LedgerOpened(sandbox=sandbox, document=document)


@external
def propose_upgrade(peer: uint256, implementation: address):
    """
    @notice The operator proposes new code for a contract, in place of any earlier proposal.
    """
    operator: uint256 = peers.caller(terms.OPERATOR)
    assert peers.addresses[peer] != empty(address), "UPGRADE unknown_contract"
    assert implementation.is_contract, "UPGRADE no_code"
    self.proposed[peer] = implementation
    log UpgradeProposed(by=operator, peer=peer, implementation=implementation, code_hash=implementation.codehash)


@external
def approve_upgrade(peer: uint256, implementation: address):
    """
    @notice The TSO approves. It names the code, so that the proposal cannot be swapped under it.
    """
    tso: uint256 = peers.caller(terms.TSO)
    assert implementation != empty(address) and self.proposed[peer] == implementation, "UPGRADE not_proposed"
    self.proposed[peer] = empty(address)
    extcall Proxy(peers.addresses[peer]).upgrade_proxy_to(implementation)
    # The next upgrade needs both of these, so code that is plainly another contract's could never be undone.
    assert self._answers(
        peers.PARTIES, abi_encode(msg.sender, terms.TSO, method_id=method_id("acting(address,uint256)")), tso
    ) and self._answers(
        peers.DIRECTORY, abi_encode(peer, method_id=method_id("proposed(uint256)")), 0
    ), "UPGRADE locks_out"
    log UpgradeApproved(by=tso, peer=peer, implementation=implementation)


@internal
@view
def _answers(peer: uint256, question: Bytes[68], expected: uint256) -> bool:
    answered: bool = False
    answer: Bytes[32] = b""
    answered, answer = raw_call(
        peers.addresses[peer], question, max_outsize=32, is_static_call=True, revert_on_failure=False
    )
    return answered and answer == abi_encode(expected)
