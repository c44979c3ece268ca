"""Turn a file's bytes into text, whatever its encoding and line ends."""

import re

from lanolem.errors import InputError
from lanolem.io.grid import Grid

# The code pages that spreadsheets write. A wider choice makes the guess worse on a short header.
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"]
_CODE_PAGES += ["cp874", "cp932", "gb18030", "cp949", "cp950", "mac_roman"]
_SAMPLE_BYTES = 1 << 16
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19]")
_HIGH_FIELD = re.compile(rb"[^\r\n\t,;\x80-\xff]{0,40}[\x80-\xff][^\r\n\t,;]*")
# Western text has accented letters here and there. Other scripts, read as cp1252, give runs of
# them, or signs inside words.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{3}|[^\W\d_²³][¹³¿¾¼¥£¯][^\W\d_]|[ƒˆ˜†‡‹›¤¦¨¬¯¸\ufffd]")


def decode(data: bytes, grid: Grid) -> str:
    """The text of a file, with every line end as a line feed. A guess is noted in `grid`."""
    encoding = grid.options.encoding or _marked_encoding(data)
    if encoding is None:
        text = _decode_unmarked(data, grid)
    else:
        try:
            text = data.decode(encoding)
        except LookupError:
            raise InputError(f"--encoding {encoding!r} is not a known encoding.") from None
        except UnicodeDecodeError as error:
            line = data[: error.start].decode(encoding, "replace").count("\n") + 1
            raise InputError(f"line {line} is not valid {encoding}. Pass --encoding.") from None
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # Marks also turn up inside files that were joined; NUL and Ctrl-Z pad old exports.
    return text.replace("\ufeff", "").replace("\0", "").rstrip("\x1a")


def _marked_encoding(data: bytes) -> str | None:
    for encoding in ("utf-32", "utf-16"):  # in this order, since one mark starts with the other
        if data.startswith(tuple("\ufeff".encode(f"{encoding}-{end}") for end in ("le", "be"))):
            return encoding
    # Digits and separators in UTF-16 have a zero in every other byte.
    head = data[:_SAMPLE_BYTES]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 10 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    if len(_CONTROL.findall(head.rstrip(b"\0"))) > 2 + len(head) / 20:
        raise InputError("this is not a text table, nor another known format. Save it as CSV.")
    return None


def _decode_unmarked(data: bytes, grid: Grid) -> str:
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError as error:
        start = max(0, error.start - _SAMPLE_BYTES)
    sample = b"\n".join(dict.fromkeys(_HIGH_FIELD.findall(data[start : start + 2 * _SAMPLE_BYTES])))
    as_utf8 = sample.decode("utf-8", "replace")
    broken = as_utf8.count("\ufffd")
    mostly_utf8 = sum(not letter.isascii() for letter in as_utf8) > 2 * broken
    encoding = "utf-8" if mostly_utf8 else _guess_code_page(sample)
    text = f"The file is not valid UTF-8 and was read as {encoding}. If names look wrong, pass"
    grid.note("encoding", f"{text} --encoding.", encoding=encoding)
    return data.decode(encoding, "replace")


def _guess_code_page(sample: bytes) -> str:
    if not _NOT_WESTERN.search(sample.decode("cp1252", "replace")):
        return "cp1252"
    from charset_normalizer import from_bytes

    # The detector skips its language checks on a very short text, as a header is.
    best = from_bytes(b"\n".join([sample] * (1 + 200 // len(sample))), cp_isolation=_CODE_PAGES)
    match = best.best()
    return "cp1252" if match is None else match.encoding
