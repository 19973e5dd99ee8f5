# pragma version 0.4.3
"""
@title The local market: needs, sealed offers and clearing (LFM-1 to 3)
@notice A clearing is `rank`, then `weigh` for each offer that is reached, then `close`. The DSO brings the merit
        order and the uniform price. The order is checked, and every award is worked out here.
"""

from .modules import allotment
from .modules import peers
from .modules import refusal
from .modules import terms

initializes: peers

struct Demand:
    direction: uint256
    start: uint256
    end: uint256
    quantity_w: uint256
    max_price_cents_mwh: uint256
    availability_cents_mw_h: uint256
    product: uint256
    gate: uint256
    uniform: bool

struct Book:
    dso: uint256
    status: uint256
    least_w: uint256  # the product's minimum
    sealed: uint256  # offers that are neither withdrawn nor revealed
    revealed: uint256
    ranked: uint256
    weighed: uint256
    unmet_w: uint256
    uniform_cents_mwh: uint256
    dearest_cents_mwh: uint256  # of the offers accepted so far
    ranked_in: uint256  # a block

struct Offer:
    need: uint256
    bsp: uint256
    commitment: bytes32  # empty once withdrawn or revealed
    arrival: uint256
    group: uint256  # zero until revealed, like the figures
    quantity_w: uint256
    price_cents_mwh: uint256

struct Opening:
    offer: uint256
    group: uint256
    quantity_w: uint256
    price_cents_mwh: uint256
    salt: bytes32

event NeedPublished:
    by: uint256
    need: uint256
    demand: Demand
    least_w: uint256
    perimeter_keys: DynArray[uint256, terms.MAX_PERIMETERS]
    perimeters: DynArray[uint256, terms.MAX_PERIMETERS]
    caps_w: DynArray[uint256, terms.MAX_PERIMETERS]
    document: bytes32

event NeedCancelled:
    by: uint256
    need: uint256
    document: bytes32

event OfferSealed:
    by: uint256
    need: uint256
    offer: uint256
    arrival: uint256
    commitment: bytes32

event OfferWithdrawn:
    by: uint256
    offer: uint256

event OfferRevealed:
    by: uint256
    need: uint256
    offer: uint256
    arrival: uint256
    group: uint256
    quantity_w: uint256
    price_cents_mwh: uint256

event OfferWeighed:
    by: uint256
    need: uint256
    offer: uint256
    room: terms.Room
    obstacle: String[352]  # why the group could take no result at all, if so
    result: uint256  # zero if nothing was awarded

event NeedCleared:
    by: uint256
    need: uint256
    unmet_w: uint256

OPEN: constant(uint256) = 1
CLEARING: constant(uint256) = 2
CLEARED: constant(uint256) = 3
CANCELLED: constant(uint256) = 4

REVEAL_S: constant(uint256) = 300
OPENING_FORMAT: constant(uint256) = 1
# Reading a group's room gets this much whatever the sender allows, so that nobody can starve it to skip an offer.
ROOM_GAS: constant(uint256) = 18_000_000
ROOM_BYTES: constant(uint256) = 32 * (2 * terms.MAX_PERIMETERS + 8)

