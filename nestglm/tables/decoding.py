"""Bytes to text."""

import codecs
import re

from nestglm.errors import DataError
from nestglm.keywords import option
from nestglm.notes import Note

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What ordinary words look like in each code page that is not Latin.
_WORDS = {
    "cp1251": re.compile("[\u0400-\u042f]+|[\u0400-\u042f\u0490]?[\u0430-\u045f\u0491]+"),
    "cp1253": re.compile("[\u0386-\u03ab]+|[\u0386-\u03ab]?[\u03ac-\u03ce]+"),
    "cp932": re.compile("[\u3040-\u30ff\u4e00-\u9fff]+"),
    "euc_kr": re.compile("[\uac00-\ud7a3]+"),
    "gb2312": re.compile("[\u4e00-\u9fff]+"),
}
_SUPERSETS = {"euc_kr": "cp949", "gb2312": "gb18030"}
# Chinese can read as Korean, but not for more than a few different characters.
_FEW_SYLLABLES = 12
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_SAMPLE = 4096


def decode(content: bytes, source: str, encoding: str | None) -> tuple[str, list[str]]:
    """The text, with plain line ends, and a note if its encoding had to be inferred."""
    notes: list[str] = []
    try:
        text = content.decode(encoding or _marked_encoding(content))
    except LookupError:
        raise DataError(
            f"{option('encoding', encoding)} is not a known encoding. Try 'utf-8' or 'cp1252'.",
            code="unknown_encoding",
        ) from None
    except UnicodeError as error:
        if encoding or _marked_encoding(content) != "utf-8":
            raise DataError(
                f"{source} can't be decoded ({error}). Save it again as CSV UTF-8.", code="cannot_decode"
            ) from None
        text, page = _decode_legacy(content, source)
        if example := re.search(r"\w{0,15}[^\x00-\x7f]\w{0,15}", text):
            notes.append(
                Note(
                    f"{source} is not UTF-8, and is read as {page}, giving for example '{example[0]}'. "
                    f"If that is garbled, name the code page with {option('encoding')}, or save the file as CSV UTF-8.",
                    "code_page_assumed",
                )
            )
    if len(_CONTROL.findall(text[:_SAMPLE])) > 2 + len(text[:_SAMPLE]) / 20:
        raise DataError(
            f"{source} is not a text file, a workbook, a Parquet file or an SQLite database. "
            "Export the table as CSV.",
            code="not_a_table",
        )
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\0", "")
    return text.replace("\r\n", "\n").replace("\r", "\n"), notes


def _marked_encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # UTF-16 with no mark shows by the zero half of each Latin letter.
    sample = content[:_SAMPLE]
    for half, encoding in ((sample[1::2], "utf-16-le"), (sample[::2], "utf-16-be")):
        if half.count(0) > 0.7 * len(half) > 0:
            return encoding
    return "utf-8"


def _decode_legacy(content: bytes, source: str) -> tuple[str, str]:
    escaped = content.decode("utf-8", "surrogateescape")
    runs = re.findall("[\udc80-\udcff]+", escaped)
    sample = b"\n".join([line for line in content.splitlines() if not line.isascii()][:1000])
    words = {page: found for page in _WORDS if (found := _words_under(page, sample))}
    # Half of a Japanese character may be an ASCII byte, so its bytes can pass for lone accents.
    is_japanese = "cp932" in words and len("".join(words["cp932"])) >= 2 * len(words["cp932"])
    # Detection is unreliable on lone accents, and those are most often Western European.
    if 10 * sum(len(run) > 2 for run in runs) <= len(runs) and not is_japanese:
        return re.sub("[\udc80-\udcff]", _western_letter, escaped), "cp1252"
    from charset_normalizer import from_bytes

    if "euc_kr" in words and "gb2312" in words and len(set("".join(words["euc_kr"]))) <= _FEW_SYLLABLES:
        raise DataError(
            f"{source} is not UTF-8, and could be Korean ('{words['euc_kr'][0]}') or Chinese "
            f"('{words['gb2312'][0]}'). Give {option('encoding', 'cp949')} or {option('encoding', 'gb18030')}, or "
            "save it as CSV UTF-8.",
            code="ambiguous_encoding",
        )
    # Each of these is stricter about a word's form than those after it, which its bytes may also fit.
    pages: list[str] = [page for page in ("cp1251", "cp1253") if page in words] or list(words)
    pages = ["euc_kr"] if "euc_kr" in pages else pages
    ranked = [m.encoding for m in from_bytes(sample, cp_isolation=pages or None) if m.coherence or not pages]
    for page in (_SUPERSETS.get(page, page) for page in ranked + pages):
        try:
            return content.decode(page), page
        except UnicodeError:
            continue
    return content.decode("latin-1"), "latin-1"


def _words_under(page: str, sample: bytes) -> list[str]:
    """The words that are not ASCII, if nearly all are well formed when read in this code page."""
    # Cyrillic or Greek letters joined to Latin ones are Latin accents, misread.
    pattern = r"[A-Za-z]?[^\x00-\x7f]+[A-Za-z]?" if page.startswith("cp125") else r"[^\x00-\x7f]+"
    words = re.findall(pattern, sample.decode(page, "replace"))
    return words if sum(bool(_WORDS[page].fullmatch(word)) for word in words) >= 0.8 * len(words) else []


def _western_letter(escape: re.Match[str]) -> str:
    byte = ord(escape[0]) - 0xDC00
    return bytes([byte]).decode("cp1252", "ignore") or chr(byte)
