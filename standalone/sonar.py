"""Decodes a frame of sonar datagrams, step by step from format-sonar.md."""

from collections.abc import Callable
from functools import partial
from itertools import accumulate

from standalone import sonar_learned, sonar_models, sonar_papers
from standalone.common import Order
from standalone.sonar_codes import Bits, counts, cut

MODELS: dict[int, Callable[[Bits, int, list[int], Order], bytes]] = {
    0: sonar_models.table,
    1: sonar_models.image,
    2: sonar_models.wave,
    3: sonar_models.planes,
    4: sonar_papers.beams,
    5: sonar_papers.ping_headers,
    6: sonar_papers.echoes,
    7: sonar_models.swapped_table,
    8: sonar_models.speckle,
}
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


def trailer(format_label: str, datagram: bytearray) -> tuple[int, int, int] | None:
    """Where it lies in the datagram, its width, and what it is XORed with."""
    size = len(datagram)
    match format_label:
        case "kongsberg-all":
            return size - 2, 2, sum(datagram[5:-3])
        case "gsf":
            return (8, 4, sum(datagram[12:])) if datagram[4] >= 128 else None
        case "s7k":
            summed = datagram[:8] + size.to_bytes(4, "little") + datagram[12:-4]
            return (size - 4, 4, sum(summed)) if datagram[48] % 2 else None
        case "xtf":
            return None
    return size - 4, 4, size - 8 * (format_label == "simrad-raw")


def decode(payload: bytes, format_label: str, order: Order) -> bytes:
    source, frame, toggles = Bits(payload), bytearray(), []
    datagrams = source.number()
    sizes, gaps = counts(source, datagrams), counts(source, datagrams)
    source.number()
    owners = source.zstd()
    runs = counts(source, owners.count(0)) if 0 in owners else []
    rest, outlines = runs, []
    models = MODELS | {9: partial(sonar_learned.learned_table, [])}  # A frame shares its guides.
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

    def toggle(at: int, width: int, value: int) -> None:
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
