"""Single registrations over HTTP, each durable when answered, beside the same call through web3 on eth-tester."""

from argparse import ArgumentParser, Namespace

from harness import StoredNode, clients, per_second, positive, progress, report, run, share_out
from web3_yardstick import Web3Yardstick

from flexledger.cli.demo import invented
from flexledger.client import Client


def measure(node: StoredNode, options: Namespace) -> None:
    yardstick = Web3Yardstick()
    durable, in_memory = [], []
    with node.served() as url, clients(url, node.tokens["bsp"], options.clients) as senders:
        for number in range(options.rounds):
            progress(f"round {number + 1} of {options.rounds}")
            numbers = range(number * options.writes, (number + 1) * options.writes)
            resources = [invented.household(invented.pod(one), 3_000, 1_000) for one in numbers]
            durable.append(per_second(len(resources), share_out, senders, resources, Client.register_resource))
            in_memory.append(yardstick.registrations_per_second(resources[: options.yardstick_writes]))
    report(
        f"Ledger writes: {options.writes:,} registrations a round from {options.clients} clients",
        {"registrations/s, over HTTP and on disk": durable, "calls/s, web3 on eth-tester in memory": in_memory},
    )


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--writes", type=positive, default=400, help="registrations a round")
    parser.add_argument("--yardstick-writes", type=positive, default=150, help="how many of them the yardstick makes")
    parser.add_argument("--clients", type=positive, default=16)
    run(parser, measure)


if __name__ == "__main__":
    main()
