"""How people spell formulas: names that formulaic trips over, and habits from other languages."""

import ast
import keyword
import re

from dichofuse.exceptions import InputError

HINTS = {
    r"\^": "Write a power as I(x**2).",
    r"\b(as\.)?factor\(": "Write C(x) for categories.",
}


def quote_names(formula: str) -> str:
    """Write Q("name") for a backticked name in a call, where formulaic's own renaming can fail."""
    depth, parts = 0, re.split(r"(`[^`]*`)", formula)
    for i, part in enumerate(parts):
        if i % 2 == 0:
            depth += sum(map(part.count, "({")) - sum(map(part.count, ")}"))
        elif depth and (not part.isascii() or keyword.iskeyword(part[1:-1])):
            parts[i] = f"Q({part[1:-1]!r})"
    return "".join(parts)


def unquote_names(term: str) -> str:
    return re.sub(r"\bQ\(('[^'\\]*')\)", lambda found: f"`{ast.literal_eval(found[1])}`", term)


def refuse_traps(formula: str) -> None:
    """Refuse what would parse, but not as it was meant."""
    outer = re.sub(r"`[^`]*`", "x", formula)
    while (shorter := re.sub(r"\([^()]*\)|\{[^{}]*\}", "@", outer)) != outer:
        outer = shorter
    if re.search(r"\w\s*(\^|\*\*)\s*\d", outer):
        raise InputError(f"In {formula!r}, a power of one term is that term. Write I(x**2).")
    if re.search(r"(^|[~+\s])\.($|[-+\s])", outer):
        raise InputError(f'The formula {formula!r} must name its covariates; "." is not supported.')


def hint(formula: str) -> str:
    return "".join(f" {text}" for pattern, text in HINTS.items() if re.search(pattern, formula))
