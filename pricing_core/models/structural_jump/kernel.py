"""The paths of the firm values, 128 names at a time.

A name's `level` is its log distance to default in units of its own volatility. A path steps over a fixed grid merged
with its own ticks, so levels diffuse within a step and jump only between steps. Every draw is keyed by what it is for
(the path, the grid date or tick, and the lane), so a small move of a parameter changes few paths.

The names' own draws are the dearest part, so paths share them. Twins have opposite diffusion, and the answers to good
news in one are the answers to bad news in the other. The next twins take the same diffusion with every other step
reversed, which is all but independent of it. What is common to the names is drawn afresh for every path.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pricing_core.numerics.jit import inline, kernel
from pricing_core.numerics.random import (
    halves,
    lane_bits,
    normal_pair,
    substream,
    to_normals,
    to_uniform,
    uniform,
    uniform_pair,
)
from pricing_core.numerics.vector_math import F32, I32, U64, exp, fma, log, sin_cos_quarter_turns
from pricing_core.values import Array, Indices

LANES = 128
_HALF = LANES // 2
_GROUP = 32  # lanes that are searched for crossings together, if any of them is near its barrier
TIME_SCALE = 0.99  # the fraction of a default's period is this times its time over the horizon
GONE = 1e18  # the level of a lane that is empty or has defaulted

DOWN, UP, LOCAL, _GRID = range(4)
"""The kinds of node. With independent signs every market tick is a DOWN; a LOCAL tick is a sector's or a name's own."""

_FLOATS = (
    *("start", "drift", "market_loading", "sector_loading", "own_loading"),
    *("market_coupling", "falling_coupling", "sector_coupling", "own_coupling"),
    *("up_probability", "up_size", "down_size", "log_response"),
    *("level", "end", "shock", "size", "reach", "period"),
)
BLOCK = np.dtype(
    [(name, np.float32, LANES) for name in _FLOATS]
    + [(name, np.int32, LANES) for name in ("sector", "own", "seed", "bits")],
    align=True,
)
"""128 names, and their working space from `level` on. One record has fixed offsets, so loops need no overlap checks.

`log_response` is the log of the probability of answering a market tick; `sector` and `own` number a name's local
tickers. The couplings share out the probability of crossing the barrier unseen: see `_cross`. The
`falling_coupling` is the market's where that is positive, and otherwise zero.
"""

_STEPS = 64
_PLAN = np.dtype(
    [(name, np.float64, _STEPS) for name in ("start", "end", "share")]
    + [("node", np.int64, _STEPS), ("key", np.uint64, _STEPS), ("bits", np.int32, 4 * _STEPS)]
    + [(name, np.float32, _STEPS) for name in ("period", "step", "noise", "low", "high", "begun", "length")],
    align=True,
)
"""A path's next steps, with all that its names share, so that this too is worked out in vectors."""

_NOISE_ROW = np.dtype([("values", np.float32, LANES), ("bounds", np.float32, LANES)], align=True)
"""A step's own noise for each name, and half of a bound on its own exponential of `_cross`."""
_JUMP_ROW = np.dtype([("logs", np.float32, LANES)], align=True)
_SLOTS = 2048  # rows of each kind that a path keeps for the next; any others are drawn again

_SPARE = 255  # these lowest bits of a name's noise are lost in rounding, so they can lead its uniform for crossing
_NOISE, _JUMP, _SIGN, _CROSSING, _MARKET, _SECTOR, _MARKET_LOW, _SECTOR_LOW, _SOURCE, _TIME = range(10)


