# pragma version 0.4.3
"""
@title What buyers buy, and whether a group can deliver it (GRP-5)
@notice A product never changes, so a result that names one keeps its meaning.
"""

from .modules import peers
from .modules import refusal
from .modules import terms

initializes: peers

struct Needs:
    directions: uint256  # UP, DOWN or both
    min_power_w: uint256
    activation_s: uint256  # zero asks nothing, like `duration_s`
    duration_s: uint256

event ProductDefined:
    by: uint256
    product: uint256
    name_key: uint256
    needs: Needs
    product_terms: terms.Terms
    document: bytes32

# Services A, C, E and G are up, B, D, F and H are down, and I is both.
UP_SERVICES: constant(uint256) = 341
DOWN_SERVICES: constant(uint256) = 426

product_count: public(uint256)
buyer_of: public(HashMap[uint256, uint256])
name_taken: HashMap[uint256, HashMap[uint256, bool]]  # buyer, pseudonym
needs: public(HashMap[uint256, Needs])
product_terms: HashMap[uint256, terms.Terms]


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
def define(name_key: uint256, needs: Needs, product_terms: terms.Terms, document: bytes32):
    """
    @notice A buyer defines a product, under a name that is new for it.
    """
    buyer: uint256 = peers.caller(terms.DSO | terms.TSO)
    assert not self.name_taken[buyer][name_key], "GRP-5 name_taken"
    assert (
        needs.directions in [terms.UP, terms.DOWN, terms.UP | terms.DOWN]
        and needs.min_power_w >> 40 | (needs.activation_s | needs.duration_s) >> 32 == 0
    ), "LIMIT out_of_range"
    self._check_terms(product_terms, needs)
    product: uint256 = self.product_count + 1
    self.product_count = product
    self.buyer_of[product] = buyer
    self.name_taken[buyer][name_key] = True
    self.needs[product] = needs
    self.product_terms[product] = product_terms
    log ProductDefined(
        by=buyer, product=product, name_key=name_key, needs=needs, product_terms=product_terms, document=document
    )


@external
@view
def terms_of(product: uint256) -> terms.Terms:
    """
    @notice How a product is delivered and paid. Zero is the default product.
    """
    if product != 0:
        return self.product_terms[product]
    default_terms: terms.Terms = empty(terms.Terms)
    default_terms.kind = terms.SCHEDULED
    default_terms.payment = terms.LINEAR
    default_terms.price_share_bp = terms.WHOLE
    return default_terms


@external
@view
def check_group(product: uint256, group: uint256) -> uint256:
    """
    @notice Refuse unless the group, with its present members, can deliver the product in each of its directions.
    @return The product.
    """
    stated: terms.Group = staticcall peers.groups().groups(group)
    needs: Needs = self._needs(product, stated)
    roster: DynArray[uint256, terms.MAX_MEMBERS] = staticcall peers.groups().roster(group)
    grid: uint256 = stated.buyer if stated.market == terms.LOCAL_MARKET else 0
    for direction: uint256 in [terms.UP, terms.DOWN]:
        if needs.directions & direction == 0:
            continue
        self._check_capability(needs, group, stated.market, direction)
        usable: DynArray[uint256, terms.MAX_MEMBERS] = staticcall peers.resources().usable_power(
            roster, grid, direction, block.timestamp, block.timestamp
        )
        power_w: uint256 = 0
        for member: uint256 in usable:
            power_w += member & terms.BITS_32
        power_w = min(power_w, stated.max_w)
        least_w: uint256 = max(needs.min_power_w, 1)
        assert power_w >= least_w, refusal.because("GRP-5 too_weak", [direction, power_w, least_w])
    return product


@external
@view
def check_order(order: terms.Order) -> uint256:
    """
    @notice Refuse unless an order is within its product, and its group is of a kind to deliver that.
    @return The product.
    """
    stated: terms.Group = staticcall peers.groups().groups(order.group)
    needs: Needs = self._needs(order.product, stated)
    is_reserve: bool = self.product_terms[order.product].kind == terms.FREQUENCY_RESERVE
    assert is_reserve == (order.direction == terms.BOTH), "SET-6 both_ways"
    assert needs.directions & order.direction != 0, refusal.because("GRP-5 other_direction", [order.direction])
    assert order.quantity_w >= needs.min_power_w, refusal.because(
        "GRP-5 below_minimum", [order.quantity_w, needs.min_power_w]
    )
    for direction: uint256 in [terms.UP, terms.DOWN]:
        if order.direction & direction != 0:
            self._check_capability(needs, order.group, stated.market, direction)
    return order.product


@internal
@pure
def _check_terms(stated: terms.Terms, needs: Needs):
    assert (
        stated.kind in [terms.SCHEDULED, terms.CONDITIONAL, terms.FREQUENCY_RESERVE]
        and stated.payment in [terms.LINEAR, terms.THRESHOLD, terms.PENALTY, terms.GRACE]
        and max(stated.price_share_bp, max(stated.threshold_bp, stated.tolerance_bp)) <= terms.WHOLE
        and stated.penalty_cents_mwh >> 28 | (stated.multiple_hundredths | stated.band_mhz) >> 16 == 0
    ), "LIMIT out_of_range"
    assert stated.kind != terms.FREQUENCY_RESERVE or (
        stated.band_mhz != 0 and needs.directions == terms.BOTH and stated.payment == terms.LINEAR and not stated.reactive
    ), "SET-6 bad_reserve"


@internal
@view
def _needs(product: uint256, group: terms.Group) -> Needs:
    assert self.buyer_of[product] == group.buyer, "GRP-5 unknown_product"
    return self.needs[product]


@internal
@view
def _check_capability(needs: Needs, group: uint256, market: uint256, direction: uint256):
    capability: terms.Capability = staticcall peers.groups().capabilities(group)
    timings: terms.Timings = capability.timings
    assert (
        market == terms.LOCAL_MARKET
        or capability.services & (UP_SERVICES if direction == terms.UP else DOWN_SERVICES) != 0
    ), refusal.because("GRP-5 no_service", [direction])
    assert capability.timed or needs.activation_s | needs.duration_s == 0, "GRP-5 no_timings"
    assert needs.activation_s == 0 or timings.activation_s <= needs.activation_s, refusal.because(
        "GRP-5 too_slow", [timings.activation_s, needs.activation_s]
    )
    assert needs.duration_s == 0 or (
        timings.min_delivery_s <= needs.duration_s and needs.duration_s <= timings.max_delivery_s
    ), refusal.because("GRP-5 duration", [timings.min_delivery_s, timings.max_delivery_s, needs.duration_s])
