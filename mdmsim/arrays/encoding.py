"""Bytes to text, however an editor or a spreadsheet saved them."""

import codecs

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)

# Each key says which of four bytes in a row are zero in mostly Latin text.
_ZERO_PATTERNS: dict[tuple[bool, ...], str] = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}


def decode_text(data: bytes) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, marked or not, or else Windows-1252. Lines end in a line feed.

    It never raises: a byte with no meaning becomes U+FFFD, which the caller's parser can point at.
    """
    if encoding := _wide_encoding(data):
        text = data.decode(encoding, errors="replace")
    else:
        # Each line is decoded by itself, so that one stray byte does not garble the rest of a UTF-8 file.
        lines = data.removeprefix(codecs.BOM_UTF8).splitlines(keepends=True)
        text = "".join(line.decode("utf-8" if _is_utf8(line) else "cp1252", errors="replace") for line in lines)
    # Files joined with `cat` carry marks in the middle; DOS tools close a file with Ctrl-Z.
    return text.replace("\ufeff", "").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def guessed_lines(data: bytes) -> list[int]:
    """The lines, counted from 0, whose code page `decode_text` had to guess."""
    if _wide_encoding(data):
        return []
    return [number for number, line in enumerate(data.splitlines()) if not _is_utf8(line)]


def _is_utf8(line: bytes) -> bool:
    return line.decode("utf-8", errors="replace").encode() == line


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, as a byte-order mark or the places of the zero bytes show; None for any other text."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    every_fourth_byte = [data[start:4096:4] for start in range(4)]
    mostly_zero = tuple(sample.count(0) > len(sample) / 2 for sample in every_fourth_byte)
    return _ZERO_PATTERNS.get(mostly_zero)
