"""A model's layout as the solver needs it, worked out once for all its strata."""

import functools
import math
from typing import NamedTuple

import numpy as np

from fastcure_kernels.families import FAMILIES
from fastcure_kernels.families.family import Part
from fastcure_kernels.likelihoods.compiled import Form, complete_loop, expectation_loop, likelihood_loop
from fastcure_kernels.likelihoods.layout import ENTERING, EXPECTATION_COUNT, TAIL, Rows
from fastcure_kernels.likelihoods.links import LINKS
from fastcure_kernels.solver import state

# A recipe for a start: the uncured as a multiple of the excess deaths seen (negative: extrapolate them, and
# 0: everyone), the share of the follow-up to look at, and a factor on the spread (0: a spike at the
# steepest fall). The first few try each end of the ridge that short follow-up leaves. The others are for
# strata in which noise can make further peaks.
_FIRST = (-1.0, 1.0, 1.0)
_RIDGE_ENDS = ((0.0, 1.0, 1.0), (1.02, 1.0, 0.6))
_PEAKS = (
    (1.02, 0.6, 0.6),
    (1.02, 0.35, 0.6),
    (1.02, 0.15, 0.5),
    (0.0, 1.0, 0.0),
    (1.0, 1.0, 0.0),
    (1.0, 0.6, 0.0),
    (1.0, 0.25, 0.0),
)


class Predictor(NamedTuple):
    """One of a likelihood's predictors. With no columns it is fixed."""

    part: Part
    columns: int = 1
    constant: bool = True
    flags: int = 0
    """Any of the state's SHARED, BASELINE, CURE and CENTRED. A shared predictor uses the last parameters made."""


class Plan:
    """The fields of `State` that depend only on the model."""

    def __init__(self, form: Form, rows: Rows, predictors: tuple[Predictor, ...], em: bool) -> None:
        rows = form.served_by(rows)
        self.form, self.rows, self.predictors = form, rows, predictors
        flags, first = [], [0]
        target: list[int] = []
        slot: list[int] = []
        size = slots = 0
        for predictor in predictors:
            flags.append(_flags(predictor))
            size += 0 if predictor.flags & state.SHARED else predictor.columns
            target += range(size - predictor.columns, size)
            stored = not flags[-1] & state.CONSTANT
            slot += range(slots, slots + predictor.columns) if stored else [-1]
            slots += predictor.columns * stored
            first.append(len(target))
        self.size, self.slots = size, slots
        summed = slots == 0 and all(predictor.columns for predictor in predictors[1:])
        self.width = ENTERING + 1 if em else TAIL + 1 if form.latency == "piecewise" else rows.width
        self.working_columns = self.width + EXPECTATION_COUNT * em
        guesses, self.usual_guesses = _guesses(form, rows)
        self.searches = FAMILIES[form.latency].searches if guesses else 0

        self.arrays = {
            "flags": np.array(flags, np.int64),
            "first": np.array(first, np.int64),
            "target": np.array(target, np.int64),
            "slot": np.array(slot, np.int64),
            "low": np.array([predictor.part.lower for predictor in predictors], np.float64),
            "high": np.array([predictor.part.upper for predictor in predictors], np.float64),
            "guesses": np.array(guesses, np.float64),
            "ones": np.ones(state.BLOCK),
        }
        self.fields: dict[str, float] = {
            **{name: array.ctypes.data for name, array in self.arrays.items()},
            "loop": likelihood_loop(form, rows, summed),
            "summed": summed,
            "individual": rows.individual,
            "width": self.width,
            "predictors": len(predictors),
            "columns": len(target),
            "size": size,
            "nonmixture": form.structure == "nonmixture",
            "guess_count": len(guesses),
        }
        self.cure_edges = LINKS[form.link].edges if form.link else (-math.inf, math.inf)
        self.fields["cure_near_low"], self.fields["cure_near_high"] = self.cure_edges
        if em:
            from fastcure_kernels.solver.em import compiled_em

            self.fields["prelude"] = compiled_em().address
            self.fields["expectation_loop"] = expectation_loop(form, rows)
            self.fields["complete_loop"] = complete_loop(form, rows, summed)


plan_for = functools.lru_cache(maxsize=256)(Plan)


def _flags(predictor: Predictor) -> int:
    part, flags = predictor.part, predictor.flags
    flags |= {"log time": state.LOG_TIME, "per time": state.PER_TIME, "": 0}[part.unit]
    if predictor.constant and predictor.columns:
        return flags | state.CONSTANT | state.STRETCHED * part.stretched
    return flags | state.HARD * (part.hard and predictor.columns > 0)


def _guesses(form: Form, rows: Rows) -> tuple[list[list[float]], int]:
    """The rows of `State.guesses`, and how many of them are enough where the excess mortality is clear."""
    if form.latency not in FAMILIES:
        return [], 0
    family = FAMILIES[form.latency]
    origin = np.array(family.starts(0.0, 0.0, 0.0))
    slopes = [np.array(family.starts(*unit)) - origin for unit in np.eye(3)]
    variants = np.stack([origin, *slopes], axis=-1).reshape(len(origin), -1).tolist()
    cure = list(LINKS[form.link].guess) if form.structure else []
    usual = [(_FIRST, variant) for variant in variants]
    usual[1:1] = [(recipe, variants[0]) for recipe in _RIDGE_ENDS]
    usual += [(_RIDGE_ENDS[0], variant) for variant in variants[1:2]]
    # A spike on an exact time of death has an infinite likelihood, and is no estimate.
    # A family that is checked against simpler ones leaves their peaks to them, since they are cheaper.
    spikes = not rows.individual and not family.contains
    peaks = [(recipe, variants[0]) for recipe in _PEAKS if recipe[2] or spikes]
    peaks += [(recipe, variant) for variant in variants[1:] for recipe in (_RIDGE_ENDS[1], *_PEAKS[:2])]
    return [[*recipe, *cure, *variant] for recipe, variant in usual + peaks], len(usual)
