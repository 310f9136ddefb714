"""Decode text files, whichever way they were saved."""

import codecs
import re
import warnings

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gb18030", "cp949", "mac_roman"]


def decode(content: bytes, encoding: str | None) -> str:
    if named := encoding or _marked_encoding(content):
        try:
            return content.decode(named).lstrip("\ufeff")
        except LookupError:
            raise ValueError(f"Unknown encoding={named!r}. Use a name such as 'cp1252'.") from None
        except UnicodeDecodeError as error:
            raise ValueError(
                f"The file is not valid {named} at byte {error.start:,}. "
                "Pass the right encoding=, or save it as UTF-8."
            ) from error
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        return _decode_code_page(content)


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    head = content[:400]
    for parity, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if head[parity::2].count(0) > len(head) / 4 > 8 * head[1 - parity :: 2].count(0):
            return encoding
    return None


def _decode_code_page(content: bytes) -> str:
    """No file names its code page. A wrong guess misspells labels but keeps them apart."""
    from charset_normalizer import from_bytes

    words = dict.fromkeys(
        re.findall(rb'(?<![^,;\t\r\n"])[^,;\t\r\n"\x80-\xff]*+[\x80-\xff][^,;\t\r\n"]*', content)
    )
    evidence = b" ".join(words)
    if b"\0" not in content:
        matches = from_bytes(evidence, cp_isolation=_CODE_PAGES, threshold=1.0)
        # Western text has its accents among plain letters. Other scripts come in runs.
        is_western = not re.search(rb"[\x80-\xff]{3}|\xc3[\x80-\xbf]", evidence)
        for encoding in ["cp1252"] * is_western + [match.encoding for match in matches]:
            try:
                text, example = content.decode(encoding), next(iter(words)).decode(encoding)
            except UnicodeDecodeError:
                continue
            warnings.warn(
                f"The file is not UTF-8. It was read as {encoding}, which gives {example[:40]!r}. "
                "If that is misspelt, pass the right encoding=.",
                stacklevel=2,
            )
            return text
    raise ValueError(
        "The file is not text in a known encoding. Pass encoding=, or save it as UTF-8."
    )