@kernel
def simulate_paths(
    key: np.uint64,
    blocks: Any,
    grid: Array,
    grid_periods: Indices,
    ticks: Indices,
    market_ends: Array,
    local_shares: Array,
    common_sign: bool,
    has_sectors: bool,
    periods: NDArray[np.float32],
) -> None:
    """Write each lane's period of default into `periods`, shaped (paths, lanes).

    Each path has `ticks[path, kind]` ticks up to the end of the `grid`, where the market factor is `market_ends[path]`.
    `local_shares` are the local tickers' cumulative shares of their total intensity.
    """
    room = 1
    for path in range(len(ticks)):
        room = max(room, ticks[path, DOWN] + ticks[path, UP] + ticks[path, LOCAL] + 1)
    times, nodes = np.empty((2, room)), np.empty((3, room), np.int64)
    horizon, plans = grid[len(grid) - 1], np.zeros(1, _PLAN)
    noises, jumps = np.empty(_SLOTS + 1, _NOISE_ROW), np.empty(_SLOTS + 1, _JUMP_ROW)
    drawn_for = np.full((2, _SLOTS + 1), -1)
    for path in range(len(ticks)):
        path_key, steps = substream(key, 2 * path), plans[0]
        jump_key, noise_key = substream(key, (2 * path) | 3), substream(key, (2 * path) | 7)
        _sorted_ticks(path_key, ticks, path, horizon, times, nodes)
        for b in range(len(blocks)):
            _begin(blocks[b])
        now, to_go, date, tick = 0.0, market_ends[path], 0, 0
        while date < len(grid):
            count = 0
            while count < _STEPS and date < len(grid):
                is_tick = times[0, tick] < grid[date]
                steps.start[count], steps.period[count] = now, grid_periods[date]
                steps.end[count] = now = min(times[0, tick], grid[date])
                steps.node[count] = nodes[0, tick] if is_tick else 4 * date + _GRID
                date, tick, count = date + (not is_tick), tick + is_tick, count + 1
            _draw_steps(steps, count, path_key, horizon)
            for k in range(count):
                # The market factor is a Brownian bridge to its given end.
                move = to_go * steps.share[k] + steps.noise[k]
                node, step, low, to_go = steps.node[k], steps.step[k], steps.low[k], to_go - move
                sign = F32(1 - 2 * ((path ^ (path >> 1 & node >> 2)) & 1))
                for b in range(len(blocks)):
                    # Rare branches read `steps.key` for themselves, or the compiler would hash it for all of them here.
                    block, slot = blocks[b], min(node * len(blocks) + b, _SLOTS)
                    if slot == _SLOTS or drawn_for[0, slot] != path >> 2:
                        _draw_noise(block, noise_key, _own_draw(b, node, _NOISE), noises[slot])
                        drawn_for[0, slot] = path >> 2
                    if has_sectors:
                        _add_sectors(block, steps.key[k], noises[slot], sign, noises[_SLOTS])
                        slot = _SLOTS
                    for first in range(0, LANES, _GROUP):
                        if _diffuse(block, first, noises[slot], sign, step, F32(move), low):
                            _cross(block, first, steps, k, noise_key, _own_draw(b, node, _NOISE), has_sectors)
                    if node & 3 == _GRID:
                        continue
                    mirror = node if node & 3 == LOCAL else node ^ (path & 1)
                    slot = min(mirror * len(blocks) + b, _SLOTS)
                    if slot == _SLOTS or drawn_for[1, slot] != path >> 1:
                        _draw_jumps(block, jump_key, _own_draw(b, mirror, _JUMP), jumps[slot])
                        drawn_for[1, slot] = path >> 1
                    rise = blocks[0].up_probability[0]
                    _jump(block, steps.key[k], node & 3, jumps[slot], local_shares, common_sign, rise)
        for b in range(len(blocks)):
            block, row = blocks[b], periods[path, b * LANES : (b + 1) * LANES]
            for i in range(len(row)):
                row[i] = block.period[i]


@inline
def _sorted_ticks(key: Any, ticks: Any, path: Any, horizon: Any, times: Any, nodes: Any) -> None:
    """Put the ticks' times, then infinity, in the first row of `times`, and 4 * number + kind in that of `nodes`.

    The times are uniform, so dealing them into as many buckets leaves little for an insertion sort to do.
    """
    total = ticks[path, DOWN] + ticks[path, UP] + ticks[path, LOCAL]
    for k in range(total + 1):
        nodes[2, k] = 0
    k = 0
    for kind in range(3):
        for number in range(ticks[path, kind]):
            fraction = uniform(substream(substream(key, 4 * number + kind), _TIME), 0)
            times[1, k], nodes[1, k] = fraction, 4 * number + kind
            nodes[2, int(fraction * total) + 1] += 1
            k += 1
    for k in range(total):
        nodes[2, k + 1] += nodes[2, k]
    for k in range(total):
        bucket = int(times[1, k] * total)
        place = nodes[2, bucket]
        nodes[2, bucket] += 1
        times[0, place], nodes[0, place] = horizon * times[1, k], nodes[1, k]
    for k in range(1, total):
        time, node, place = times[0, k], nodes[0, k], k
        while place > 0 and times[0, place - 1] > time:
            times[0, place], nodes[0, place] = times[0, place - 1], nodes[0, place - 1]
            place -= 1
        times[0, place], nodes[0, place] = time, node
    times[0, total] = np.inf


