"""From a path to plain bytes: standard input, compression, and text encodings."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import sys
import unicodedata
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from fw_tensor.errors import InputError
from fw_tensor.machine.files import PathLike, file_errors
from fw_tensor.machine.resources import format_bytes, require_memory

EXPANSION_FLOOR, EXPANSION_RATIO = 256 << 20, 200  # a file may expand to the larger of these
USUAL_FLOOR, USUAL_RATIO = 32 << 20, 20
CHUNK_BYTES = 1 << 22
MEMORY_PER_BYTE = 6  # the text, its cells, and the graph made from them
_COMPRESSIONS: dict[str, tuple[bytes, Callable[..., Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P)", bz2.open),
    "xz": (rb"\xfd7zXZ", lzma.open),
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def require_modest_expansion(expanded: int, packed: int) -> None:
    if expanded > (limit := max(EXPANSION_FLOOR, EXPANSION_RATIO * packed)):
        raise InputError(f"it expands past the limit of {format_bytes(limit)}; if you trust it, unpack it first")


def _require_room(size: int) -> None:
    require_memory(MEMORY_PER_BYTE * size, f"reading {format_bytes(size)}", "use a machine with more memory")


def _expand(open_stream: Callable[[], Any], packed: int) -> bytes:
    """A stream that grows unusually is only measured at first, so that refusing it takes little memory."""
    chunks, size, usual = [], 0, USUAL_FLOOR + USUAL_RATIO * packed
    with open_stream() as stream:
        while chunk := stream.read(CHUNK_BYTES):
            size += len(chunk)
            require_modest_expansion(size, packed)
            _require_room(size)
            if size <= usual:
                chunks.append(chunk)
    if size <= usual:
        return b"".join(chunks)
    with open_stream() as stream:
        return bytes(stream.read())


def _unpack(data: bytes) -> tuple[bytes, str | None]:
    for name, (magic, opener) in _COMPRESSIONS.items():
        if re.match(magic, data):
            return _expand(lambda: opener(io.BytesIO(data)), len(data)), name  # noqa: B023 (called at once)
    if data.startswith(b"PK\x03\x04"):
        archive = zipfile.ZipFile(io.BytesIO(data))
        members = [entry for entry in archive.infolist() if not entry.is_dir() and "__MACOSX" not in entry.filename]
        require_modest_expansion(sum(entry.file_size for entry in members), len(data))
        links = [entry for entry in members if entry.filename.lower().rpartition("/")[2] == "link.csv"]
        members = links or members  # a packed GMNS folder
        if len(members) == 1:
            return _expand(lambda: archive.open(members[0]), len(data)), "zip"
    return data, None


@contextmanager
def naming_errors(path: PathLike) -> Iterator[None]:
    """Every error in reading a file begins with its name."""
    try:
        with file_errors("read", path):
            yield
    except InputError as error:
        error.args = (f"{'standard input' if path == '-' else os.fspath(path)}: {error}",)
        raise


def read_bytes(path: PathLike) -> tuple[bytes, str | None]:
    """The content, and the compression that was taken off it. The path "-" is standard input."""
    if path != "-":
        _require_room(Path(path).stat().st_size)
    data = sys.stdin.buffer.read() if path == "-" else Path(path).read_bytes()
    try:
        return _unpack(data)
    except InputError:
        raise
    except (OSError, EOFError, RuntimeError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise InputError(f"it is compressed, but cut off or damaged ({error})") from error


def _marked_encoding(data: bytes) -> str | None:
    head = data[:200]
    if marked := next((name for mark, name in _MARKS.items() if head.startswith(mark)), None):
        return marked
    for name, high_bytes, low_bytes in (("utf-16-le", head[1::2], head[::2]), ("utf-16-be", head[::2], head[1::2])):
        if high_bytes.count(0) > len(head) // 6 and low_bytes.count(0) <= len(head) // 40:
            return name
    declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w-]+)", head)
    return declared[1].decode() if declared else None


def _guess_encoding(data: bytes) -> str:
    """Lone accented letters give statistics too little to go on, and are most often Western."""
    if re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", data):
        from charset_normalizer import from_bytes

        if best := from_bytes(data).best():
            return best.encoding
    return "cp1252"


def _require_not_damaged_utf8(data: bytes) -> None:
    """A guessed code page would garble every accent for the sake of a few stray bytes."""
    text = data.decode("utf-8", "replace")
    if 2 * text.count("\ufffd") < len(text) - len(text.encode("ascii", "ignore")):
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        raise InputError(f"line {line} has a byte that is not UTF-8 like the rest; mend it, or name one with encoding=")


def _without_fence(text: bytes) -> bytes:
    """Text that was copied from Markdown. Its lines keep their numbers."""
    opening = re.match(rb"```[\w-]* *(?=\n)", text)
    return text[opening.end() :].rstrip().removesuffix(b"```") if opening else text


def one_spelling(text: str) -> bytes:
    """UTF-8 in which names that look alike are alike: with composed accents, and no byte-order marks."""
    return unicodedata.normalize("NFC", text.replace("\ufeff", "")).encode()


def to_utf8(data: bytes, encoding: str | None) -> tuple[bytes, str | None]:
    """The text in UTF-8 with Unix line ends, and the name of its encoding if that was another."""
    named, note = encoding or _marked_encoding(data), None
    if (not named or named == "utf-8") and b"\0" in data[:4096]:
        raise InputError("it is not text, nor a binary format that fw-tensor reads (.npy, .npz, .xlsx, .parquet, .omx)")
    if named or not data.isascii():
        try:
            text, note = data.decode(named or "utf-8"), None if named in (None, "utf-8") else named
        except LookupError:
            raise InputError(f"there is no encoding {named!r}; name one such as encoding='cp1252'") from None
        except UnicodeError as error:
            if named:
                raise InputError(f"it is not valid {named} ({error}); name the right one with encoding=") from None
            _require_not_damaged_utf8(data)
            guess = _guess_encoding(data)
            text, note = data.decode(guess, "backslashreplace"), f"{guess}, guessed; encoding names another"
        data = one_spelling(text)
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return _without_fence(data.rstrip(b"\x1a\0")), note
