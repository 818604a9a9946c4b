"""Telling from a heading whether a price is in a currency or in its hundredths."""

import re
import unicodedata
from typing import Literal

Money = Literal["whole", "hundredths"]

_HUNDREDTHS = re.compile(
    r"(?:us|au|nz|za|eur|euro|[€$])? ?(?:c|cts?|cents?|¢)(?:€|eur)?|p|pence|gbx|snt|sentti[aä]?|rappen|gr|grosz[ey]?"
    r"|pais[ae]|[öøo]re|sen|centavos?|c[eé]ntim[eo]s?|centesimi|kuruş|bani|.*(?:cents?|pence|¢)"
)
_WHOLE = re.compile(
    r"aed|ars|aud|bgn|brl|cad|chf|clp|cny|cop|czk|dkk|egp|eur|gbp|hkd|huf|idr|ils|inr|isk|jpy|kes|krw|mad|mxn|myr|ngn"
    r"|nok|nzd|pen|php|pkr|pln|rmb|ron|rsd|rub|sar|sek|sgd|thb|try|twd|uah|usd|vnd|zar"
    r"|euros?|dollars?|pounds?|kr|zł|kč|ft|rs|fr|yen|yuan|won|rupiah|rupees?|lei|円|元|원"
)
_BY_CURRENCY: dict[str, dict[str, Money]] = {"rp": {"chf": "hundredths", "idr": "whole", "rp": "whole"}}
"""Rp is the Rappen and the rupiah."""


def money_in(text: str, currency: str) -> tuple[Money, str | None]:
    """`text` is a heading up to its "/kWh". Also returns the word for the money, if its meaning is a guess."""
    bracketed = re.search(r"[\[(]([^\[\]()]*)$", text)
    parts = re.findall(r"[^\s_,.()\[\]-]+", bracketed[1] if bracketed else text) or [""]
    word, pair = parts[-1], " ".join(parts[-2:]).casefold()
    known = word.casefold()
    if known in _BY_CURRENCY:
        meaning = _BY_CURRENCY[known].get(currency.casefold().rstrip("."))
        return (meaning, None) if meaning else ("hundredths", word)
    if known == currency.casefold() and word != "GBp" and not _HUNDREDTHS.fullmatch(known):
        return "whole", None
    if word == "GBp" or _HUNDREDTHS.fullmatch(known) or _HUNDREDTHS.fullmatch(pair):
        return "hundredths", word if known == "p" and currency.casefold() not in ("", "gbp", "£") else None
    signed = any(unicodedata.category(letter) == "Sc" for letter in word)
    # Outside brackets, the word before "per kWh" is mostly the name of the price.
    named = not bracketed and (len(word) > 4 or known in ("cost", "rate", "spot", "sell", "buy", "prix", "lmp"))
    return "whole", None if signed or named or not word or _WHOLE.fullmatch(known) else word
