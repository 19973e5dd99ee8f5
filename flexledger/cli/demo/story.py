"""The story's steps. Each acts over HTTP as the party whose job it is, and returns what it did in a sentence."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack
from decimal import Decimal
from http import HTTPStatus
from itertools import islice
from pathlib import Path

from flexledger.cli.demo import invented
from flexledger.cli.demo.coordination import Coordination
from flexledger.cli.demo.plan import LONGEST_RESULT_S, Home, Plan
from flexledger.cli.demo.progress import Step, counted, step
from flexledger.cli.demo.trade import Trade
from flexledger.cli.demo.uplink import TIMEOUT_S, Uplink
from flexledger.cli.failure import Failure
from flexledger.client import Client, GroupStatus, OrderDirection, Prequalification, Problem, Proof, Settlement
from flexledger.devices.frames import FrameWriter
from flexledger.devices.keys import SoftwareSigner
from flexledger.ledger import merkle
from flexledger.register.calendar import DAY_S
from flexledger.register.units import kilo

FRAMES_A_REQUEST = 200
ANCHOR_WAIT_S = 300


class Story:
    def __init__(
        self, plan: Plan, url: str, operator_token: str, scheduler: Callable[[], AbstractContextManager[None]]
    ) -> None:
        self.tokens = {"operator": operator_token}
        # By the label of the group.
        self.settlements: dict[str, list[Settlement]] = defaultdict(list)
        self.accepted_eur = Decimal()
        self._plan = plan
        self._url = url
        self._scheduler = scheduler
        self._connections = ExitStack()
        self._as = {"operator": self._connect(operator_token)}
        self._uplink = self._connections.enter_context(Uplink(url))
        self._group_ids: dict[str, str] = {}
        self._results: list[tuple[str, str]] = []
        self._writers: dict[str, FrameWriter] = {}
        self._last_frame = ("", "")  # its id and its text

    def close(self) -> None:
        self._connections.close()

    def tell(self) -> None:
        steps = (
            self.admit,
            self.register,
            self.validate,
            self.group,
            self.qualify,
            self.award,
            self.enrol,
            self.sign,
            self.anchor,
            self.settle,
        )
        _play(*steps)
        contest = Coordination(self._plan, bsp=self._as["bsp"], dso=self._as["dso"], tso=self._as["tso"])
        _play(contest.offer, contest.cap, contest.exclude)
        trade = Trade(self._plan, self._as, self._group_ids, self._writers, self._uplink)
        _play(trade.need, trade.bid, trade.clear, trade.deliver, trade.accept)
        self.accepted_eur = trade.accepted_eur

    def export(self, bundle: Path) -> str:
        """Download the bundle, and return the hash of a block that it must contain."""
        head = self._as["auditor"].get_ledger().block_hash
        self._as["auditor"].get_bundle(bundle)
        return head

    def admit(self, _: Step) -> str:
        for role in invented.NAMES:
            self.tokens[role] = self._as["operator"].admit_party(invented.party(role)).token
            self._as[role] = self._connect(self.tokens[role])
        return "The operator admitted an invented TSO, DSO, BSP and auditor."

    def register(self, progress: Step) -> str:
        for home in progress.each(self._plan.homes):
            resource = invented.household(home.gcp_id, home.contracted_w, home.flexible_w, global_market=True)
            self._as["bsp"].register_resource(resource)
        return f"The BSP registered {counted(len(self._plan.homes), 'home')} under invented POD codes."

    def validate(self, progress: Step) -> str:
        for home in progress.each(self._plan.homes):
            self._as["dso"].set_static_light(home.gcp_id, invented.green_light(home.flexible_w))
        return "The DSO gave each a green static light."

    def group(self, _: Step) -> str:
        for group in self._plan.groups:
            created = self._as["bsp"].create_group(invented.local_group(group.name, group.order_w, LONGEST_RESULT_S))
            self._as["bsp"].add_members(created.id, [home.gcp_id for home in group.homes])
            self._group_ids[group.name] = created.id
        formed = (f"{group.name} of {counted(len(group.homes), f'{group.label} home')}" for group in self._plan.groups)
        return f"The BSP formed {' and '.join(formed)}."

    def qualify(self, _: Step) -> str:
        for group_id in self._group_ids.values():
            self._as["dso"].set_prequalification(group_id, Prequalification(status=GroupStatus.QUALIFIED))
        return f"The DSO qualified {' and '.join(self._group_ids)} for its local market."

    def award(self, progress: Step) -> str:
        events = self._plan.dataset.events
        for number, window in enumerate(progress.each(self._plan.windows), 1):
            for group in self._plan.groups:
                direction, kw = OrderDirection(window.direction), kilo(group.order_w)
                result = invented.result(group.name, f"demo-{number}", direction, window.start, window.end, kw)
                self._results.append((group.label, self._as["dso"].record_result(result).id))
        too_long = sum(event.end - event.start > LONGEST_RESULT_S for event in events)
        split = f", splitting {counted(too_long, 'event')} of over 25 hours (MKT-1)" if too_long else ""
        return f"The DSO recorded {counted(len(self._results), 'result')} for {counted(len(events), 'event')}{split}."

    def enrol(self, progress: Step) -> str:
        ledger_id = self._as["dso"].get_ledger().ledger_id
        for home in progress.each(self._plan.homes):
            signer = SoftwareSigner.generate()
            device = self._as["dso"].enrol_device(home.gcp_id, signer.public_key_pem())
            self._writers[home.gcp_id] = FrameWriter(signer, device.id, ledger_id, home.gcp_id)
        return f"The DSO enrolled {counted(len(self._writers), 'simulated device')} by public key."

    def sign(self, progress: Step) -> str:
        self._as["operator"].set_clock(self._plan.settles_at)
        accepted = 0
        for home in progress.each(self._plan.homes):
            frames = self._daily_frames(home)
            while batch := list(islice(frames, FRAMES_A_REQUEST)):
                self._last_frame = self._uplink.post_frames(batch)[-1], batch[-1]
                accepted += len(batch)
        readings = sum(wh is not None for home in self._plan.homes for wh in home.wh)
        return f"The devices signed {counted(readings, 'reading')} in {counted(accepted, 'frame')}, all accepted."

    def anchor(self, _: Step) -> str:
        frame_id, frame = self._last_frame
        # The scheduler also settles what is due, so it must not run before the readings are in.
        with self._scheduler():
            proof = await_proof(self._as["bsp"], frame_id)
        leaf, path = merkle.leaf_hash(frame.encode()), [bytes.fromhex(node) for node in proof.path]
        try:
            merkle.verify_inclusion(leaf, proof.leaf_index, proof.tree_size, path, bytes.fromhex(proof.root))
        except merkle.ProofError as error:
            raise Failure(f"the proof of frame {frame_id} does not hold: {error}") from None
        return (
            f"The node anchored them. The BSP checked the last frame's Merkle proof against the root in block "
            f"{proof.ledger.block_number}."
        )

    def settle(self, progress: Step) -> str:
        for label, result_id in progress.each(self._results):
            settlement = self._as["dso"].settle_result(result_id)
            settlement.resources.clear()  # most of its size, and not in the table
            self.settlements[label].append(settlement)
        return f"The DSO settled {counted(len(self._results), 'result')} from the anchored readings."

    def _connect(self, token: str) -> Client:
        return self._connections.enter_context(Client(self._url, token, timeout_s=TIMEOUT_S))

    def _daily_frames(self, home: Home) -> Iterator[str]:
        start, step_s = self._plan.dataset.start, self._plan.dataset.step_s
        a_day = DAY_S // step_s
        for first in range(0, len(home.wh), a_day):
            readings = home.wh[first : first + a_day]
            if any(wh is not None for wh in readings):
                yield self._writers[home.gcp_id].write(start + first * step_s, readings, step_s=step_s)


def await_proof(reader: Client, frame_id: str) -> Proof:
    deadline = time.monotonic() + ANCHOR_WAIT_S
    while time.monotonic() < deadline:
        try:
            return reader.get_proof(frame_id)
        except Problem as problem:
            if problem.status != HTTPStatus.CONFLICT:
                raise
        time.sleep(0.1)
    raise Failure(f"the node anchored nothing in {ANCHOR_WAIT_S} s")


def _play(*actions: Callable[[Step], str]) -> None:
    for action in actions:
        with step(action.__name__) as current:
            current.outcome = action(current)
