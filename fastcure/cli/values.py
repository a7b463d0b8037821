"""Lists, as they are typed."""

import math
from typing import Any

import click

_LONGEST_RANGE = 100_000


def names(context: click.Context, parameter: click.Parameter, values: tuple[str, ...]) -> tuple[str, ...]:
    """The callback of an option that takes `a,b`, and may be repeated."""
    found = tuple(name.strip() for value in values for name in value.split(","))
    if not all(found):
        raise click.BadParameter("a name is empty. Separate names with single commas.")
    return found


class Numbers(click.ParamType):
    """`1,5,10`, where an item may be a range with both ends: `0:10` or `0:10:0.5`."""

    name = "numbers"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> tuple[float, ...]:
        found: list[float] = []
        for item in value.split(","):
            try:
                first, *rest = map(float, item.split(":"))
                last, step = rest if len(rest) > 1 else (*(rest or [first]), 1.0)
            except ValueError:
                self.fail(f"{item!r} is neither a number nor a range such as 0:10 or 0:10:0.5.", param, ctx)
            if not rest:
                found.append(first)
            elif 0 < step < math.inf and 0 <= (last - first) / step < _LONGEST_RANGE:
                count = math.floor((last - first) / step + 1e-9) + 1
                found += [float(f"{first + i * step:.12g}") for i in range(count)]
            else:
                self.fail(f"the range {item} must increase, in fewer than {_LONGEST_RANGE:,} steps.", param, ctx)
        return tuple(found)


def number_or_text(text: str) -> int | float | str:
    """A typed value, as a number where it is one."""
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text