need_count: public(uint256)
offer_count: public(uint256)
arrivals: uint256
demands: public(HashMap[uint256, Demand])
books: public(HashMap[uint256, Book])
offers: public(HashMap[uint256, Offer])
perimeters: HashMap[uint256, DynArray[uint256, terms.MAX_PERIMETERS]]
caps_left_w: HashMap[uint256, HashMap[uint256, uint256]]  # need, perimeter
merit_order: HashMap[uint256, HashMap[uint256, uint256]]  # need, position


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
def publish(
    demand: Demand,
    perimeter_keys: DynArray[uint256, terms.MAX_PERIMETERS],
    caps_w: DynArray[uint256, terms.MAX_PERIMETERS],
    document: bytes32,
):
    """
    @notice A DSO says what it wants to buy, and where on its grid (LFM-1).
    @param caps_w One for each perimeter; UNLIMITED is none.
    """
    dso: uint256 = peers.caller(terms.DSO)
    least_w: uint256 = self._check_demand(demand, dso)
    assert len(perimeter_keys) != 0 and len(caps_w) == len(perimeter_keys), "LFM-1 perimeters"
    need: uint256 = self.need_count + 1
    self.need_count = need
    perimeters: DynArray[uint256, terms.MAX_PERIMETERS] = []
    for at: uint256 in range(len(caps_w), bound=terms.MAX_PERIMETERS):
        perimeter: uint256 = extcall peers.resources().open_perimeter(dso, perimeter_keys[at])
        assert perimeter not in perimeters, "LFM-1 perimeters"
        assert caps_w[at] <= terms.UNLIMITED, "LIMIT out_of_range"
        perimeters.append(perimeter)
        self.caps_left_w[need][perimeter] = caps_w[at]
    self.perimeters[need] = perimeters
    self.demands[need] = demand
    self.books[need].dso = dso
    self.books[need].status = OPEN
    self.books[need].least_w = least_w
    self.books[need].unmet_w = demand.quantity_w
    log NeedPublished(
        by=dso,
        need=need,
        demand=demand,
        least_w=least_w,
        perimeter_keys=perimeter_keys,
        perimeters=perimeters,
        caps_w=caps_w,
        document=document,
    )


@external
def cancel(need: uint256, document: bytes32):
    """
    @notice The DSO cancels a need before its gate. Its offers are never revealed.
    """
    dso: uint256 = self._its_dso(need)
    self._check_not_cancelled(need)
    gate: uint256 = self.demands[need].gate
    assert block.timestamp < gate, refusal.because("LFM-1 binding", [gate, block.timestamp])
    self.books[need].status = CANCELLED
    log NeedCancelled(by=dso, need=need, document=document)


@external
@view
def check_offer(need: uint256, group: uint256, quantity_w: uint256, price_cents_mwh: uint256):
    """
    @notice Refuse an offer that the sender could not make now (LFM-2). A BSP asks its own node this, before sealing.
    """
    bsp: uint256 = peers.caller(terms.BSP)
    self._check_open(need)
    stated: terms.Group = self._check_terms(need, bsp, group, quantity_w, price_cents_mwh)
    assert stated.status == terms.QUALIFIED, refusal.because("LFM-2 not_qualified", [stated.status])
    room: terms.Room = staticcall peers.results().room(self._order(need, group, quantity_w), self.perimeters[need])
    available_w: uint256 = allotment.available_w(room)
    assert quantity_w <= available_w, refusal.because(
        "LFM-2 above_available", [quantity_w, available_w, self.demands[need].start, self.demands[need].end]
    )


@external
def seal(need: uint256, commitment: bytes32):
    """
    @notice A BSP makes an offer, of which the ledger learns only a salted hash (LFM-2).
    """
    bsp: uint256 = peers.caller(terms.BSP)
    offer: uint256 = self.offer_count + 1
    self.offer_count = offer
    self.offers[offer].need = need
    self.offers[offer].bsp = bsp
    self.books[need].sealed += 1
    self._arrive(offer, commitment)


@external
def reseal(offer: uint256, commitment: bytes32):
    """
    @notice The BSP changes an offer, which loses its place in the order of arrival.
    """
    self._check_sealed(offer, peers.caller(terms.BSP))
    self._arrive(offer, commitment)


@external
def withdraw(offer: uint256):
    """
    @notice The BSP withdraws an offer before the gate.
    """
    bsp: uint256 = peers.caller(terms.BSP)
    need: uint256 = self._check_sealed(offer, bsp)
    self._check_open(need)
    self.offers[offer].commitment = empty(bytes32)
    self.books[need].sealed -= 1
    log OfferWithdrawn(by=bsp, offer=offer)