@inline
def _draw_steps(steps: Any, count: Any, path_key: Any, horizon: Any) -> None:
    bits, padded = steps.bits, min((count + 7) & ~7, _STEPS)  # leaves the vector loops no remainder
    for k in range(padded):
        steps.key[k] = key = substream(path_key, steps.node[k])
        bits[k], bits[_STEPS + k] = halves(substream(key, _MARKET), 0)
        bits[2 * _STEPS + k], bits[3 * _STEPS + k] = halves(substream(key, _MARKET_LOW), 0)
    for k in range(padded):
        step = max(steps.end[k] - steps.start[k], 1e-12)
        steps.share[k] = share = step / max(horizon - steps.start[k], step)
        steps.step[k], steps.noise[k] = step, step * (1 - share)
        # Within a period, defaults are ordered by time.
        steps.begun[k] = steps.period[k] + steps.start[k] * (TIME_SCALE / horizon)
        steps.length[k] = step * (TIME_SCALE / horizon)
    for k in range(padded):
        steps.noise[k] = math.sqrt(steps.noise[k]) * to_normals(bits[k], bits[_STEPS + k])[0]
        steps.low[k] = log(to_uniform(bits[2 * _STEPS + k])) * steps.step[k] * F32(-0.5)
        steps.high[k] = log(to_uniform(bits[3 * _STEPS + k])) * steps.step[k] * F32(0.5)


@inline
def _begin(block: Any) -> None:
    for i in range(LANES):
        block.end[i], block.period[i] = block.start[i], F32(np.inf)


@inline
def _own_draw(block_number: Any, node: Any, purpose: Any) -> Any:
    """The place of a block's `_NOISE` or `_JUMP` in the stream that paths share."""
    return (block_number << 40) + 2 * node + purpose


@inline
def _draw(block: Any, key: Any, place: Any) -> None:
    high, low = halves(key, place)
    for i in range(LANES):
        block.bits[i] = lane_bits(high, low, block.seed[i])


@inline
def _draw_noise(block: Any, key: Any, place: Any, noise: Any) -> None:
    """As `to_normals`, but in short loops: one long chain of operations would leave the processor waiting."""
    pairs = _HALF - (place >> 62)  # always _HALF, but the compiler would merge loops whose length it knew
    _draw(block, key, place)
    for i in range(pairs):
        block.shock[i] = F32(-2) * log(to_uniform(block.bits[i]))
    for i in range(pairs):
        sine, cosine = sin_cos_quarter_turns(F32(block.bits[_HALF + i]) * F32(2.0**-31))
        block.size[i], block.size[_HALF + i] = sine, cosine if block.bits[i] < I32(0) else -cosine
    for i in range(pairs):
        radius = math.sqrt(block.shock[i])
        noise.values[i] = radius * (block.size[i] * block.own_loading[i])
        noise.values[_HALF + i] = radius * (block.size[_HALF + i] * block.own_loading[_HALF + i])
    for i in range(LANES):
        # Read as a whole number, a float's bits are its logarithm, or a little less.
        least = F32(fma(F32(I32(block.bits[i] & I32(_SPARE))), 1 / (_SPARE + 1), 2.0**-40))
        noise.bounds[i] = fma(F32(least.view(np.int32)), -math.log(2) / 2**24, 63.501 * math.log(2))


@inline
def _draw_jumps(block: Any, key: Any, place: Any, jumps: Any) -> None:
    _draw(block, key, place)
    for i in range(LANES):
        jumps.logs[i] = log(to_uniform(block.bits[i]))


@inline
def _add_sectors(block: Any, node_key: Any, own: Any, sign: Any, noise: Any) -> None:
    key = substream(node_key, _SECTOR)
    for i in range(LANES):
        block.shock[i] = fma(sign * block.sector_loading[i], normal_pair(key, block.sector[i])[0], own.values[i])
    for i in range(LANES):
        noise.values[i], noise.bounds[i] = block.shock[i], own.bounds[i]


@inline
def _diffuse(block: Any, first: Any, noise: Any, sign: Any, step: Any, move: Any, low: Any) -> Any:
    """Take one step, from `level` to `end`, and say whether any name may have met its barrier on the way."""
    root, near = sign * math.sqrt(step), False
    for lane in range(_GROUP):
        i = U64(first + lane)
        level = block.end[i]
        end = fma(noise.values[i], root, fma(block.market_loading[i], move, fma(block.drift[i], step, level)))
        block.level[i], block.end[i] = level, end
        gap = _positive(level) * end
        near |= (gap * block.falling_coupling[i] <= low) & (gap * block.own_coupling[i] <= step * noise.bounds[i])
    return near


