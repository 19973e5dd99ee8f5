"""Calls on reserved power."""

from flexledger.register.columns import Recorded, big, key


class ActivationRow(Recorded, table=True):
    __tablename__ = "activation"

    number: int = key()
    result: int = big(index=True)
    start: int = big()
    end: int = big()
    power_w: int = big()
    dispatch: int = big(index=True)
