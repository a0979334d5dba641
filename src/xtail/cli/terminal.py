"""Printing text that holds names and attributes from the user's files."""

import sys
import unicodedata

# Controls, surrogates and line separators; and the marks that reverse the direction of writing.
_UNSAFE_CATEGORIES = ("Cc", "Cs", "Zl", "Zp")
_REORDERING = ("LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI")


def printable(text: str) -> str:
    """One line, with each character that a terminal would obey spelt out, as in Python."""
    return "".join(
        ascii(character)[1:-1]
        if unicodedata.category(character) in _UNSAFE_CATEGORIES
        or unicodedata.bidirectional(character) in _REORDERING
        else character
        for character in text
    )


def say(text: object) -> None:
    """Print lines to standard output."""
    print(*map(printable, str(text).split("\n")), sep="\n", flush=True)


def complain(level: str, message: str) -> None:
    print(f"{level}: {printable(message)}", file=sys.stderr)
