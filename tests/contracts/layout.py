"""Where every stored value lies. After appending, pin it too: `python -m tests.contracts.layout`."""

import json
import re
import sys
from pathlib import Path

from flexledger.ledger.contracts import NAMES
from tests.contracts import sources
from tests.contracts.harness import compiled

SNAPSHOT = Path(__file__).with_name("layout.json")
MAP = re.compile(r"HashMap\[(\w+), (.*)\]")
ARRAY = re.compile(r"DynArray\[(.*), ([\w.]+)\]|(.*)\[([\w.]+)\]")


def places(layout, structs, prefix=""):
    """The slot and type of each value. Inside a map's entry or an array's item, slots count from its start."""
    found = {}
    for name, item in layout.items():
        if "slot" in item:
            found |= _place(prefix + name, item["type"], item["slot"], structs)[0]
        else:
            found |= places(item, structs, f"{prefix}{name}.")
    return found


def _place(path, kind, slot, structs):
    """The places under one value, and how many slots it takes."""
    if match := MAP.fullmatch(kind):
        return {path: f"{slot}: map"} | _place(f"{path}[{match[1]}]", match[2], 0, structs)[0], 1
    if match := ARRAY.fullmatch(kind):
        length = match[2] or match[4]
        assert length.isdigit(), f"{path}: the length {length} is not a plain number, so it cannot be pinned"
        inner, stride = _place(f"{path}[]", match[1] or match[3], 0, structs)
        return {path: f"{slot}: {kind}, {stride} an item"} | inner, int(length) * stride + bool(match[1])
    if (fields := structs.get(kind.split(".")[-1])) is None:
        return {path: f"{slot}: {kind}"}, 1
    found, size = {}, 0
    for name, field_kind in fields:
        inner, slots = _place(f"{path}.{name}", field_kind, slot + size, structs)
        found |= inner
        size += slots
    return found, size


def present():
    layouts = {name: places(compiled(name)["layout"], sources.structs(name)) for name in (*NAMES, "Proxy")}
    # The fields of a resource's word are storage too.
    return layouts | {"resource_word": sources.constants("resource_word")}


def moved(pinned, now):
    return [path for path, place in pinned.items() if now.get(path) != place]


def pinned():
    return json.loads(SNAPSHOT.read_text())


if __name__ == "__main__":
    layouts = present()
    if faults := [f"{name}.{path}" for name, old in pinned().items() for path in moved(old, layouts.get(name, {}))]:
        sys.exit(f"storage may only be appended to, but these moved: {', '.join(faults)}")
    SNAPSHOT.write_text(json.dumps(layouts, indent=1) + "\n")
