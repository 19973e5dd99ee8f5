# pragma version 0.4.3
"""
@title The payment rules (SET-2 to 4, SET-6)
@dev Everything is exact until one rounding, half up, to a cent.
"""

from . import terms

# W for a slot, times cents for a MWh, times a share in basis points, gives this many parts of a cent.
PARTS_OF_A_CENT: constant(uint256) = 4_000_000 * terms.WHOLE
HUNDREDTHS: constant(uint256) = 100


@internal
@pure
def amount_cents(
    order: terms.Order,
    product: terms.Terms,
    ordered_w: DynArray[uint256, terms.MAX_SLOTS],
    moved_w: DynArray[int256, terms.MAX_SLOTS],
) -> int256:
    ordered: uint256 = 0
    delivered: uint256 = 0
    shortfall: uint256 = 0
    for slot: uint256 in range(len(moved_w), bound=terms.MAX_SLOTS):
        if ordered_w[slot] != 0:
            ordered += ordered_w[slot]
            delivered += min(convert(max(moved_w[slot], 0), uint256), ordered_w[slot])
            shortfall += convert(max(convert(ordered_w[slot], int256) - moved_w[slot], 0), uint256)
    if product.kind == terms.FREQUENCY_RESERVE:
        return self._rounded(convert(delivered * order.availability_cents_mw_h * terms.WHOLE, int256), 1)

    availability: uint256 = order.quantity_w * len(moved_w) * order.availability_cents_mw_h * terms.WHOLE
    price: uint256 = order.price_cents_mwh * product.price_share_bp
    if product.payment == terms.GRACE:
        return self._grace(product, availability + ordered * price, ordered, delivered)
    if product.payment == terms.THRESHOLD and delivered * terms.WHOLE < ordered * product.threshold_bp:
        return 0
    parts: int256 = convert(availability + delivered * price, int256)
    if product.payment == terms.PENALTY:
        parts -= convert(shortfall * product.penalty_cents_mwh * terms.WHOLE, int256)
    return self._rounded(parts, 1)


@internal
@pure
def _grace(product: terms.Terms, in_full: uint256, ordered: uint256, delivered: uint256) -> int256:
    enough: uint256 = (terms.WHOLE - product.tolerance_bp) * ordered
    if delivered * terms.WHOLE >= enough:
        return self._rounded(convert(in_full, int256), 1)
    lost: uint256 = product.multiple_hundredths * (enough - delivered * terms.WHOLE)
    share: uint256 = enough * HUNDREDTHS - min(lost, enough * HUNDREDTHS)
    return self._rounded(convert(in_full * share, int256), terms.WHOLE * ordered * HUNDREDTHS)


@internal
@pure
def _rounded(parts: int256, divisor: uint256) -> int256:
    cent: int256 = convert(2 * divisor * PARTS_OF_A_CENT, int256)
    raised: int256 = 2 * parts + cent // 2
    # The EVM divides towards zero, and half up needs the floor.
    return raised // cent - (1 if raised % cent < 0 else 0)
