"""Branches and loops in formulas. All the lanes take them together."""

import math
from collections.abc import Callable, Sequence

from fastcure_kernels.simd.jet import Jet, keys_of, where
from fastcure_kernels.simd.lanes import VECTOR, WIDTH, Lanes, Mask, Number, constant, raw


def when(mask: Mask, formula: Callable[[], Jet]) -> Jet:
    """`formula()` where the mask is true and 0 elsewhere. It is skipped if no lane needs it."""
    builder = mask.builder
    before = builder.block
    with builder.if_then(mask.any()):
        taken = where(mask, formula(), 0)
        inside = builder.block
    merged = {}
    for key, part in taken.parts.items():
        phi = builder.phi(VECTOR)
        phi.add_incoming(raw(part), inside)
        phi.add_incoming(constant(0.0), before)
        merged[key] = Lanes(builder, phi)
    return Jet(merged.pop(()), merged.items())


def previous(x: Jet) -> Jet:
    """`x` in the row before, which is NaN for the first row of a call. Not for use inside `when`."""

    def shifted(part: Number) -> Number:
        if not isinstance(part, Lanes):
            return part
        builder = part.builder
        with builder.goto_entry_block():
            slot = builder.alloca(VECTOR)
            builder.store(constant(math.nan), slot)
        earlier = Lanes(builder, builder.load(slot))
        builder.store(part.ir, slot)
        return earlier.shuffle(part, list(range(WIDTH - 1, 2 * WIDTH - 1)))

    return Jet(shifted(x.value), [(key, shifted(part)) for key, part in x.derivatives])


def iterate(
    step: Callable[..., tuple[Sequence[Jet], Mask]],
    state: Sequence[Jet],
    active: Mask,
    limit: int,
    depends_on: Sequence[Jet] = (),
) -> Sequence[Jet]:
    """Repeat `state, unfinished = step(n, *state)` for n = 1, 2, ... until no active lane is unfinished.

    The state is differentiated in the variables of `depends_on`.
    """
    builder = active.builder
    keys = keys_of({i for x in depends_on for i, _ in x.gradient})
    before, body, after = builder.block, builder.append_basic_block(), builder.append_basic_block()
    builder.branch(body)
    builder.position_at_end(body)
    count = builder.phi(VECTOR)
    phis = [{key: builder.phi(VECTOR) for key in keys} for _ in state]
    current = [Jet(Lanes(builder, p[()]), [(key, Lanes(builder, p[key])) for key in keys[1:]]) for p in phis]
    n = Lanes(builder, count)
    updated, unfinished = step(Jet(n), *current)
    count.add_incoming(constant(1.0), before)
    count.add_incoming((n + 1.0).ir, builder.block)
    for group, first, later in zip(phis, state, updated, strict=True):
        for key, phi in group.items():
            phi.add_incoming(raw(first[key]), before)
            phi.add_incoming(raw(later[key]), builder.block)
    builder.cbranch((active & unfinished & n.compare("<", limit)).any(), body, after)
    builder.position_at_end(after)
    return updated
