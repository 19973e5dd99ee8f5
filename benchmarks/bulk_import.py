"""Resources imported from one CSV file over HTTP, beside one-by-one calls through web3 on eth-tester."""

import csv
import io
import time
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import count

from harness import StoredNode, per_second, positive, progress, report, run
from web3_yardstick import Web3Yardstick

from flexledger.cli.demo import invented
from flexledger.client import Client, Mark, NewResource

PROBE_EVERY_S = 0.5


def households(numbers: range) -> list[NewResource]:
    return [invented.household(invented.pod(one), 3_000 + one % 3_000, 1_000 + one % 2_000) for one in numbers]


def as_csv(resources: Sequence[NewResource]) -> bytes:
    rows = [resource.model_dump(exclude_none=True) for resource in resources]
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]))
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue().encode()


def send(bsp: Client, file: bytes, rows: int) -> None:
    if (imported := bsp.import_resources(file, decimal_mark=Mark.POINT).count) != rows:
        raise RuntimeError(f"{imported:,} of {rows:,} rows were imported")


def longest_wait_s(bsp: Client, numbers: range) -> float:
    """Import while single registrations go on, and give the longest that one of them took."""
    waits = []
    with ThreadPoolExecutor(1) as pool:
        importing = pool.submit(send, bsp, as_csv(households(numbers)), len(numbers))
        for number in count(numbers.stop):
            began = time.perf_counter()
            bsp.register_resource(households(range(number, number + 1))[0])
            waits.append(time.perf_counter() - began)
            if importing.done():
                break
            time.sleep(PROBE_EVERY_S)
        importing.result()
    return max(waits)


def measure(node: StoredNode, options: Namespace) -> None:
    yardstick = Web3Yardstick()
    imported, one_by_one = [], []
    with node.served() as url, Client(url, node.tokens["bsp"], timeout_s=3_600) as bsp:
        for number in range(options.rounds):
            progress(f"round {number + 1} of {options.rounds}")
            resources = households(range(number * options.rows, (number + 1) * options.rows))
            imported.append(per_second(options.rows, send, bsp, as_csv(resources), options.rows))
            one_by_one.append(yardstick.registrations_per_second(resources[: options.yardstick_writes]))
        wait_s = longest_wait_s(bsp, range(options.rounds * options.rows, (options.rounds + 1) * options.rows))
    report(
        f"Bulk import: {options.rows:,} resources a round",
        {"resources/s, over HTTP and on disk": imported, "calls/s, web3 on eth-tester in memory": one_by_one},
    )
    print(f"longest wait of another write, in one more import: {wait_s:.1f} s")


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=positive, default=10_000, help="resources a round")
    parser.add_argument("--yardstick-writes", type=positive, default=150, help="how many of them the yardstick makes")
    run(parser, measure)


if __name__ == "__main__":
    main()