@external
def reveal(openings: DynArray[Opening, terms.MAX_BATCH]):
    """
    @notice From the gate until the clearing begins, a BSP shows what it sealed (LFM-2).
    @dev What the group has left is judged when the offer is weighed, as it can change until then.
    """
    bsp: uint256 = peers.caller(terms.BSP)
    for opening: Opening in openings:
        need: uint256 = self._check_sealed(opening.offer, bsp)
        self._check_past_gate(need)
        assert self.books[need].status == OPEN, "LFM-2 lapsed"
        assert self.offers[opening.offer].commitment == sha256(
            abi_encode(
                OPENING_FORMAT, self, need, bsp, opening.group, opening.quantity_w, opening.price_cents_mwh, opening.salt
            )
        ), "LFM-2 not_as_sealed"
        self._check_terms(need, bsp, opening.group, opening.quantity_w, opening.price_cents_mwh)
        self.offers[opening.offer].commitment = empty(bytes32)
        self.offers[opening.offer].group = opening.group
        self.offers[opening.offer].quantity_w = opening.quantity_w
        self.offers[opening.offer].price_cents_mwh = opening.price_cents_mwh
        self.books[need].sealed -= 1
        self.books[need].revealed += 1
        log OfferRevealed(
            by=bsp,
            need=need,
            offer=opening.offer,
            arrival=self.offers[opening.offer].arrival,
            group=opening.group,
            quantity_w=opening.quantity_w,
            price_cents_mwh=opening.price_cents_mwh,
        )


@external
def rank(need: uint256, position: uint256, offers: DynArray[uint256, terms.MAX_BATCH], uniform_cents_mwh: uint256):
    """
    @notice The DSO lists the revealed offers by price, then by arrival (LFM-3). Those still sealed lapse.
    @param position Where these go in the merit order: at its end, or at zero to begin it again.
    @param uniform_cents_mwh What every award will be paid; zero for pay as bid.
    """
    self._its_dso(need)
    self._check_past_gate(need)
    book: Book = self.books[need]
    demand: Demand = self.demands[need]
    assert book.status != CLEARED, "LFM-3 cleared"
    lapse: uint256 = min(demand.gate + REVEAL_S, demand.start)
    assert book.sealed == 0 or block.timestamp >= lapse, refusal.because("LFM-2 revealing", [lapse, block.timestamp])
    assert book.weighed == 0 and position in [0, book.ranked], "LFM-3 out_of_turn"
    assert uniform_cents_mwh <= (demand.max_price_cents_mwh if demand.uniform else 0), "LIMIT out_of_range"
    last: uint256 = 0 if position == 0 else self._merit(self.merit_order[need][position - 1])
    for at: uint256 in range(len(offers), bound=terms.MAX_BATCH):
        offer: uint256 = offers[at]
        assert self.offers[offer].need == need and self.offers[offer].group != 0, "LFM-3 not_in_book"
        merit: uint256 = self._merit(offer)
        assert merit > last, "LFM-3 out_of_order"
        last = merit
        self.merit_order[need][position + at] = offer
    self.books[need].status = CLEARING
    self.books[need].ranked = position + len(offers)
    self.books[need].uniform_cents_mwh = uniform_cents_mwh
    self.books[need].ranked_in = block.number


@external
def weigh(need: uint256):
    """
    @notice Give the next offer in the merit order all that the need, the caps and its group allow (LFM-3).
    """
    dso: uint256 = self._its_dso(need)
    book: Book = self._ranked_book(need)
    assert book.unmet_w != 0 and book.weighed < book.ranked, "LFM-3 out_of_turn"
    offer: uint256 = self.merit_order[need][book.weighed]
    self.books[need].weighed += 1
    order: terms.Order = self._order(need, self.offers[offer].group, self.offers[offer].quantity_w)

    room: terms.Room = empty(terms.Room)
    obstacle: String[352] = ""
    room, obstacle = self._room(order, self.perimeters[need])
    caps_w: DynArray[uint256, terms.MAX_PERIMETERS] = []
    for perimeter: uint256 in room.perimeters:
        caps_w.append(self.caps_left_w[need][perimeter])
    within: DynArray[uint256, terms.MAX_PERIMETERS] = []
    order.quantity_w, within = allotment.largest(room, caps_w, min(order.quantity_w, book.unmet_w))

    result: uint256 = 0
    if order.quantity_w >= max(room.least_w, book.least_w):
        bid_cents_mwh: uint256 = self.offers[offer].price_cents_mwh
        order.price_cents_mwh = max(bid_cents_mwh, book.uniform_cents_mwh)
        shares: DynArray[uint256, terms.MAX_PERIMETERS] = []
        result, shares = extcall peers.results().award(order, within)
        for share: uint256 in shares:
            self.caps_left_w[need][share >> 40] -= share & terms.BITS_40
        self.books[need].unmet_w -= order.quantity_w
        self.books[need].dearest_cents_mwh = bid_cents_mwh
    log OfferWeighed(by=dso, need=need, offer=offer, room=room, obstacle=obstacle, result=result)


