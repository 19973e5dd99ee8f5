"""Rows as CSV and XLSX files, and back, without the product's own readers and writers."""

import csv
import io

import openpyxl

RESOURCES = "/v1/resources/import"
LIGHTS = "/v1/resources/static-traffic-lights/import"


def _table(rows):
    header = list(dict.fromkeys(name for row in rows for name in row))
    return [header, *([row.get(name) for name in header] for row in rows)]


def as_csv(rows):
    text = io.StringIO()
    csv.writer(text).writerows(_table(rows))
    return text.getvalue().encode()


def as_xlsx(rows):
    workbook, file = openpyxl.Workbook(), io.BytesIO()
    for row in _table(rows):
        workbook.active.append(row)
    workbook.save(file)
    return file.getvalue()


def sheet_of(response):
    assert response.status_code == 200, response.text
    return openpyxl.load_workbook(io.BytesIO(response.content)).active


def table_of(response, separator=","):
    """The header and the rows of an answer in either format."""
    if response.content.startswith(b"PK"):
        return [list(row) for row in sheet_of(response).values]
    assert response.status_code == 200, response.text
    return list(csv.reader(io.StringIO(response.content.decode("utf-8-sig"), newline=""), delimiter=separator))


def rows_of(response, separator=","):
    header, *rows = table_of(response, separator)
    return [dict(zip(header, row, strict=True)) for row in rows]
