"""The encoding of a text file."""

import codecs
import re

from bayesvol._messages import InputError
from bayesvol.data.names import ACCENTED
from bayesvol.io.reading import limits
from bayesvol.io.reading.numbers import CURRENCY
from bayesvol.io.reading.sources import Source
from bayesvol.io.reading.spelling import MONTHS

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = [
    f"cp{n}" for n in (1252, 1250, 1251, 932, 936, 949, 950, 1253, 1254, 1255, 1256, 1257)
]
_NOT_TABLES = {
    r"\s*<(!doctype|html|head|body|table|\?xml)": "a web page, as a failed download often is",
    r"(?s).{257}ustar": "a tar archive, which must be unpacked",
    r"%PDF": "a PDF",
    r"version https://git-lfs": "a Git LFS pointer, not the data that it stands for",
}
_SAMPLE = 20_000


def by_start(source: Source, given: str | None) -> tuple[str | None, str]:
    """Give the encoding that the user names or the first bytes prove, and those bytes as text."""
    head, encoding = source.head(4096), given
    marked = [name for mark, name in _MARKS.items() if head.startswith(mark)]
    # In UTF-16, every other byte of a digit is zero.
    even, odd = (head[start::2].count(0) / max(len(head) / 2, 1) for start in (0, 1))
    if given is not None:
        try:
            b"a".decode(given, errors="replace")
        except (LookupError, TypeError, ValueError):
            raise InputError(f"Unknown encoding {given!r}. Use a name such as 'cp1252'.") from None
        if codecs.lookup(given).name in _MARKS.values() and not marked:
            raise InputError(f"{source.name} lacks the mark of {given}. Leave out encoding=.")
    elif marked:
        encoding = marked[0]
    elif abs(even - odd) > 0.5:
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    return encoding, head.decode(encoding or "utf-8-sig", errors="replace")


def scan(source: Source, given: str | None) -> tuple[str, int]:
    """Check a text's size in one pass, and give its encoding and about how many lines it has."""
    encoding, start = by_start(source, given)
    _require_text(source.name, start)
    utf8, odd_lines, lines = codecs.getincrementaldecoder("utf-8")(), b"", 0
    is_utf8 = True
    for chunk in source.chunks():
        ends = chunk.count(b"\n") or chunk.count(b"\r")
        limits.require_within(source.name, "bytes in a line", 0 if ends else len(chunk))
        limits.require_within(source.name, "rows", lines := lines + ends)
        if encoding or chunk.isascii():
            continue
        if len(odd_lines) < _SAMPLE:
            odd_lines += b"\n".join(x[:500] for x in chunk.splitlines() if not x.isascii()) + b"\n"
        try:
            utf8.decode(chunk)
        except UnicodeDecodeError:
            is_utf8 = False
    if encoding is None and not is_utf8 and source.head(3) != codecs.BOM_UTF8:
        encoding = _code_page(odd_lines[:_SAMPLE].rpartition(b"\n")[0])
    return encoding or "utf-8", lines


def _require_text(name: str, start: str) -> None:
    found = [what for mark, what in _NOT_TABLES.items() if re.match(mark, start, re.IGNORECASE)]
    if len(re.findall(r"[\x00-\x08\x0e-\x19]", start)) > 1 + len(start) / 50:
        found.append("a binary file of another kind")
    if found:
        raise InputError(
            f"{name} is {found[0]}. Pass a table as text, JSON, a workbook, Parquet, or a file of "
            "Stata or MATLAB."
        )


def _code_page(sample: bytes) -> str:
    """Choose the code page that spells most words we know, or else the likeliest language."""
    import charset_normalizer

    known = {}
    for page in _CODE_PAGES:
        try:
            words = re.findall(r"[^\x00-@]+", sample.decode(page))
        except UnicodeDecodeError:
            continue
        known[page] = sum(_is_familiar(word) for word in set(words) if not word.isascii())
    pages = [page for page, count in known.items() if count == max(known.values())]
    if len(pages) < 2:
        return pages[0] if pages else "latin-1"
    matches = charset_normalizer.from_bytes(sample, cp_isolation=pages)
    fitting = [
        codecs.lookup(page).name
        for match in matches
        if match.chaos <= matches[0].chaos + 0.1
        for page in match.could_be_from_charset
    ]
    # A few accents fit most code pages, and the Western one is by far the commonest.
    has_another_script = re.search(rb"[\x80-\xff]{3}", sample)  # whose letters come in runs
    if pages[0] == "cp1252" and ("cp1252" in fitting or not has_another_script):
        return "cp1252"
    return fitting[0] if fitting else pages[0]


def _is_familiar(word: str) -> bool:
    is_name = word.lower() in ACCENTED or word.lower() in MONTHS
    return is_name or bool(re.fullmatch(CURRENCY, word.strip()))
