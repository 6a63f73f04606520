"""From a path to text: compression, files of other kinds, and encodings."""

import codecs
import gzip
import io
import re
import zlib
from contextlib import suppress
from pathlib import Path

from protocols.errors import InvalidInput
from trustnode.ratings_file.limits import MAX_BYTES

_MARKS = {  # UTF-32's marks come first, since one of them starts with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_OTHER_KINDS = {
    rb"PK\x03\x04": "a workbook (xlsx, ods) or zip archive; save it as CSV, or unpack it",
    rb"\xd0\xcf\x11\xe0": "an Excel workbook (xls); save it as CSV",
    rb"BZh\d1AY&SY|\xfd7zXZ\0|\x28\xb5\x2f\xfd|7z\xbc\xaf": "packed, but not by gzip; unpack it",
    rb"(?s).{257}ustar[\0 ]": "a tar archive; unpack it",
    rb"%PDF-": "a PDF document; export the ratings as CSV",
    rb"SQLite format 3\0": "an SQLite database; export the ratings as CSV",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_MARKUP = re.compile(r"""\s*(?:\[\s*)?\{\s*"[^"\n]*"\s*:|\s*<(?:\?xml|!doctype|html)""", re.I)

# Code pages, likeliest first, each with the non-ASCII letters of its languages, one by one.
_CODE_PAGES = {
    "cp1252": "àâæçèéêëîïôœùûüÿ äöüßé áéíñóúüï àáâãçéêíóôõú àèéìòóùíïç åäæöøé áæðéíóöúýþ",
    "cp1250": "ąćęłńóśźż áäčďéěíĺľňóôŕřšťúůýž áéíóöőúüű ăâîşţ čćđšž",
    "cp1254": "âçğıîöşûüİ",
    "cp1251": "абвгдеёжзийклмнопрстуфхцчшщъыьэюяєіїґў",
    "cp1253": "αβγδεζηθικλμνξοπρσςτυφχψωάέήίόύώ",
}
# Double-byte code pages, each with the bytes that encode its letters and everyday characters.
_DOUBLE_BYTE = {
    "gb18030": rb"[\xa1\xa3\xa7\xa8\xb0-\xd7][\xa1-\xfe]",
    "cp932": rb"[\x81-\x84\x88-\x98].",
    "cp950": rb"[\xa1\xa4-\xc6].",
    "cp949": rb"[\xa1\xa3\xb0-\xc8][\xa1-\xfe]",
}
_KOREAN_EVIDENCE = 24  # bytes: Korean also reads as Chinese, and a little Chinese as Korean
_FOREIGN_WORD = re.compile(r"[A-Za-z]{0,40}[^\0-\x7f][A-Za-z\x80-\U0010ffff]*")
_FOREIGN_BYTES = re.compile(rb"[A-Za-z]{0,40}[\x80-\xff][@-~\x80-\xff]*")


def read_text(path: Path, encoding: str | None, notes: list[str]) -> str:
    """The file's text, with every line ended by a line feed alone."""
    data = _read_bytes(path)
    for signature, kind in _OTHER_KINDS.items():
        if re.match(signature, data):
            raise InvalidInput(f"this is {kind}")
    text = _decode(data, encoding, notes).replace("\r\n", "\n").replace("\r", "\n")
    text = text.replace("\ufeff", "").rstrip("\x1a")  # joined files' marks; DOS's end of file
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise InvalidInput(f"line {line}: binary data where text was expected")
    if not text.strip():
        raise InvalidInput("the file is empty")
    if _MARKUP.match(text[:1000]):
        raise InvalidInput("this is JSON, XML or HTML; export the ratings as CSV")
    return text


def _read_bytes(path: Path) -> bytes:
    try:
        with open(path, "rb") as file:
            data = file.read(MAX_BYTES + 1)
    except FileNotFoundError:
        raise InvalidInput("no such file") from None
    except IsADirectoryError:
        raise InvalidInput("this is a directory, not a file") from None
    except OSError as error:
        raise InvalidInput(f"cannot be read: {error.strerror}") from None
    if data.startswith(b"\x1f\x8b") and len(data) <= MAX_BYTES:
        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_BYTES + 1)
        except (EOFError, OSError, zlib.error):
            raise InvalidInput("the gzip data is cut short or damaged") from None
    if len(data) > MAX_BYTES:
        raise InvalidInput(f"more than {MAX_BYTES >> 20} MiB of text; split the file")
    return data


def _decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    encoding = encoding or marked_encoding(data)
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        if encoding or _mostly_utf8(data):
            raise InvalidInput(
                f"line {line}: not valid {encoding or 'utf-8'} text; "
                "mend the line, or name the encoding with --encoding"
            ) from None
    except (LookupError, ValueError):
        raise InvalidInput(f"--encoding: no text encoding is called {encoding!r}") from None
    return _guess_code_page(data, line, notes)


def marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zero bytes of UTF-16, give away."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    even = head[::2].count(0)
    odd = head[1::2].count(0)
    if max(even, odd) > max(len(head) // 8, 4 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _mostly_utf8(data: bytes) -> bool:
    """Whether this is UTF-8 with some damage, which a code page would garble throughout."""
    text = data.decode(errors="replace")
    broken = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", "ignore")) - broken > 2 * broken


def _guess_code_page(data: bytes, line: int, notes: list[str]) -> str:
    sample = b" ".join(dict.fromkeys(_FOREIGN_BYTES.findall(data[: 1 << 20])))[:20_000]
    fits = {page: _fit(sample, page) for page in (*_CODE_PAGES, *_DOUBLE_BYTE)}
    if len(sample) >= _KOREAN_EVIDENCE and fits["cp949"] == fits["gb18030"] == 1:
        del fits["gb18030"], fits["cp950"]
    for page in sorted(fits, key=lambda page: -fits[page]):
        with suppress(UnicodeDecodeError):
            text = data.decode(page)
            example = _FOREIGN_WORD.search(text)
            notes.append(
                f"encoding: not UTF-8, so guessed {page}, which reads "
                f"{example[0][:30] if example else ''!r}; --encoding sets another"
            )
            return text
    raise InvalidInput(f"line {line}: not text in a known encoding; name one with --encoding")


def _fit(sample: bytes, page: str) -> float:
    """The share of the sample's non-ASCII words that could be words when read in `page`."""
    words = _FOREIGN_WORD.findall(sample.decode(page, "replace"))
    return sum(_could_be_word(word, page) for word in words) / (len(words) or 1)


def _could_be_word(word: str, page: str) -> bool:
    word = word.strip("\xa0‘’“”„«»–—…€£°") or "x"
    foreign = [c for c in word if not c.isascii() and c not in "\xa0’–—"]
    if page in _DOUBLE_BYTE:
        return all(re.fullmatch(_DOUBLE_BYTE[page], c.encode(page, "replace")) for c in foreign)
    if not (word.isupper() or word[1:] == word[1:].lower() or len(foreign) < 2):
        return False
    alphabets = _CODE_PAGES[page].split()
    if not any(all(c in letters or c.lower() in letters for c in foreign) for letters in alphabets):
        return False
    if page in ("cp1251", "cp1253"):
        return len(foreign) in (0, len(word))
    return len(foreign) < max(len(word), 2)  # Latin words have unaccented letters too