@external
def close(need: uint256):
    """
    @notice End a clearing, once the need is met or every offer has been weighed.
    @dev Sent in one block with the rest, a refusal here keeps all of it off the chain. Awards of earlier blocks
         stand whatever their price, so then the need is let close, and the audit judges the price.
    """
    dso: uint256 = self._its_dso(need)
    book: Book = self._ranked_book(need)
    assert book.unmet_w == 0 or book.weighed == book.ranked, "LFM-3 unfinished"
    if self.demands[need].uniform and book.ranked_in == block.number:
        assert book.uniform_cents_mwh == book.dearest_cents_mwh, refusal.because(
            "LFM-3 wrong_price", [book.uniform_cents_mwh, book.dearest_cents_mwh]
        )
    self.books[need].status = CLEARED
    log NeedCleared(by=dso, need=need, unmet_w=book.unmet_w)


@external
@view
def room(need: uint256, group: uint256, quantity_w: uint256) -> terms.Room:
    """
    @notice What `weigh` would find now for an offer of this group and quantity.
    """
    return self._room(self._order(need, group, quantity_w), self.perimeters[need])[0]


@internal
@view
def _check_demand(demand: Demand, dso: uint256) -> uint256:
    """
    @return The least that an award may be.
    """
    assert demand.direction in [terms.UP, terms.DOWN], "LFM-1 no_direction"
    assert (
        demand.start < demand.end
        and demand.end - demand.start <= terms.LONGEST_S
        and demand.start % terms.SLOT == 0
        and demand.end % terms.SLOT == 0
    ), refusal.because("LFM-1 not_slots", [demand.start, demand.end])
    assert block.timestamp < demand.gate and demand.gate < demand.start, refusal.because(
        "LFM-1 bad_gate", [demand.gate, block.timestamp, demand.start]
    )
    assert demand.start < block.timestamp + terms.HORIZON_DAYS * terms.DAY, "LIMIT horizon"
    assert (
        demand.quantity_w >> 40 | (demand.max_price_cents_mwh | demand.availability_cents_mw_h) >> 32 == 0
    ), "LIMIT out_of_range"
    least_w: uint256 = 1
    if demand.product != 0:
        assert staticcall peers.products().buyer_of(demand.product) == dso, "GRP-5 unknown_product"
        assert (staticcall peers.products().terms_of(demand.product)).kind != terms.FREQUENCY_RESERVE, "LFM-1 reserve"
        directions: uint256 = 0
        directions, least_w = staticcall peers.products().needs(demand.product)
        assert directions & demand.direction != 0, refusal.because("GRP-5 other_direction", [demand.direction])
        least_w = max(least_w, 1)
    assert demand.quantity_w >= least_w, refusal.because("LFM-1 too_little", [demand.quantity_w, least_w])
    return least_w


@internal
@view
def _check_terms(need: uint256, bsp: uint256, group: uint256, quantity_w: uint256, price_cents_mwh: uint256) -> terms.Group:
    """
    @dev What must hold of an offer and cannot change, so that an offer which passed once can always be revealed.
    """
    stated: terms.Group = staticcall peers.groups().groups(group)
    assert stated.bsp == bsp and stated.buyer == self.books[need].dso, "LFM-2 other_group"
    assert quantity_w != 0 and quantity_w >> 40 == 0, "LFM-2 no_quantity"
    limit: uint256 = self.demands[need].max_price_cents_mwh
    assert price_cents_mwh <= limit, refusal.because("LFM-2 above_price", [price_cents_mwh, limit])
    return stated


