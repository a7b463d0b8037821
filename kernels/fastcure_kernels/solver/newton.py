"""Newton's method within a trust region and within limits."""

import math

from fastcure_kernels.jit import inner
from fastcure_kernels.memory import at
from fastcure_kernels.solver.cholesky import backward, factorise, forward
from fastcure_kernels.solver.evaluate import evaluate
from fastcure_kernels.solver.state import State

_STALLED = 3e-3
_LAST_STEP = 1e-6  # a Newton step this short leaves an error of its square


@inner
def tolerance(s: State, loglik: float) -> float:
    """The smallest gain worth having: near rounding error, which grows with the log-likelihood."""
    return 1e-10 * (s.deaths if s.deaths < 1 else 1.0) + 4e-15 * abs(loglik)


@inner
def _solve(s: State, radius: float) -> float:
    """The best step of about `radius` or less in the parameters not held (Moré and Sorensen).

    Returns its damping, which is 0 for a plain Newton step.
    """
    size, free, right, solution, factor = s.size, s.free, s.right, s.solution, s.factor
    hessian = at(s.current, 1 + size)
    count = 0
    pull = curvature = 0.0
    for j in range(size):
        if not s.held[j]:
            entry = s.current[1 + j]
            for i in range(size):
                if s.held[i]:
                    entry += hessian[j * size + i] * s.step[i]
                else:
                    curvature += abs(hessian[j * size + i])
            free[count], right[count] = j, entry
            pull += abs(entry)
            count += 1
    damping = low = 0.0
    high = pull / radius + 1.01 * curvature + 1e-200
    floor, last = 1e-18 * high, False
    for attempt in range(60):
        better = -1.0
        if factorise(factor, hessian, size, free, count, damping):
            forward(factor, count, right, solution)
            length = math.sqrt(backward(factor, count, solution))
            for a in range(count):
                s.step[free[a]] = solution[a]
            if last or (length <= 1.25 * radius and (damping == 0 or length >= 0.7 * radius)):
                break
            if length < radius:
                high = damping
            else:
                low = damping
            better = damping + length * length / forward(factor, count, solution, solution) * (length / radius - 1)
        else:
            low = damping
        last = high < 1.02 * low or high < floor or attempt > 50
        if last:
            damping = high
        elif low < better < high:
            damping = better
        else:
            damping = math.sqrt(low * high) if low > 1e-4 * high else 1e-2 * high
    return damping


@inner
def propose(s: State, radius: float) -> float:
    """Set `s.step`. A parameter that would cross a limit stops there, and the rest adapt."""
    theta, step, lower, upper = s.theta, s.step, s.lower, s.upper
    for j in range(s.size):
        score = s.current[1 + j]
        s.held[j] = (theta[j] <= lower[j] and score <= 0) or (theta[j] >= upper[j] and score >= 0)
        step[j] = 0.0
    while True:
        damping, blocked = _solve(s, radius), False
        for j in range(s.size):
            if not s.held[j] and (theta[j] + step[j] < lower[j] or theta[j] + step[j] > upper[j]):
                step[j] = (lower[j] if step[j] < 0 else upper[j]) - theta[j]
                s.held[j], blocked = 1, True
        if not blocked:
            return damping


@inner
def _prepare(s: State) -> tuple[float, float]:
    """Set `s.trial_theta` from the step. Returns the gain that the quadratic model expects, and the length."""
    size, step, current = s.size, s.step, s.current
    gain = length = 0.0
    for j in range(size):
        bend = 0.0
        for i in range(size):
            bend += current[1 + size + j * size + i] * step[i]
        gain += step[j] * (current[1 + j] + 0.5 * bend)
        length += step[j] * step[j]
        # A step to a limit must land on it exactly.
        limit = s.lower[j] if step[j] < 0 else s.upper[j]
        s.trial_theta[j] = limit if s.held[j] and step[j] != 0 else s.theta[j] + step[j]
    return gain, math.sqrt(length)


@inner
def _pointless(s: State, gain: float, damping: float) -> bool:
    """Whether a restart has stalled below the best maximum so far, or is only heading back to it."""
    size, best, distance = s.size, s.best, 0.0
    behind = best[0] - s.current[0]
    if behind > 0 and gain < _STALLED and (gain < 0.01 * _STALLED or behind > 50 * gain):
        return True
    for j in range(size):
        for i in range(size):
            offsets = (s.trial_theta[j] - s.best_theta[j]) * (s.trial_theta[i] - s.best_theta[i])
            distance += (1e-2 * (i == j) - best[1 + size + j * size + i]) * offsets
    return damping == 0 and 0 <= distance < 0.05 and behind > 0.8 * gain


@inner
def maximise(s: State, steps: int) -> bool:
    """Climb from `s.theta` for at most `steps` steps, never ending lower. False if it is no valid start.

    A step along a curved ridge falls off it. So a step that loses is not dropped at once: one more is
    taken from where it landed, and the two are judged together.
    """
    if not evaluate(s, s.theta, s.current):
        return False
    radius = 2.0
    gain = length = base = 0.0
    correcting = False
    while steps > 0 and radius > 1e-12:
        damping = propose(s, 0.5 * length if correcting else radius)
        expected, reach = _prepare(s)
        if not correcting:
            gain, length, base = expected, reach, s.current[0]
            enough = tolerance(s, base)
            if not gain >= 0 and length > _LAST_STEP:
                radius = 0.25 * (length if length < radius else radius)
                continue
            if damping == 0 and (length < _LAST_STEP or (gain < enough and length < 1e-3)) and gain < 1e4 * enough:
                if not s.barrier or evaluate(s, s.trial_theta, s.trial):  # even this step could cross a barrier
                    s.theta, s.trial_theta = s.trial_theta, s.theta
                    s.current[0] += gain
                break
            if not gain >= enough or (s.have_best and _pointless(s, gain, damping)):
                break
        hopeful = not correcting or s.current[0] + 1.5 * expected > base
        valid = hopeful and evaluate(s, s.trial_theta, s.trial)
        achieved = (s.trial[0] - base) / gain if valid else -1.0
        if achieved > 0:
            s.theta, s.trial_theta, s.current, s.trial = s.trial_theta, s.theta, s.trial, s.current
            steps -= 1
        elif correcting:
            s.theta, s.spare_theta, s.current, s.spare = s.spare_theta, s.theta, s.spare, s.current
        elif valid:
            s.spare_theta, s.theta, s.trial_theta = s.theta, s.trial_theta, s.spare_theta
            s.spare, s.current, s.trial = s.current, s.trial, s.spare
            correcting = True
            continue
        correcting = False
        if achieved < 0.1:
            radius = 0.35 * (length if length < radius else radius)
        elif achieved > 0.6 and length > 0.5 * radius:
            radius = 2 * length
    return True
