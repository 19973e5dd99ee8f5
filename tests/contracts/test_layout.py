import pytest

from tests.contracts import layout

STRUCTS = {
    "Inner": [("a", "uint256"), ("b", "bool")],
    "Outer": [("inner", "Inner"), ("c", "uint256")],
    "Item": [("d", "uint256")],
}
VARIABLES = {"module": {"map": {"type": "HashMap[uint256, Outer]", "slot": 1}}}
VARIABLES |= {"items": {"type": "DynArray[Item, 4]", "slot": 2}}
EXTRA = ("extra", "uint256")


def moved_by(variables=None, **structs):
    now = layout.places(VARIABLES | (variables or {}), STRUCTS | structs)
    return layout.moved(layout.places(VARIABLES, STRUCTS), now)


def test_storage_is_only_appended_to():
    pinned, present = layout.pinned(), layout.present()
    assert present.keys() == pinned.keys(), "pin a new contract with `python -m tests.contracts.layout`"
    assert {name: layout.moved(pinned[name], present[name]) for name in pinned} == {name: [] for name in pinned}


def test_appending_a_variable_or_a_field_of_a_maps_entry_passes():
    assert moved_by({"extra": {"type": "uint256", "slot": 7}}, Outer=[*STRUCTS["Outer"], EXTRA]) == []


@pytest.mark.parametrize(
    ("change", "moved"),
    [
        ({"Inner": [*STRUCTS["Inner"], EXTRA]}, "module.map[uint256].c"),
        ({"Inner": STRUCTS["Inner"][::-1]}, "module.map[uint256].inner.a"),
        ({"Outer": STRUCTS["Outer"][:1]}, "module.map[uint256].c"),
        ({"Item": [*STRUCTS["Item"], EXTRA]}, "items"),
        ({"Item": [("d", "int256")]}, "items[].d"),
        ({"variables": {"items": {"type": "DynArray[Item, 4]", "slot": 3}}}, "items"),
        ({"variables": {"module": {}}}, "module.map"),
    ],
)
def test_any_other_change_fails(change, moved):
    assert moved in moved_by(**change)
