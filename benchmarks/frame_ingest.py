"""One-slot frames over HTTP, verified and on disk, beside bare P-256 verification on one core."""

import time
from argparse import ArgumentParser, Namespace
from base64 import urlsafe_b64decode
from collections.abc import Sequence
from contextlib import ExitStack
from random import Random

from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric.utils import encode_dss_signature
from cryptography.hazmat.primitives.hashes import SHA256
from harness import StoredNode, clients, per_second, positive, progress, report, run, share_out

from flexledger.cli.demo import invented
from flexledger.cli.demo.story import await_proof
from flexledger.cli.demo.uplink import Uplink
from flexledger.client import Client
from flexledger.devices.frames import SLOT_S, FrameWriter
from flexledger.devices.keys import SoftwareSigner, load_public_key

SET_UP_CLIENTS = 16


def enrol_devices(node: StoredNode, count: int) -> list[FrameWriter]:
    def enrol(dso: Client, gcp_id: str) -> FrameWriter:
        signer = SoftwareSigner.generate()
        return FrameWriter(signer, dso.enrol_device(gcp_id, signer.public_key_pem()).id, node.ledger_id, gcp_id)

    gcp_ids = [invented.pod(number) for number in range(1, count + 1)]
    with node.served() as url:
        with clients(url, node.tokens["bsp"], SET_UP_CLIENTS) as bsps:
            share_out(bsps, [invented.household(gcp_id, 3_000, 1_000) for gcp_id in gcp_ids], Client.register_resource)
        with clients(url, node.tokens["dso"], SET_UP_CLIENTS) as dsos:
            return share_out(dsos, gcp_ids, enrol)


def bare_verifications_per_second(frames: Sequence[str], keys: Sequence[ec.EllipticCurvePublicKey]) -> float:
    """The same frames under the same keys, taken apart beforehand, so that only the signature check is timed."""
    algorithm = ec.ECDSA(SHA256())
    checks = []
    for index, frame in enumerate(frames):
        signed, _, signature = frame.rpartition(".")
        raw = urlsafe_b64decode(signature + "==")
        der = encode_dss_signature(int.from_bytes(raw[:32]), int.from_bytes(raw[32:]))
        checks.append((keys[index % len(keys)], der, signed.encode()))
    return per_second(len(checks), lambda: [key.verify(der, signed, algorithm) for key, der, signed in checks])


def await_anchoring(url: str, token: str, frame_ids: Sequence[str]) -> None:
    with Client(url, token) as reader:
        for frame_id in frame_ids:
            await_proof(reader, frame_id)


def measure(node: StoredNode, options: Namespace) -> None:
    progress(f"registering and enrolling {options.devices:,} devices")
    writers = enrol_devices(node, options.devices)
    keys = [load_public_key(writer.signer.public_key_pem()) for writer in writers]
    bytes_before = node.disk_bytes()
    chance = Random(1)
    first_slot = (int(time.time()) // SLOT_S - options.rounds * options.slots) * SLOT_S
    ingested, verified = [], []
    with node.served() as url, ExitStack() as stack:
        senders = [stack.enter_context(Uplink(url)) for _ in range(options.clients)]
        for number in range(options.rounds):
            progress(f"round {number + 1} of {options.rounds}")
            starts = [first_slot + (number * options.slots + slot) * SLOT_S for slot in range(options.slots)]
            frames = [writer.write(start, [chance.randrange(750)], [0]) for start in starts for writer in writers]
            requests = [frames[first : first + options.batch] for first in range(0, len(frames), options.batch)]
            began = time.perf_counter()
            frame_ids = share_out(senders, requests, Uplink.post_frames)
            ingested.append(len(frames) / (time.perf_counter() - began))
            # The yardstick is taken with the node idle. Any client's last request may have been the last stored.
            await_anchoring(url, node.tokens["dso"], [ids[-1] for ids in frame_ids[-options.clients :]])
            verified.append(bare_verifications_per_second(frames, keys))
    a_round = options.devices * options.slots
    report(
        f"Frame ingest: {a_round:,} frames a round from {options.devices:,} devices, {options.batch} a request, "
        f"{options.clients} clients",
        {"frames/s, verified and on disk": ingested, "bare P-256 verifications/s, one core": verified},
    )
    print(f"disk: {(node.disk_bytes() - bytes_before) / (a_round * options.rounds):,.0f} bytes a frame")


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--devices", type=positive, default=1_000)
    parser.add_argument("--slots", type=positive, default=10, help="frames from each device in a round")
    parser.add_argument("--batch", type=positive, default=500, help="frames a request")
    parser.add_argument("--clients", type=positive, default=4)
    run(parser, measure)


if __name__ == "__main__":
    main()
