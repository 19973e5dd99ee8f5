"""A product's choice of baseline. Defaults are filled in here, so that its hashed document states every setting."""

from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from flexledger.register.settlement.baseline import control, declared, historic, meter, recent, same_day, x_of_y, zero
from flexledger.register.values import GcpIds, Request, exact

DAY_METHODS = (historic.METHOD, x_of_y.HIGH, x_of_y.MIDDLE)
METER_METHODS = (meter.BEFORE, meter.AFTER, meter.BEFORE_AND_AFTER)
METHODS = (*DAY_METHODS, *METER_METHODS, declared.METHOD, zero.METHOD, recent.METHOD, control.METHOD)

_X_OF_Y = ("x", "y", "other_x", "other_y")
_USUAL_X_OF_Y = {x_of_y.HIGH: (5, 10, 2, 3), x_of_y.MIDDLE: (8, 10, 2, 4)}
_TAKEN_BY = {
    **dict.fromkeys(_X_OF_Y, tuple(_USUAL_X_OF_Y)),
    "adjustment": DAY_METHODS,
    "control_gcp_ids": (control.METHOD,),
}


def _one_of(*names: str) -> AfterValidator:
    def check(text: str) -> str:
        if (name := text.strip().lower()) not in names:
            raise ValueError(f"must be one of {', '.join(names)}")
        return name

    return AfterValidator(check)


# 60 days hold at least 16 that are not working days, and about 40 that are.
WorkingDays = Annotated[int, Field(ge=1), BeforeValidator(exact("days", "1", 30))]
OtherDays = Annotated[int, Field(ge=1), BeforeValidator(exact("days", "1", 12))]


class Adjustment(Request):
    method: Annotated[str, _one_of(same_day.METHOD)] = same_day.METHOD
    slots: Annotated[int, Field(ge=1), BeforeValidator(exact("slots", "1", 48))] = 8
    cap_percent: Annotated[int, Field(ge=1), BeforeValidator(exact("%", "1", 100))] = 20


class BaselineTerms(Request):
    """A method and its settings; the method's name alone takes the usual ones."""

    method: Annotated[str, _one_of(*METHODS)] = Field(default=historic.METHOD, description=", ".join(METHODS))
    x: WorkingDays | None = Field(default=None, description="How many working days are averaged.")
    y: WorkingDays | None = Field(default=None, description="How many working days they are chosen from.")
    other_x: OtherDays | None = Field(default=None, description="Like x, for weekends and holidays.")
    other_y: OtherDays | None = None
    adjustment: Adjustment | None = None
    control_gcp_ids: GcpIds | None = Field(default=None, description="Resources whose readings the buyer sees.")

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, value: Any) -> Any:
        return {"method": value} if isinstance(value, str) else value

    @model_validator(mode="after")
    def _complete(self) -> Self:
        for setting, methods in _TAKEN_BY.items():
            if getattr(self, setting) is not None and self.method not in methods:
                raise ValueError(f"{setting} is a setting of {' and '.join(methods)}, not of {self.method}")
        if self.method in _USUAL_X_OF_Y:
            for setting, usual in zip(_X_OF_Y, _USUAL_X_OF_Y[self.method], strict=True):
                setattr(self, setting, getattr(self, setting) or usual)
            for x, y in map(self.x_of_y, (True, False)):
                if x > y:
                    raise ValueError(f"cannot take {x} of {y} days")
                if self.method == x_of_y.MIDDLE and (y - x) % 2:
                    raise ValueError(f"{y} days have no middle {x}: as many must fall away above as below")
        if self.method == control.METHOD:
            self.control_gcp_ids = sorted(set(self.control_gcp_ids or ()))
            if len(self.control_gcp_ids) < control.FEWEST:
                raise ValueError(f"control_gcp_ids must name at least {control.FEWEST} different resources")
        return self

    def x_of_y(self, working: bool) -> tuple[int, int]:
        x, y = (self.x, self.y) if working else (self.other_x, self.other_y)
        return x or 0, y or 0

    @property
    def name(self) -> str:
        return f"{self.method}+{self.adjustment.method}" if self.adjustment else self.method

    def plain(self) -> dict[str, Any]:
        """As a product's document holds it."""
        return self.model_dump(exclude_none=True)