@inline
def _cross(block: Any, first: Any, steps: Any, k: Any, noise_key: Any, noise_place: Any, has_sectors: Any) -> None:
    """Record the defaults of a step, and of the jump before it.

    A bridge between two levels meets zero with probability exp(-q), q = 2 * level * end / step: that is, when a unit
    exponential exceeds q. Names that share a factor must tend to cross together, so that exponential is the least of
    the market's, the sector's and the name's own, each divided by its coupling (Marshall and Olkin, 1967).
    """
    node_key, low, high, begun, length = steps.key[k], steps.low[k], steps.high[k], steps.begun[k], steps.length[k]
    (key_high, key_low), (noise_high, noise_low) = halves(node_key, _CROSSING), halves(noise_key, noise_place)
    rate = F32(-2) / steps.step[k]
    if has_sectors:
        key = substream(node_key, _SECTOR_LOW)
        for lane in range(_GROUP):
            i = U64(first + lane)
            falling, rising = uniform_pair(key, block.sector[i])
            gap = _positive(block.level[i]) * _positive(block.end[i])
            block.shock[i] = exp(gap * rate * block.sector_coupling[i]) - (
                falling if block.sector_loading[i] > 0 else rising
            )
    for lane in range(_GROUP):
        i = U64(first + lane)
        level, end = _positive(block.level[i]), block.end[i]
        gap = level * _positive(end)
        crossed = _market_allows(block, i, gap, low, high) & ((block.shock[i] >= F32(0)) | (not has_sectors))
        lead = F32(I32(lane_bits(noise_high, noise_low, block.seed[i]) & I32(_SPARE)))
        own = (lead + to_uniform(lane_bits(key_high, key_low, block.seed[i]))) * F32(1 / (_SPARE + 1))
        crossed &= own <= exp(gap * rate * block.own_coupling[i])
        when = fma(length, level / (level + abs(end) + F32(1e-30)), begun)
        block.period[i] = when if crossed else block.period[i]
        block.end[i] = F32(GONE) if crossed else end


@inline
def _jump(
    block: Any, node_key: Any, kind: Any, jumps: Any, local_shares: Any, common_sign: Any, up_probability: Any
) -> None:
    """One uniform u decides both whether a name answers the tick and how far: by log(response / u), if positive."""
    rises, source = kind == UP, -1
    if kind == LOCAL:
        key = substream(node_key, _SOURCE)
        rises, share, last = uniform(key, 0) < up_probability, uniform(key, 1), len(local_shares) - 1
        while last - source > 1:
            middle = (source + last) >> 1
            source, last = (middle, last) if local_shares[middle] < share else (source, middle)
        source = last
    if not common_sign:
        _draw(block, node_key, _SIGN)
    if kind == LOCAL or not common_sign:
        _choose(block, kind == LOCAL, I32(source), common_sign, rises)
        _move(block, jumps, block.reach, block.size)
    elif rises:
        _move(block, jumps, block.log_response, block.up_size)
    else:
        _move(block, jumps, block.log_response, block.down_size)


@inline
def _move(block: Any, jumps: Any, reach: Any, size: Any) -> None:
    for i in range(LANES):
        block.end[i] = fma(size[i], _positive(reach[i] - jumps.logs[i]), block.end[i])


@inline
def _choose(block: Any, is_local: Any, source: Any, common_sign: Any, rises: Any) -> None:
    for i in range(LANES):
        local = F32(0) if (block.sector[i] == source) | (block.own[i] == source) else F32(-100)
        block.reach[i] = local if is_local else block.log_response[i]
        up = rises if common_sign else to_uniform(block.bits[i]) <= block.up_probability[i]
        up_size, down_size = block.up_size[i], block.down_size[i]
        block.size[i] = up_size if up else down_size


@inline
def _market_allows(block: Any, i: Any, gap: Any, low: Any, high: Any) -> Any:
    """A name with a negative loading, and so a negative coupling, is at risk when the market's bridge is high."""
    needed = gap * block.market_coupling[i]
    return (needed <= low) & (needed >= high)


@inline
def _positive(x: Any) -> Any:
    return x if x > F32(0) else F32(0)
