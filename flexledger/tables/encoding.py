"""Turn the bytes of a text file into text."""

import codecs
import re

from flexledger.tables.faults import Fault, TableError

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "UTF-32-LE",
    codecs.BOM_UTF32_BE: "UTF-32-BE",
    codecs.BOM_UTF16_LE: "UTF-16-LE",
    codecs.BOM_UTF16_BE: "UTF-16-BE",
    codecs.BOM_UTF8: "UTF-8",
}
# Without a mark, wide encodings show in the zero bytes of two Latin characters in a row.
_ZERO_PATTERNS = {
    re.compile(rb"(?:....){0,16}?(?:[^\0]\0\0\0){2}", re.DOTALL): "UTF-32-LE",
    re.compile(rb"(?:....){0,16}?(?:\0\0\0[^\0]){2}", re.DOTALL): "UTF-32-BE",
    re.compile(rb"(?:..){0,16}?(?:[^\0]\0){2}", re.DOTALL): "UTF-16-LE",
    re.compile(rb"(?:..){0,16}?(?:\0[^\0]){2}", re.DOTALL): "UTF-16-BE",
}
# Accented letters, typographic marks and the euro in UTF-8; as Windows-1252 these are never real text.
_UTF8_LETTER = re.compile(rb"[\xc2\xc3][\x80-\xbf]|\xe2[\x80\x82][\x80-\xbf]")
# Western words never have so many non-ASCII characters in a row; Greek, Cyrillic and Asian code pages do.
_OTHER_CODE_PAGE = re.compile(rb"([\xa1-\xff])(?!\1)[\xa1-\xff]{3}")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
_WESTERN = "Windows-1252"
_DOS_END_OF_FILE = "\x1a"
_FIX = "save it as CSV UTF-8 or as .xlsx"


def decode(data: bytes) -> str:
    """Decode by the byte-order mark; without one as UTF-32, UTF-16, UTF-8 or else Windows-1252."""
    encoding = _encoding_of(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        readable = data[: error.start].decode(encoding)
        _refuse_binary(readable)
        row = _last_line(readable)
        raise TableError(Fault(f"the text is not valid {encoding}, or mixes encodings; {_FIX}", row)) from None
    text = text.lstrip("\ufeff").rstrip(_DOS_END_OF_FILE)
    _refuse_binary(text)
    if encoding == _WESTERN and (word := _OTHER_CODE_PAGE.search(data)):
        cause = f"the text is in a code page other than {_WESTERN}; {_FIX}"
        raise TableError(Fault(cause, _last_line(text[: word.start()])))
    return text


def _encoding_of(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    for zeros, encoding in _ZERO_PATTERNS.items():
        if zeros.match(data):
            return encoding
    try:
        data.decode("UTF-8")
    except UnicodeDecodeError:
        return "UTF-8" if _UTF8_LETTER.search(data) else _WESTERN
    return "UTF-8"


def _refuse_binary(text: str) -> None:
    if control := _CONTROL.search(text):
        cause = f"the file holds binary data (character {ord(control[0]):#04x}), not CSV text; {_FIX}"
        raise TableError(Fault(cause, _last_line(text[: control.start()])))


def _last_line(text: str) -> int:
    return 1 + text.count("\n") + text.count("\r") - text.count("\r\n")
