# pragma version 0.4.3
"""
@title What a BSP says that a resource will do if it is not activated (BAS-2)
@notice The values stay in the document. A plan is never changed: a later one overrides it for later results.
"""

from .modules import peers
from .modules import refusal
from .modules import terms

initializes: peers

event PlanDeclared:
    by: uint256
    plan: uint256
    resource: uint256
    start: uint256
    end: uint256
    first_result: uint256  # times cannot order a plan and a result that share a second
    document: bytes32

# Seven days, of which one may have 25 hours.
MAX_PLAN_SLOTS: constant(uint256) = 676

plan_count: public(uint256)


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
def declare(resource: uint256, start: uint256, end: uint256, document: bytes32):
    """
    @notice A resource's BSP fixes a plan. It counts for the results that are recorded from now on.
    """
    bsp: uint256 = peers.caller(terms.BSP)
    assert (staticcall peers.resources().standing(resource)).bsp == bsp, "BAS-2 not_holder"
    assert (
        start < end
        and end < terms.LATEST
        and start % terms.SLOT + end % terms.SLOT == 0
        and end - start <= MAX_PLAN_SLOTS * terms.SLOT
    ), "BAS-2 bad_period"
    assert block.timestamp < end, refusal.because("BAS-2 ended", [end, block.timestamp])
    plan: uint256 = self.plan_count + 1
    self.plan_count = plan
    log PlanDeclared(
        by=bsp,
        plan=plan,
        resource=resource,
        start=start,
        end=end,
        first_result=staticcall peers.results().result_count() + 1,
        document=document,
    )