@internal
def _arrive(offer: uint256, commitment: bytes32):
    need: uint256 = self.offers[offer].need
    self._check_open(need)
    assert commitment != empty(bytes32), "LIMIT out_of_range"
    self.arrivals += 1
    self.offers[offer].arrival = self.arrivals
    self.offers[offer].commitment = commitment
    log OfferSealed(by=self.offers[offer].bsp, need=need, offer=offer, arrival=self.arrivals, commitment=commitment)


@internal
@view
def _room(order: terms.Order, within: DynArray[uint256, terms.MAX_PERIMETERS]) -> (terms.Room, String[352]):
    """
    @dev A group that Results would refuse has no room, and must not stop the others' awards.
    """
    asked: Bytes[32 * terms.MAX_PERIMETERS + 324] = abi_encode(
        order,
        within,
        method_id=method_id("room((uint256,uint256,uint256,uint256,uint256,uint256,uint256,uint256),uint256[])"),
    )
    assert msg.gas > ROOM_GAS + ROOM_GAS // 32, "LIMIT gas"
    answered: bool = False
    answer: Bytes[ROOM_BYTES] = b""
    answered, answer = raw_call(
        peers.results().address, asked, max_outsize=ROOM_BYTES, gas=ROOM_GAS, is_static_call=True, revert_on_failure=False
    )
    if answered:
        return abi_decode(answer, terms.Room), ""
    if len(answer) <= 68:
        return empty(terms.Room), "LIMIT gas"
    # Error(string): a selector, an offset, a length and the text.
    return empty(terms.Room), convert(slice(answer, 68, extract32(answer, 36, output_type=uint256)), String[352])


@internal
@view
def _order(need: uint256, group: uint256, quantity_w: uint256) -> terms.Order:
    return terms.Order(
        group=group,
        direction=self.demands[need].direction,
        start=self.demands[need].start,
        end=self.demands[need].end,
        quantity_w=quantity_w,
        price_cents_mwh=0,
        availability_cents_mw_h=self.demands[need].availability_cents_mw_h,
        product=self.demands[need].product,
    )


@internal
@view
def _merit(offer: uint256) -> uint256:
    return self.offers[offer].price_cents_mwh << 128 | self.offers[offer].arrival


@internal
@view
def _its_dso(need: uint256) -> uint256:
    dso: uint256 = peers.caller(terms.DSO)
    assert self.books[need].dso == dso, "LFM-1 not_its_dso"
    return dso


@internal
@view
def _ranked_book(need: uint256) -> Book:
    book: Book = self.books[need]
    assert book.status != CLEARED, "LFM-3 cleared"
    assert book.status == CLEARING and book.ranked == book.revealed, refusal.because(
        "LFM-3 not_ranked", [book.ranked, book.revealed]
    )
    return book


@internal
@view
def _check_sealed(offer: uint256, bsp: uint256) -> uint256:
    """
    @return The offer's need.
    """
    assert self.offers[offer].bsp == bsp, "LFM-2 unknown_offer"
    assert self.offers[offer].commitment != empty(bytes32), "LFM-2 not_sealed"
    return self.offers[offer].need


@internal
@view
def _check_not_cancelled(need: uint256):
    assert self.books[need].status != 0, "LFM-1 unknown_need"
    assert self.books[need].status != CANCELLED, "LFM-1 cancelled"


@internal
@view
def _check_open(need: uint256):
    self._check_not_cancelled(need)
    gate: uint256 = self.demands[need].gate
    assert block.timestamp < gate, refusal.because("LFM-2 late", [gate, block.timestamp])


@internal
@view
def _check_past_gate(need: uint256):
    self._check_not_cancelled(need)
    gate: uint256 = self.demands[need].gate
    assert block.timestamp >= gate, refusal.because("LFM-3 before_gate", [gate, block.timestamp])
