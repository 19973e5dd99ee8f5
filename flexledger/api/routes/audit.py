"""The bundles of an auditor and of a BSP."""

import logging
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack
from tempfile import TemporaryFile
from typing import IO

from fastapi.responses import StreamingResponse

from flexledger.api.dependencies import Caller, Node
from flexledger.api.routing import new_router, only
from flexledger.audit.bsp.export import export_for_bsp
from flexledger.audit.export import export
from flexledger.register.choices import Role
from flexledger.register.errors import Unavailable

MEDIA_TYPE = "application/zip"
CHUNK_BYTES = 2**18

router = new_router("/v1/audit", "audit")
logger = logging.getLogger(__name__)


@router.get(
    "/bundle",
    openapi_extra=only(Role.AUDITOR, Role.BSP),
    response_class=StreamingResponse,
    responses={200: {"content": {MEDIA_TYPE: {"schema": {"type": "string", "format": "binary"}}}}},
)
def get_bundle(caller: Caller, node: Node) -> StreamingResponse:
    """To verify offline: for an auditor the whole ledger, and for a BSP what its own settlements rest on."""
    # Made whole before the first byte goes out, so that a failure is an error and not a short file.
    try:
        with ExitStack() as on_failure:
            file = on_failure.enter_context(TemporaryFile())
            manifest = export(node, file) if caller.role == Role.AUDITOR else export_for_bsp(node, caller, file)
            file.flush()
            on_failure.pop_all()
    except (OSError, sqlite3.Error):
        logger.exception("a bundle could not be written")
        raise Unavailable("The node could not write the bundle; its log says why.") from None
    headers = {
        "Content-Length": str(file.tell()),
        "Content-Disposition": f'attachment; filename="flexledger-{manifest.head_number}.zip"',
        "Cache-Control": "no-store",
    }
    return StreamingResponse(_chunks(file), headers=headers, media_type=MEDIA_TYPE)


def _chunks(file: IO[bytes]) -> Iterator[bytes]:
    with file:
        file.seek(0)
        while chunk := file.read(CHUNK_BYTES):
            yield chunk
