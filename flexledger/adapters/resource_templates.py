"""The columns of the files that a BSP and a DSO fill in."""

from dataclasses import replace

from pydantic import BaseModel

from flexledger.adapters.sheets import Column, columns_of
from flexledger.register.choices import Choice
from flexledger.register.resources.imports import LightOfGcp
from flexledger.register.resources.models import NewResource, Resource

# Shown to the DSO beside each resource that waits for it, and not read back.
TO_JUDGE_BY = ("location", "voltage_level", "technology", "contracted_power_kw", "flex_up_kw", "flex_down_kw")


def resource_columns() -> list[Column]:
    return _to_fill_in(NewResource)


def light_columns(*, prefilled: bool) -> list[Column]:
    columns = sorted(_to_fill_in(LightOfGcp), key=lambda column: column.name != "gcp_id")
    return columns + [column for column in columns_of(Resource) if prefilled and column.name in TO_JUDGE_BY]


def _to_fill_in(model: type[BaseModel]) -> list[Column]:
    return [replace(column, offered=_offered(column.kind)) for column in columns_of(model)]


def _offered(kind: type) -> tuple[str, ...]:
    if kind is bool:
        return "true", "false"
    return tuple(choice.value for choice in kind) if issubclass(kind, Choice) else ()
