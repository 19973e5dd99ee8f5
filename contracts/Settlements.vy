# pragma version 0.4.3
"""
@title What each result is paid (SET)
@notice The buyer states the power moved in each slot and the contract computes the amount.
        Whether the readings bear that power out is for the audit to say.
"""

from .modules import peers
from .modules import refusal
from .modules import terms

initializes: peers

struct Settlement:
    amount_cents: int256  # signed, for payment rules with a penalty
    last_batch: uint256
    document: bytes32

event ResultSettled:
    by: uint256
    result: uint256
    revision: uint256
    last_batch: uint256
    moved_w: DynArray[int256, terms.MAX_SLOTS]
    amount_cents: int256
    document: bytes32

# W for a slot, times cents for a MWh, gives this many parts of a cent.
PARTS_OF_A_CENT: constant(uint256) = 4_000_000
# Batches that land while a settlement is being computed may be left out, but no older one.
FRESH_S: constant(uint256) = 600

revisions: public(HashMap[uint256, uint256])
settlements: public(HashMap[uint256, HashMap[uint256, Settlement]])  # result, revision


@deploy
def __init__():
    peers.__init__()


@external
def initialize(addresses: DynArray[address, peers.MAX_PEERS]):
    """
    @notice Link to the other contracts.
    """
    peers.link(addresses)


@external
def settle(result: uint256, last_batch: uint256, moved_w: DynArray[int256, terms.MAX_SLOTS], document: bytes32):
    """
    @notice The buyer settles a result, once, after its end (SET-1).
    @param last_batch The last batch of frames that went into it.
    @param moved_w For each slot, the power moved in the ordered direction; negative for the wrong way.
    @param document Holds the baselines and readings.
    """
    buyer: uint256 = peers.caller(terms.DSO | terms.TSO)
    recorded: terms.Result = staticcall peers.results().result(result)
    order: terms.Order = recorded.order
    assert recorded.buyer == buyer, "SET-1 not_buyer"
    assert not recorded.cancelled, "SET-1 cancelled"
    assert order.end <= block.timestamp, refusal.because("SET-1 not_ended", [order.end, block.timestamp])
    assert self.revisions[result] == 0, "SET-1 settled"
    assert len(moved_w) * terms.SLOT == order.end - order.start, "SET-2 wrong_slots"
    self._check_last_batch(last_batch)

    amount_cents: int256 = convert(self._linear(order, moved_w), int256)
    self.revisions[result] = 1
    self.settlements[result][1] = Settlement(amount_cents=amount_cents, last_batch=last_batch, document=document)
    log ResultSettled(
        by=buyer,
        result=result,
        revision=1,
        last_batch=last_batch,
        moved_w=moved_w,
        amount_cents=amount_cents,
        document=document,
    )


@internal
@view
def _check_last_batch(last_batch: uint256):
    anchored: uint256 = staticcall peers.metering().batch_count()
    assert last_batch <= anchored, "SET-1 unknown_batch"
    if last_batch < anchored:
        assert (
            staticcall peers.metering().anchored_at(last_batch + 1) + FRESH_S >= block.timestamp
        ), "SET-1 ignores_batches"


@internal
@pure
def _linear(order: terms.Order, moved_w: DynArray[int256, terms.MAX_SLOTS]) -> uint256:
    """
    @dev Delivery lies between zero and the order (SET-2); the sum is rounded once, half up (SET-3).
    """
    parts: uint256 = order.quantity_w * len(moved_w) * order.availability_cents_mw_h
    for moved: int256 in moved_w:
        parts += min(convert(max(moved, 0), uint256), order.quantity_w) * order.price_cents_mwh
    return (parts + PARTS_OF_A_CENT // 2) // PARTS_OF_A_CENT
