"""The auditor's bundle."""

import logging
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack
from tempfile import TemporaryFile
from typing import IO

from fastapi.responses import StreamingResponse

from flexledger.api.dependencies import Node
from flexledger.api.routes import AUDITOR
from flexledger.api.routing import new_router
from flexledger.audit.export import export
from flexledger.register.errors import Unavailable

MEDIA_TYPE = "application/zip"
CHUNK_BYTES = 2**18

router = new_router("/v1/audit", "audit")
logger = logging.getLogger(__name__)


@router.get(
    "/bundle",
    openapi_extra=AUDITOR,
    response_class=StreamingResponse,
    responses={200: {"content": {MEDIA_TYPE: {"schema": {"type": "string", "format": "binary"}}}}},
)
def get_bundle(node: Node) -> StreamingResponse:
    """The whole chain with its documents and frames, to verify offline. Pending frames are anchored first."""
    # Made whole before the first byte goes out, so that a failure is an error and not a short file.
    try:
        with ExitStack() as on_failure:
            file = on_failure.enter_context(TemporaryFile())
            manifest = export(node, file)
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
