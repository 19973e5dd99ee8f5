"""Values as they go into a request and come out of an answer. There is no I/O here."""

import dataclasses
import json
import re
from collections.abc import Iterable, Iterator
from datetime import date, datetime, time
from decimal import Decimal
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import quote

from pydantic import BaseModel, ValidationError

from flexledger.client.errors import ClientError
from flexledger.register import strict_json
from flexledger.register.values import fault_message

Time = datetime | int
"""A datetime with a time zone, or Unix seconds."""
File = bytes | Path
Answer = TypeVar("Answer", bound=BaseModel)

NOT_A_NODE = "It does not answer as a flexledger node does."


def path(template: str, *ids: str) -> str:
    """Fill each `{}` with an id, which can then name nothing but that one object."""
    for one in ids:
        # Quoting does not help with these: servers resolve them, and would reach another route.
        if one in ("", ".", "..") or "/" in one:
            raise ValueError("an id cannot be empty, be one or two dots, or hold a slash")
    return template.format(*(quote(one, safe="") for one in ids))


def fields(request: object) -> dict[str, Any]:
    """What a request or a filter states. A field that was not named stays out, so that an update keeps its value."""
    if isinstance(request, BaseModel):
        return request.model_dump(exclude_unset=True)
    return dataclasses.asdict(request) if dataclasses.is_dataclass(request) and not isinstance(request, type) else {}


def body(request: BaseModel | File | None) -> tuple[bytes | None, dict[str, str]]:
    """The content, and the header that describes it."""
    if request is None:
        return None, {}
    if isinstance(request, BaseModel):
        return json.dumps(fields(request), default=_text).encode(), {"Content-Type": "application/json"}
    if not isinstance(request, File):
        raise TypeError(f"give a request's model, or a file as a Path or bytes, not a {type(request).__name__}")
    return request.read_bytes() if isinstance(request, Path) else request, {"Content-Type": "application/octet-stream"}


def query(values: dict[str, Any]) -> dict[str, list[str]]:
    return {
        name: [_text(one) for one in (value if isinstance(value, list) else [value])]
        for name, value in values.items()
        if value is not None
    }


def _text(value: object) -> str:
    if isinstance(value, datetime) and value.utcoffset() is None:
        raise ValueError(f"{value} has no time zone; give it a tzinfo, or give Unix seconds")
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str | int | float | Decimal):
        return str(value)
    raise TypeError(f"a {type(value).__name__} cannot be sent")


def parse(kind: type[Answer], content: bytes) -> Answer:
    """Fields that a newer node adds are ignored, also inside models that double as requests."""
    try:
        return kind.model_validate(strict_json.loads(content), extra="ignore")
    except ValidationError as error:
        first = error.errors()[0]
        cause = f"{'.'.join(map(str, first['loc'])) or 'it'} {fault_message(first)}"
    except ValueError:
        cause = "it is not JSON"
    # Outside the handlers, as pydantic's error quotes the answer, which may hold a new token.
    raise ClientError(f"The answer is no {kind.__name__} that this client can read: {cause}.")


def event_data(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """The data of each whole server-sent event. httpx's lines would also end at a U+2028 in a party's text."""
    rest, data = b"", []
    for chunk in chunks:
        *lines, rest = re.split(rb"\r?\n", rest + chunk)
        for line in lines:
            if line.startswith(b"data:"):
                data.append(line.removeprefix(b"data:").removeprefix(b" "))
            elif not line and data:
                yield b"\n".join(data)
                data = []
