"""Noting which ended results have had readings since, so that only those are looked at again (SET-5)."""

import time
from collections.abc import Mapping

from sqlmodel import Session, SQLModel, col, delete

from flexledger.register.columns import big, key
from flexledger.register.database import join_numbers


class LateReadingRow(SQLModel, table=True):
    __tablename__ = "late_reading"

    result: int = key()
    # Differs each time, so that a settlement clears only the note that it has seen.
    mark: int = big()


def note_readings(session: Session, earliest: Mapping[int, int], now: int) -> None:
    """`earliest` has, by resource, the first second of what has just been stored."""
    holding = "SELECT DISTINCT result FROM wanted JOIN hold ON resource = column1"
    for (result,) in join_numbers(session, f'{holding} AND "end" >= column2 AND "end" <= {now:d}', earliest.items()):
        session.merge(LateReadingRow(result=result, mark=time.time_ns()))


def clear_note(session: Session, note: LateReadingRow) -> None:
    seen = (col(LateReadingRow.result) == note.result) & (col(LateReadingRow.mark) == note.mark)
    session.exec(delete(LateReadingRow).where(seen))
