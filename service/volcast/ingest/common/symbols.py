"""The one spelling of a ticker."""

import unicodedata

from volcast.core.base.errors import InputError

LONGEST_SYMBOL = 64


def normalise_symbol(text: str) -> str:
    """`text` trimmed and in upper case. Any printable text is a symbol, "NA" and "NULL" included."""
    symbol = unicodedata.normalize("NFKC", text).strip().upper()
    if not symbol:
        raise InputError("invalid_symbol", "A symbol is empty. Give a ticker, such as AAPL.")
    if len(symbol) > LONGEST_SYMBOL:
        raise InputError(
            "invalid_symbol", f"The symbol {symbol[:20]!r}... is over {LONGEST_SYMBOL} characters long. Shorten it."
        )
    if not symbol.isprintable() and any(unicodedata.category(letter)[0] == "C" for letter in symbol):
        raise InputError("invalid_symbol", f"The symbol {symbol!r} holds a control character. Remove it.")
    return symbol
