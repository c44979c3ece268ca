"""Statements as the command and the config take them, where @FILE stands for a file of them."""

from collections.abc import Iterable
from pathlib import Path

from lanolem.data.limits import MAX_TEXT
from lanolem.errors import InputError

_BYTES_PER_CHARACTER = 4


def with_files_read(statements: Iterable[str]) -> list[str]:
    """The statements, with the text of each @FILE in its place."""
    return [_read(Path(text[1:])) if _names_a_file(text) else text for text in statements]


def _names_a_file(text: str) -> bool:
    # A column's name may begin with @ too, and then a statement about it follows.
    return text.startswith("@") and (not set("'′’=") & set(text) or Path(text[1:]).is_file())


def _read(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(_BYTES_PER_CHARACTER * MAX_TEXT + 1)
        if len(content) > _BYTES_PER_CHARACTER * MAX_TEXT:
            raise InputError(f"{path}: the statements may have at most {MAX_TEXT:,} characters.")
        return content.decode(
            "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        )
    except OSError as error:
        raise InputError(f"Cannot read the statements in {path}: {error.strerror}.") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: the text is not UTF-8. Save it as that.") from None
