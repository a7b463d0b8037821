"""What can be told from a formula's text alone."""

import functools
import re

from fastcure import limits
from fastcure.errors import DataError

_NAME = r"[^\W\d]\w*"
_PLAIN_TERM = re.compile(rf"\s*(?:1|({_NAME}))\s*")
_QUOTED = re.compile(r"""`[^`]*`|"[^"]*"|'[^']*'""")


def check_formula(formula: object, argument: str) -> None:
    """Raise unless `formula` is a right-hand side of a size that can be expanded."""
    if not isinstance(formula, str):
        raise TypeError(f'`{argument}` must be a formula such as "stage + sex", not {formula!r}.')
    if len(formula) > limits.MAX_FORMULA_LENGTH:
        raise DataError(f"`{argument}` has {len(formula):,} characters; the limit is {limits.MAX_FORMULA_LENGTH:,}.")
    if plain_terms(formula) is not None:
        return
    bare = _without_python(formula.strip().removeprefix("~"))
    if not bare.strip():
        raise DataError(f'`{argument}` is empty. Use "1" for no covariates.')
    if "~" in bare or "|" in bare:
        raise DataError(f'`{argument}` must be one right-hand side, such as "stage + sex", not {formula!r}.')
    powers = max((int(power[:4]) for power in re.findall(r"(?:\*\*|\^)\s*(\d+)", bare)), default=0)
    crossed = max(term.replace("**", "").count("*") + 1 for term in _top_level_terms(bare))
    if max(powers, crossed) > limits.MAX_CROSSED_TERMS:
        raise DataError(f"`{argument}` crosses more than {limits.MAX_CROSSED_TERMS} terms, which is the limit.")


def _without_python(formula: str) -> str:
    """The formula's own operators, with a plain name in place of each call and each quotation."""
    bare, depth = "", 0
    for character in _QUOTED.sub("x", formula):
        if depth:
            depth += (character in "({") - (character in ")}")
        elif character == "{" or (character == "(" and re.fullmatch(r"\w", bare[-1:])):
            bare, depth = bare + "x", 1
        else:
            bare += character
    return bare


def _top_level_terms(formula: str) -> list[str]:
    terms, depth = [""], 0
    for character in formula:
        depth += (character == "(") - (character == ")")
        if character == "+" and depth == 0:
            terms.append("")
        else:
            terms[-1] += character
    return terms


@functools.lru_cache(maxsize=256)
def plain_terms(formula: str) -> tuple[str, ...] | None:
    """The names in a formula that is only a sum of names, or None for any other."""
    matches = [_PLAIN_TERM.fullmatch(term) for term in formula.split("+")]
    if not all(matches):
        return None
    return tuple(dict.fromkeys(match[1] for match in matches if match and match[1]))
