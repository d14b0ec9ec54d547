"""Any plan that is accepted stays within its buffers, and no sum of squares is negative."""

from array import array

from fuzz.calls import Bytes, Doubles, Number, attempt


def add_power(
    kernels, samples: Doubles, hop: Number, taper: Doubles, radices: Bytes, table: Doubles
):
    power = array("d", [0]) * len(taper)
    attempt(kernels.add_power, samples, hop, taper, radices, table, power)
    assert not any(value < 0 for value in power)
