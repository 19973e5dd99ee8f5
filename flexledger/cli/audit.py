"""Exporting a bundle and verifying it, for an auditor or a BSP."""

import os
import re
from pathlib import Path
from tempfile import mkstemp
from typing import IO, TYPE_CHECKING, Annotated

import typer

from flexledger.audit.failure import AuditFailure, one_line
from flexledger.cli.failure import Failure
from flexledger.register.units import euros

if TYPE_CHECKING:
    import httpx

    from flexledger.audit.bsp.verify import VerifiedForBsp
    from flexledger.audit.verify import Verified

CONNECT_S = 10
# The node sends nothing until it has made the whole bundle.
SILENCE_S = 3_600
LOOPBACK = ("127.0.0.1", "::1", "localhost")
HOST = re.compile(rb"[\w.:-]+")
TOKEN = re.compile(r"[!-~]+")
PROBLEM_BYTES = 2**16

app = typer.Typer(help="Export a ledger as a bundle, and verify one offline.", no_args_is_help=True)


@app.command()
def export(
    url: Annotated[str, typer.Option(help="The node, such as http://127.0.0.1:8000.", show_default=False)],
    token: Annotated[
        str, typer.Option(envvar="FLEXLEDGER_TOKEN", help="An auditor's or a BSP's token.", show_default=False)
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The bundle to write.", show_default=False)],
) -> None:
    """Fetch one ZIP file: for an auditor the whole ledger, and for a BSP what its own settlements rest on."""
    download(url, token, out)
    print(f"Wrote {out} ({out.stat().st_size:,} bytes)")
    print(f"Next: flexledger audit verify {out}")


@app.command()
def verify(
    # The verifier says itself why a file cannot be read, with exit code 1.
    file: Annotated[Path, typer.Argument(help="A bundle.", show_default=False, readable=False)],
    head: Annotated[
        str | None, typer.Option(metavar="BLOCK_HASH", help="A block hash that you kept; the bundle must contain it.")
    ] = None,
) -> None:
    """Check a bundle with no node and no network. Exits 0 if all holds, else 1."""
    from flexledger.audit.bsp.contents import is_a_bsps
    from flexledger.audit.bsp.verify import VerifiedForBsp, verify_for_bsp
    from flexledger.audit.verify import verify as verify_bundle

    try:
        check = verify_for_bsp if is_a_bsps(file) else verify_bundle
        verified = check(file, head=head, report=lambda line: print(line, flush=True))
    except AuditFailure as failure:
        raise Failure(f"the audit FAILED at {failure}") from None
    print(f"Verified ledger {verified.ledger_id} up to block {verified.head_number}, {verified.head_hash}")
    if isinstance(verified, VerifiedForBsp):
        _print_for_bsp(verified)
    else:
        _print_for_auditor(verified)
    if verified.sandbox:
        print("This ledger is a SANDBOX: its operator sets the clock, so its times prove nothing")
    if head is None:
        print("Without --head, this does not show that the operator kept the history that you saw before")


def _print_for_auditor(verified: "Verified") -> None:
    print(f"{verified.settlements:,} settlement(s) hold, for {euros(verified.amount_cents):,} EUR in all")
    if verified.orders:
        print(f"{verified.orders:,} order(s) to devices hold, and {verified.answered_orders:,} have a signed answer")
    if verified.stray_answers:
        print(f"WARNING: devices say that they took {verified.stray_answers:,} order(s) which the ledger does not have")


def _print_for_bsp(verified: "VerifiedForBsp") -> None:
    proven = sum(one.caveat is None for one in verified.settlements)
    print(
        f"{proven:,} of {len(verified.settlements):,} settlement revision(s) of {verified.party_id} are proven; "
        f"those in force come to {euros(verified.proven_cents):,} EUR"
    )
    for one in verified.settlements:
        if one.caveat:
            verdict = "PARTLY PROVEN" if one.recomputed else "NOT PROVEN"
            print(f"{verdict}: {one.result_id}, revision {one.revision}, {euros(one.amount_cents):,} EUR: {one.caveat}")
    print("This is a BSP's bundle. It proves that its events are on this chain, and that each proven amount follows")
    print("from signed and anchored readings. Only a full audit shows that no event or reading was withheld, that")
    print("the contracts' code is a known release's, and that each clearing was right")


def download(url: str, token: str, out: Path) -> None:
    """`out` appears whole or stays as it was, and only its owner may read it. Raises Failure."""
    if not TOKEN.fullmatch(token.strip()):
        raise Failure("the token is empty, or holds characters that no token has")
    try:
        if out.exists() and not out.is_file():
            raise Failure(f"cannot write {out}: it is not a file")
        descriptor, name = mkstemp(prefix=".bundle-", suffix=".partial", dir=out.parent)
        try:
            with os.fdopen(descriptor, "wb") as file:
                _fetch(url, token.strip(), file)
                file.flush()
                os.fsync(descriptor)
            Path(name).replace(out)
        finally:
            Path(name).unlink(missing_ok=True)
    except OSError as error:
        raise Failure(f"cannot write {out}: {error.strerror or error}") from None


def _fetch(url: str, token: str, file: IO[bytes]) -> None:
    import httpx

    try:
        node = httpx.URL(url)
    except (httpx.InvalidURL, UnicodeError):
        node = httpx.URL()
    has_host = HOST.fullmatch(node.raw_host) and (node.port or 0) <= 65_535
    if node.scheme not in ("http", "https") or not has_host or node.userinfo:
        raise Failure("the URL must be a node's address, such as http://127.0.0.1:8000")
    try:
        with (
            # A proxy named in the environment cannot reach this machine's loopback.
            httpx.Client(base_url=node, trust_env=node.host not in LOOPBACK) as client,
            client.stream(
                "GET",
                "/v1/audit/bundle",
                headers={"Authorization": f"Bearer {token}"},
                timeout=httpx.Timeout(SILENCE_S, connect=CONNECT_S),
            ) as response,
        ):
            if response.status_code != 200 or response.headers.get("Content-Type") != "application/zip":
                raise Failure(one_line(f"{node} gave no bundle: {_refusal(response)}"))
            file.writelines(response.iter_bytes())
    except (httpx.ConnectError, httpx.ConnectTimeout, UnicodeError) as error:
        raise Failure(one_line(f"cannot reach a node at {node}: {error}")) from None
    except httpx.HTTPError as error:
        raise Failure(one_line(f"the transfer from {node} broke off: {error}")) from None


def _refusal(response: "httpx.Response") -> str:
    from flexledger.register import strict_json

    try:
        detail = strict_json.loads(next(response.iter_bytes(PROBLEM_BYTES), b""))["detail"]
    except (ValueError, LookupError, TypeError):
        detail = "It does not answer as a flexledger node does."
    return f"HTTP {response.status_code}. {detail}"
