"""A text file in any encoding, as blocks of whole lines in UTF-8."""

import codecs
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from desq.readers.request import Request
from desq.readers.source import Source
from desq.readers.values.cells import key
from desq.util.errors import InputError

LONGEST_LINE = 4 << 20
BLOCK = 2 << 20
_LF, _CR = b"\n\r"
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Plain text that is appended to UTF-16 decodes as one line of nonsense. These are what a digit
# with a point, and a CR LF, turn into.
_APPENDED_ASCII = "[\u2e30-\u2e39\u0a0d]"
_CODE_PAGES = [
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("gbk", "cp932", "cp949", "big5", "cp850", "mac_roman"),
]
_STRAY_BYTES = {
    0xDC00 + byte: bytes([byte]).decode(_CODE_PAGES[0], "backslashreplace")
    for byte in range(128, 256)
}


class Block(NamedTuple):
    data: bytes  # whole lines, each ending in LF or CR LF; the file's last line may have no end
    line: int  # the number of the first
    ends: int  # how many line ends it has

    @classmethod
    def of(cls, data: bytes, line: int) -> "Block":
        return cls(data, line, int(np.count_nonzero(np.frombuffer(data, np.uint8) == _LF)))

    def lines(self) -> list[str]:
        return self.data.decode().replace("\r\n", "\n").removesuffix("\n").split("\n")

    def split(self, lines: int) -> tuple["Block", "Block"]:
        """The first so many lines, and the others."""
        rest = self.data.split(b"\n", lines)[lines] if lines <= self.ends else b""
        ends = min(lines, self.ends)
        first = Block(self.data[: len(self.data) - len(rest)], self.line, ends)
        return first, Block(rest, self.line + ends, self.ends - ends)

    def joined(self, following: "Block") -> "Block":
        return Block(self.data + following.data, self.line, self.ends + following.ends)


def wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32, by its byte-order mark or by the zero byte beside each ASCII sign."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = (head[side:2000:2].count(0) / len(head[:2000]) * 2 for side in (0, 1))
    if max(even, odd) > 0.8 and min(even, odd) < 0.02:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def opening_text(source: Source) -> str:
    """Roughly the first lines, to tell a format by."""
    return source.head.decode(wide_encoding(source.head) or "utf-8-sig", errors="replace")


def read_blocks(source: Source, request: Request) -> Iterator[Block]:
    """Blocks of about one size, so that memory does not grow with the file."""
    encoding = request.encoding or wide_encoding(source.head)
    fallback = _CodePage(source, request)
    line, unfinished = 1, b""
    for chunk in _chunks(source, encoding):
        # A closing CR may be half of a CR LF, so it waits for the next chunk.
        cut = chunk.rfind(b"\n") + 1 or chunk.rstrip(b"\r").rfind(b"\r") + 1
        if len(unfinished) + (_first_line_length(chunk) if cut else len(chunk)) > LONGEST_LINE:
            raise InputError(
                f"{source.name}, line {line} is longer than the limit of {LONGEST_LINE >> 20} MB: "
                "write one row on each line."
            )
        if chunk and not cut:
            unfinished += chunk
            continue
        data, unfinished = unfinished + memoryview(chunk)[:cut], chunk[cut:]
        if line == 1:
            data = data.removeprefix(codecs.BOM_UTF8)
        if data:
            data = _with_plain_ends(data)
            block = Block.of(data if data.isascii() else fallback.to_utf8(data, line), line)
            if encoding and not data.isascii():
                _require_decoded(block, encoding, source, request)
            line += block.ends
            yield block


def _chunks(source: Source, encoding: str | None) -> Iterator[bytes]:
    """The file in UTF-8 if its encoding is known, and else as it is. The last chunk is empty."""
    # UTF-16 itself would insist on a byte-order mark.
    if encoding == "utf-16":
        encoding = wide_encoding(source.head) or "utf-16-le"
    decoder = codecs.getincrementaldecoder(encoding)("replace") if encoding else None
    while raw := source.read(BLOCK):
        if chunk := decoder.decode(raw).encode() if decoder else raw:
            yield chunk
    if decoder and (rest := decoder.decode(b"", final=True)):
        yield rest.encode()
    yield b""


def _require_decoded(block: Block, encoding: str, source: Source, request: Request) -> None:
    pattern = f"\ufffd|{_APPENDED_ASCII}" if encoding.startswith("utf-16") else "\ufffd"
    if flaw := re.search(pattern, text := block.data.decode()):
        line = block.line + text.count("\n", 0, flaw.start())
        raise InputError(
            f"{source.name}, line {line} is not {encoding} text: save the whole file in one "
            f"encoding, and name that with {request.option('encoding')}."
        )


def _first_line_length(chunk: bytes) -> int:
    return chunk.find(b"\n") if b"\n" in chunk else chunk.find(b"\r")


def _with_plain_ends(data: bytes) -> bytes:
    if b"\r" in data:
        codes = np.frombuffer(data, np.uint8)
        if codes[-1] == _CR or ((codes[:-1] == _CR) & (codes[1:] != _LF)).any():
            # Python's csv module writes CR CR LF on Windows unless it is told not to.
            data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data


class _CodePage:
    """Reads the lines that are not UTF-8. Digits are alike in all code pages; only names differ."""

    def __init__(self, source: Source, request: Request) -> None:
        self._remarks, self._request = source.remarks, request
        self._name: str | None = None

    def to_utf8(self, data: bytes, first_line: int) -> bytes:
        if _is_utf8(data):
            return data
        lines = data.split(b"\n")
        odd = [number for number, line in enumerate(lines) if not _is_utf8(line)]
        if self._name is None:
            self._name = self._choose(b"\n".join(lines[number] for number in odd[:1000]))
            self._remarks.note(
                "encoding",
                f"Line {first_line + odd[0]} is not UTF-8, and is read as {self._name}. If names "
                f"look wrong, give {self._request.option('encoding')}; numbers are not affected.",
            )
        for number in odd:
            lines[number] = self._decode(lines[number], self._name).encode()
        return b"\n".join(lines)

    def _decode(self, line: bytes, page: str) -> str:
        if page != _CODE_PAGES[0]:
            return line.decode(page, "backslashreplace")
        # A line of UTF-8 may have one stray letter, pasted in from elsewhere.
        return line.decode(errors="surrogateescape").translate(_STRAY_BYTES)

    def _choose(self, sample: bytes) -> str:
        """The code page in which the file has most of the names that the user typed."""
        words = [key(word) for word in self._request.words if not word.isascii()]
        if not words:
            return _CODE_PAGES[0]
        texts = {page: key(sample.decode(page, errors="replace")) for page in _CODE_PAGES}
        return max(texts, key=lambda page: sum(word in texts[page] for word in words))


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True
