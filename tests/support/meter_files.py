"""Meter files in the operators' layouts, written from rows of Wh."""

import csv
import io
import re
from datetime import datetime

import openpyxl

from tests.support.world import pod

POD = pod(1)
QUARTERS = [f"{q // 4:02}:{q % 4 * 15:02}-{(q + 1) // 4 % 24:02}:{(q + 1) % 4 * 15:02}" for q in range(96)]


def kwh(wh, mark=","):
    return "" if wh is None else f"{wh // 1_000}{mark}{wh % 1_000:03}"


def e_distribuzione(*days):
    """Each day is its date as DD/MM/YYYY and its 96 cells."""
    rows = ["".join(f'"{cell}";' for cell in (day, *map(kwh, cells))) for day, cells in days]
    return "\n".join([";".join(["Giorno", *QUARTERS]), *rows, ""]).encode()


def portale_consumi(*days):
    """Each day is its date, its cells, and optionally a dict that changes `pod` or `motivazione`."""
    lines = [";".join(["pod", "data_lettura", "motivazione", "tipo_flusso", *(f"ea{n}" for n in range(1, 97))])]
    for day, cells, *changes in days:
        row = {"pod": POD, "day": day, "motivazione": "", "flow": "PDO2G"} | dict(*changes)
        lines.append(";".join([*row.values(), *(kwh(wh, ".") for wh in cells)]))
    return "\n".join(lines).encode()


def unareti(*rows, gcp_id=POD):
    """Each row is yyyymmdd, its quarter-hour from 0, the flag, import and export."""
    lines = ["POD;DATA;ORA;FL_ORA_LEGALE;ATTIVA_PRELEVATA;ATTIVA_IMMESSA;TIPO_DATO;"]
    for day, quarter, flag, taken, fed in rows:
        lines.append(f"{gcp_id};{day};{quarter // 4:02}{quarter % 4 * 15:02}00;{flag};{kwh(taken)};{kwh(fed)};E;")
    return "\r\n".join(lines).encode()


def dati_pod(month, *curves, gcp_id=POD):
    """Each curve is its day, its Dst and its 96 cells."""
    lines = [f"<DatiPod><Pod>{gcp_id}</Pod><MeseAnno>{month}</MeseAnno><Misura><TipoDato>E</TipoDato>"]
    for day, dst, cells in curves:
        values = " ".join(f'E{n}="{kwh(wh)}"' for n, wh in enumerate(cells, 1) if wh is not None)
        lines.append(f'<Ea Dst="{dst}" {values}>{day:02}</Ea><Er Dst="{dst}" E1="7,000">{day:02}</Er>')
    return "\n".join([*lines, "</Misura></DatiPod>"])


def pdo2g(*blocks):
    root = '<FlussoMisure CodFlusso="PDO2G">'
    return "\n".join(['<?xml version="1.0" encoding="UTF-8"?>', root, *blocks, "</FlussoMisure>"]).encode()


def as_workbook(data):
    """A file with semicolons, opened in a spreadsheet that takes its numbers and dates as such, and saved."""
    book = openpyxl.Workbook()
    for row in csv.reader(io.StringIO(data.decode()), delimiter=";"):
        book.active.append([_typed(cell) for cell in row])
    saved = io.BytesIO()
    book.save(saved)
    return saved.getvalue()


def _typed(cell):
    if date := re.fullmatch(r"(\d\d)/(\d\d)/(\d{4})", cell):
        return datetime.fromisoformat("-".join(reversed(date.groups())))
    return float(cell.replace(",", ".")) if re.fullmatch(r"\d+([.,]\d+)?", cell) else cell or None


def post_file(world, data, by="dso", gcp_id=POD, headers=None, **query):
    return world.party(by).post(f"/v1/resources/{gcp_id}/readings/import", content=data, params=query, headers=headers)


def plain(start, **columns):
    """Quarter-hours from `start`, with lists such as `import_wh=[250, None]` as columns."""
    lines = [",".join(["start", "end", *columns])]
    for slot, values in enumerate(zip(*columns.values(), strict=True)):
        cells = (start + 900 * slot, start + 900 * (slot + 1), *values)
        lines.append(",".join("" if cell is None else str(cell) for cell in cells))
    return "\n".join(lines).encode()


def steady_fortnight(wh):
    """25 May to 8 June 2026, which has ten working days."""
    days = [f"{day}/05/2026" for day in range(25, 32)] + [f"0{day}/06/2026" for day in range(1, 9)]
    return e_distribuzione(*((day, [wh] * 96) for day in days))
