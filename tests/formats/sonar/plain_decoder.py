"""A slow decoder that follows docs/format-sonar.md step by step, and imports nothing of ours."""

from itertools import accumulate

import zstandard

LENGTH_EXCESS = {
    "kmall": 0,
    "kongsberg-all": 4,
    "simrad-raw": 8,
    "hac": 10,
    "gsf": 8,
    "s7k": 0,
    "xtf": 0,
}
LENGTH_OFFSET = {"s7k": 8, "xtf": 10}
NEIGHBOURS = (0, 1), (2, 0), (1, 1), (0, 2), (0, 3), (3, 0)


def wrap(value, bits):
    return (value + (1 << bits - 1)) % (1 << bits) - (1 << bits - 1)


def unzigzag(code):
    return code >> 1 ^ -(code & 1)


def below(value, *bounds):
    return sum(bound < value for bound in bounds)


def cut(values, sizes):
    return [values[stop - size : stop] for size, stop in zip(sizes, accumulate(sizes), strict=True)]


class Bits:
    def __init__(self, data):
        self.data, self.at = data, 0

    def u(self, count):
        word = int.from_bytes(self.data[self.at // 8 : self.at // 8 + 8], "little") >> self.at % 8
        self.at += count
        return word % (1 << count)

    def golomb(self, order):
        zeros = 0
        while not self.u(1):
            zeros += 1
        return (1 << zeros + order) + self.u(zeros + order) - (1 << order)

    def number(self):
        byte = self.u(8)
        return byte if byte < 128 else byte - 128 + (self.number() << 7)

    def signed(self, count):
        return [unzigzag(self.number()) for _ in range(count)]

    def blob(self):
        size = self.number()
        self.at += 8 * size
        return self.data[self.at // 8 - size : self.at // 8]

    def zstd(self):
        return zstandard.decompress(self.blob())


class Rans:
    def __init__(self, bits, contexts, states):
        self.bits, self.slots = bits, 2048 << bits.u(1)
        self.tables = [self.table(bits) for _ in range(contexts)]
        bits.u(-bits.at % 8)
        self.states = [bits.u(32) for _ in range(states)]

    def table(self, bits):
        roots, slots = [0], []
        while len(roots) <= 256:
            roots.append(roots[-1] + unzigzag(bits.golomb(0)))
            roots += [] if roots[-1] else [0] * bits.golomb(0)
        squares = {symbol: root * root for symbol, root in enumerate(roots[1:]) if root}
        spare, total = self.slots - len(squares), sum(squares.values())
        for k, (symbol, q) in enumerate(zip(squares, accumulate(squares.values()), strict=True), 1):
            size = k + q * spare // total - len(slots)
            slots += [(symbol, len(slots), size)] * size
        return slots or [(0, 0, self.slots)] * self.slots

    def symbol(self, state, context):
        high, slot = divmod(self.states[state], self.slots)
        symbol, first, size = self.tables[context][slot]
        self.refill(state, size * high + slot - first)
        return symbol

    def raw(self, state, count):
        high, value = divmod(self.states[state], 1 << count)
        self.refill(state, high)
        return value

    def refill(self, state, x):
        self.states[state] = x if x >= 32768 else 65536 * x + self.bits.u(16)


def residuals(source, n):
    if (listed := source.number() - 1) < 0:
        return [unzigzag(code) for code in codes(source, n)]
    values, place = [0] * n, -1
    for gap, code in zip(codes(source, listed), codes(source, listed), strict=True):
        place += gap + 1
        values[place] = unzigzag(code)
    return values


def codes(source, n):
    return list((few_codes if n <= 400 else many_codes)(Bits(source.blob()), n))


def few_codes(bits, n):
    level = bits.u(8)
    for _ in range(n):
        yield (code := bits.golomb(min(max((level + 1) // 4 - 1, 0), 31)))
        level = (3 * level + 1) // 4 + code.bit_length()


def many_codes(bits, n):
    lanes = 16 if n < 8192 else 32 if n < 32768 else 64
    passes = bits.u(2)
    bounds = [bits.u(8) for _ in range(bits.u(4))]
    rans, levels, steps = Rans(bits, len(bounds) + 1, lanes), [0] * lanes, []
    for _ in range(-(-n // lanes)):
        grades = [min(level, (level >> 2) + 48) for level in levels]
        symbols = [rans.symbol(j, below(grades[j], *bounds)) for j in range(lanes)]
        levels = [(3 * level >> 2) + y for level, y in zip(levels, symbols, strict=True)]
        low = [max((y >> 2) % 32, 1) - 1 for y in symbols]
        row = [y - 4 * m << m for y, m in zip(symbols, low, strict=True)]
        for shift in (0, 15)[:passes]:
            for j in range(lanes):
                row[j] |= rans.raw(j, min(max(low[j] - shift, 0), 15)) << shift
        steps.append(row)
    return [row[j] for j in range(lanes) for row in steps][:n]


def predictor(source, bits, lags):
    rule = source.number()
    weights = source.signed(4) if rule == 5 else ()

    def predict(values, i):
        def x(back):
            return values[i - back] if back <= i else 0

        lag = lags[i]
        if rule < 5:
            return (0, x(1), 2 * x(1) - x(2), x(lag), x(1) + x(lag) - x(lag + 1))[rule]
        steps = [x(back) - x(1) for back in (2, 3, lag, lag + 1)]
        steps = [wrap(step, 8) for step in steps] if bits == 8 else steps
        return x(1) + (2048 + sum(map(int.__mul__, weights, steps)) >> 12)

    return predict


def add_guides(side, errors, guide_errors):
    def weight():
        length = side.u(5)
        return length and unzigzag((1 << length - 1) + side.u(length - 1))

    for block in range(0, len(errors) - 31, 32):
        if side.u(1):
            shift, weights = side.u(5), (weight(), weight())
            for i in range(block, block + 32):
                total = sum(w * guide[i] for w, guide in zip(weights, guide_errors, strict=False))
                errors[i] += total + (1 << shift >> 1) >> shift


def column(source, bits, lags, guides=()):
    n, method = len(lags), source.number()
    if method == 0:
        return source.signed(1) * n
    if method == 3:
        gaps = map(unzigzag, codes(source, source.number()))
        entries, bits = [wrap(x, 32) for x in accumulate(gaps)], 32
    predict, errors, values = predictor(source, bits, lags), residuals(source, n), []
    if method == 2:
        guide_errors = [[wrap(g[i] - predict(g, i), bits) for i in range(n)] for g in guides]
        add_guides(Bits(source.blob()), errors, guide_errors)
    for i, error in enumerate(errors):
        values.append(wrap(error + predict(values, i), bits))
    return [entries[rank] for rank in values] if method == 3 else values


def counts(source, n):
    return column(source, 32, [1] * n)


def table(source, unit, runs, order):
    period, lags, places, columns = source.number() + 1, [], [], {}
    for run, count in enumerate(runs):
        lags += [sum(runs[run - period : run]) if run >= period else 1] * count
    data = bytearray(unit * len(lags))
    while sum(width for _, width, _ in places) < unit:
        offset, (guide_count, power) = source.number(), divmod(source.number(), 3)
        places.append((offset, 1 << power, [source.number() for _ in range(guide_count)]))
    for offset, width, guides in places:
        columns[offset] = column(source, 8 * width, lags, [columns[guide] for guide in guides])
        for at, value in zip(range(offset, len(data), unit), columns[offset], strict=True):
            data[at : at + width] = value.to_bytes(width, order, signed=True)
    return data


def swapped_table(source, unit, runs, order):
    return table(source, unit, runs, "big" if order == "little" else "little")


def forecast(v, weights, activity, amplitudes):
    d = [wrap(v(*place) - v(1, 0), 8) for place in NEIGHBOURS]
    expected = v(1, 0) + wrap(64 + sum(map(int.__mul__, weights, d)) >> 7, 8)
    expected = min(max(expected, -128), 127) if amplitudes else expected
    floors = amplitudes * ((v(1, 0) == -128) + 2 * (v(0, 1) == -128))
    shape = floors or 4 + 3 * below(d[1], -12, -4, 3, 11) + below(d[0], -7, 3)
    return expected, shape + 18 * below(activity, 35, 55, 80, 115)


def image(source, _unit, runs, _order):
    amplitudes, weights = not source.number(), source.signed(6)
    rans, taken, runs = Rans(Bits(source.blob()), 91, 64), 0, runs + [0] * (-len(runs) % 64)
    beams = [[] for _ in runs]

    def around(beam, sample):
        def v(beams_back, samples_back):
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


def speckle(source, _unit, runs, order):
    peak = source.number()
    shift = max(peak.bit_length() - 5, 0)
    shades, lows, data = image(source, 1, runs, order), Bits(source.blob()), b""
    for shade in (wrap(byte, 8) for byte in shades):
        grade = 16 * shift + (peak >> shift) - 127 - shade
        low = max(grade // 16 - 1, 0)
        data += (peak if shade == -128 else (grade - 16 * low << low) + lows.u(low)).to_bytes(
            2, order
        )
    return data


def levels_of(errors, scales, weights, fraction):
    history, scale = [0] * 32, 0
    for i, error in enumerate(errors):
        shift, scale = min(max(scale - scales[i // 32], -15), 15), scales[i // 32]
        if i % 32 == 0:
            history = [min(max(h << 15 + shift >> 15, -32768), 32767) for h in history]
        total = wrap(sum(map(int.__mul__, weights[i % 4], history)), 32)
        level = wrap(error + (total >> 12), fraction + 2)
        history = [*history[1:], 2 * level + 1]
        yield level, scale


def floats(source, n, fraction):
    weights, length = cut(residuals(source, 128), [32] * 4), 32 * -(-n // 512)
    scales = cut(counts(source, 16 * length // 32), [length // 32] * 16)
    errors = cut(residuals(source, 16 * length), [length] * 16)
    rans, rows = Rans(Bits(source.blob()), 0, 16), []
    lanes = [levels_of(errors[j], scales[j], weights, fraction) for j in range(16)]
    for row in zip(*lanes, strict=True):
        lows = []
        for j, (level, scale) in enumerate(row):
            if steps := -1 - level if level < 0 else level:
                lost = min(fraction + 1 - steps.bit_length(), scale - 1)
                lows.append((steps << lost) + rans.raw(j, lost) + (scale - lost - 1 << fraction))
            else:
                lows.append(None if rans.raw(j, 1) else 0)
        lows = [rans.raw(j, 15) if low is None else low for j, low in enumerate(lows)]
        rows.append([(level < 0) << 15 | low for (level, _), low in zip(row, lows, strict=True)])
    return [row[j].to_bytes(2, "little") for j in range(16) for row in rows][:n]


def wave(source, unit, runs, _order):
    form, samples = source.number(), sum(runs)
    if form == 1:
        lows = cut(source.zstd(), [2] * (samples * unit // 4))
        data = b"".join(map(bytes.__add__, lows, floats(source, len(lows), 7)))
    else:
        data = b"".join(floats(source, samples * unit // 2, 7 if form else 10))
    pair_bytes = 8 if form else 4
    pairs = cut(data, [pair_bytes] * (len(data) // pair_bytes))
    return b"".join(pair for sample in range(samples) for pair in pairs[sample::samples])


def planes(source, unit, runs, _order):
    steps = cut(residuals(source, unit * sum(runs)), [sum(runs)] * unit)
    return bytes(
        byte % 256 for record in zip(*map(accumulate, steps), strict=True) for byte in record
    )


def trailer(format_label, datagram):
    """Where it lies in the datagram, its width, and what it is XORed with."""
    size = len(datagram)
    match format_label:
        case "kongsberg-all":
            return size - 2, 2, sum(datagram[5:-3])
        case "gsf":
            return datagram[4] >= 128 and (8, 4, sum(datagram[12:]))
        case "s7k":
            summed = datagram[:8] + size.to_bytes(4, "little") + datagram[12:-4]
            return datagram[48] % 2 and (size - 4, 4, sum(summed))
        case "xtf":
            return None
    return size - 4, 4, size - 8 * (format_label == "simrad-raw")


def decode(payload, format_label, order, more_models=()):
    source, frame, toggles = Bits(payload), bytearray(), []
    models = dict(enumerate([table, image, wave, planes, *more_models])) | {
        7: swapped_table,
        8: speckle,
    }
    datagrams = source.number()
    sizes, gaps = counts(source, datagrams), counts(source, datagrams)
    source.number()
    owners = source.zstd()
    runs = counts(source, owners.count(0)) if 0 in owners else []
    rest, outlines = runs, []
    for owner in range(1, max(owners) + 1):
        model, unit, distance = models[source.number()], source.number() + 1, source.number()
        runs = runs if source.number() else counts(source, owners.count(owner))
        outlines.append((model, unit, distance, runs))
    contents = [(0, iter(rest), iter(cut(source.zstd() if rest else b"", rest)))]
    for model, unit, distance, runs in outlines:
        data = model(source, unit, runs, order)
        contents.append((distance, iter(runs), iter(cut(data, [unit * count for count in runs]))))
    for distance, run_counts, run_bytes in map(contents.__getitem__, owners):
        toggles += [(len(frame) - distance, 2, next(run_counts))] if distance else []
        frame += next(run_bytes)

    def toggle(at, width, value):
        word = int.from_bytes(frame[at : at + width], order) ^ value % 256**width
        frame[at : at + width] = word.to_bytes(width, order)

    for each in toggles:
        toggle(*each)
    for size, stop in zip(sizes, accumulate(map(int.__add__, sizes, gaps)), strict=True):
        toggle(
            stop - size + LENGTH_OFFSET.get(format_label, 0), 4, size - LENGTH_EXCESS[format_label]
        )
        if place := trailer(format_label, frame[stop - size : stop]):
            toggle(stop - size + place[0], *place[1:])
    return bytes(frame)
