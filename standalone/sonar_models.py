"""Decodes the sonar models of the codec `auto`, step by step from format-sonar.md."""

from collections.abc import Callable, Iterator
from itertools import accumulate

from standalone.common import Order, stored, wrap
from standalone.sonar_codes import Bits, Rans, below, column, counts, cut, residuals

NEIGHBOURS = (0, 1), (2, 0), (1, 1), (0, 2), (0, 3), (3, 0)

# From its bits, the period, the lag of each row, and its guides.
ReadColumn = Callable[[int, int, list[int], list[list[int]]], list[int]]


def table(
    source: Bits, unit: int, runs: list[int], order: Order, read_column: ReadColumn | None = None
) -> bytes:
    period, lags = source.number() + 1, []
    places: list[tuple[int, int, list[int]]] = []
    columns: dict[int, list[int]] = {}
    for run, count in enumerate(runs):
        lags += [sum(runs[run - period : run]) if run >= period else 1] * count
    data = bytearray(unit * len(lags))
    while sum(width for _, width, _ in places) < unit:
        offset, (guide_count, power) = source.number(), divmod(source.number(), 3)
        places.append((offset, 1 << power, [source.number() for _ in range(guide_count)]))
    for offset, width, guides in places:
        bits, theirs = 8 * width, [columns[guide] for guide in guides]
        if read_column:
            columns[offset] = read_column(bits, period, lags, theirs)
        else:
            columns[offset] = column(source, bits, lags, theirs)
        for at, value in zip(range(offset, len(data), unit), columns[offset], strict=True):
            data[at : at + width] = value.to_bytes(width, order, signed=True)
    return bytes(data)


def swapped_table(source: Bits, unit: int, runs: list[int], order: Order) -> bytes:
    return table(source, unit, runs, "big" if order == "little" else "little")


def forecast(
    v: Callable[[int, int], int], weights: list[int], activity: int, amplitudes: bool
) -> tuple[int, int]:
    d = [wrap(v(*place) - v(1, 0), 8) for place in NEIGHBOURS]
    expected = v(1, 0) + wrap(64 + sum(map(int.__mul__, weights, d)) >> 7, 8)
    expected = min(max(expected, -128), 127) if amplitudes else expected
    floors = amplitudes * ((v(1, 0) == -128) + 2 * (v(0, 1) == -128))
    shape = floors or 4 + 3 * below(d[1], -12, -4, 3, 11) + below(d[0], -7, 3)
    return expected, shape + 18 * below(activity, 35, 55, 80, 115)


def image(source: Bits, _unit: int, runs: list[int], _order: Order) -> bytes:
    amplitudes, weights = not source.number(), source.signed(6)
    rans, taken, runs = Rans(Bits(source.blob()), 91, 64), 0, runs + [0] * (-len(runs) % 64)
    beams: list[list[int]] = [[] for _ in runs]

    def around(beam: int, sample: int) -> Callable[[int, int], int]:
        def v(beams_back: int, samples_back: int) -> int:
            other = beams[beam - beams_back] if beams_back <= beam else []
            at = min(sample - samples_back, len(other) - 1)
            return other[at] if at >= 0 else -128

        return v

    for band in range(0, len(runs), 64):
        ends = [j + runs[band + j] if runs[band + j] else 0 for j in range(64)]
        group_ends, levels = [max(ends[j : j + 16]) for j in range(0, 64, 16)], [0] * 64
        for t in range(max(ends)):
            activities = [levels[max(j - 1, 0)] + levels[j] + 1 >> 1 for j in range(64)]
            for j, activity in enumerate(activities):
                v, present = around(band + j, t - j), j <= t < ends[j]
                expected, context = forecast(v, weights, activity, amplitudes)
                if j // 16 * 16 <= t < group_ends[j // 16]:
                    symbol, taken = rans.symbol(taken % 64, context * present), taken + 1
                if present:
                    trade = {0: -expected % 256, -expected % 256: 0} if amplitudes else {}
                    beams[band + j].append(wrap(trade.get(symbol, symbol) + expected - 128, 8))
                levels[j] = min(4 * abs(wrap(v(0, 0) - expected, 8)) + (3 * activity + 3 >> 2), 255)
    return bytes(sample % 256 for beam in beams for sample in beam)


def speckle(source: Bits, _unit: int, runs: list[int], order: Order) -> bytes:
    peak = source.number()
    shift = max(peak.bit_length() - 5, 0)
    shades, lows, values = image(source, 1, runs, order), Bits(source.blob()), []
    for shade in (wrap(byte, 8) for byte in shades):
        grade = 16 * shift + (peak >> shift) - 127 - shade
        low = max(grade // 16 - 1, 0)
        values.append(peak if shade == -128 else (grade - 16 * low << low) + lows.u(low))
    return stored(values, 2, order)


def levels_of(
    errors: list[int], scales: list[int], weights: list[list[int]], fraction: int
) -> Iterator[tuple[int, int]]:
    history, scale = [0] * 32, 0
    for i, error in enumerate(errors):
        shift, scale = min(max(scale - scales[i // 32], -15), 15), scales[i // 32]
        if i % 32 == 0:
            history = [min(max(h << 15 + shift >> 15, -32768), 32767) for h in history]
        total = wrap(sum(map(int.__mul__, weights[i % 4], history)), 32)
        level = wrap(error + (total >> 12), fraction + 2)
        history = [*history[1:], 2 * level + 1]
        yield level, scale


def floats(source: Bits, n: int, fraction: int) -> list[bytes]:
    weights, length = cut(residuals(source, 128), [32] * 4), 32 * -(-n // 512)
    scales = cut(counts(source, 16 * length // 32), [length // 32] * 16)
    errors = cut(residuals(source, 16 * length), [length] * 16)
    rans, rows = Rans(Bits(source.blob()), 0, 16), []
    lanes = [levels_of(errors[j], scales[j], weights, fraction) for j in range(16)]
    for row in zip(*lanes, strict=True):
        found: list[int | None] = []
        for j, (level, scale) in enumerate(row):
            if steps := -1 - level if level < 0 else level:
                lost = min(fraction + 1 - steps.bit_length(), scale - 1)
                found.append((steps << lost) + rans.raw(j, lost) + (scale - lost - 1 << fraction))
            else:
                found.append(None if rans.raw(j, 1) else 0)
        lows = [rans.raw(j, 15) if low is None else low for j, low in enumerate(found)]
        rows.append([(level < 0) << 15 | low for (level, _), low in zip(row, lows, strict=True)])
    return [row[j].to_bytes(2, "little") for j in range(16) for row in rows][:n]


def wave(source: Bits, unit: int, runs: list[int], _order: Order) -> bytes:
    form, samples = source.number(), sum(runs)
    if form == 1:
        lows = cut(source.zstd(), [2] * (samples * unit // 4))
        data = b"".join(map(bytes.__add__, lows, floats(source, len(lows), 7)))
    else:
        data = b"".join(floats(source, samples * unit // 2, 7 if form else 10))
    pair_bytes = 8 if form else 4
    pairs = cut(data, [pair_bytes] * (len(data) // pair_bytes))
    return b"".join(pair for sample in range(samples) for pair in pairs[sample::samples])


def planes(source: Bits, unit: int, runs: list[int], _order: Order) -> bytes:
    steps = cut(residuals(source, unit * sum(runs)), [sum(runs)] * unit)
    return bytes(
        byte % 256 for record in zip(*map(accumulate, steps), strict=True) for byte in record
    )
