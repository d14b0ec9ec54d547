"""The kernel that sums power spectra, against NumPy's transform."""

import numpy as np
import pytest

from hydrovault.codecs import _spectra
from tests.support.levels import assert_power_as_numpy

# Each radix alone and mixed, above and below the cache's size, and primes that are left to NumPy.
LENGTHS = [*range(8, 70), 400, 401, 500, 1001, 2048, 59 * 61, 7812, 11_025, 44_100, 48_000]


def test_every_length_and_count_of_windows_gives_numpys_sums():
    for number, length in enumerate(LENGTHS):
        assert_power_as_numpy(length, count=1 + number % 19)


@pytest.mark.parametrize(
    "wrong",
    [
        {"samples": np.zeros(7)},
        {"samples": np.zeros(200, np.uint8)[1:]},
        {"hop": 0},
        {"taper": np.zeros(0), "power": np.zeros(0)},
        {"radices": b""},
        {"radices": bytes([4])},
        {"radices": bytes([0, 4, 2])},
        {"radices": bytes([8])},
        {"radices": bytes([4, 3])},
        {"radices": bytes([4, 2, 2])},
        {"radices": bytes([1] * 70 + [4, 2])},
        {"table": np.zeros(12, complex)},
        {"power": np.zeros(7)},
    ],
)
def test_arguments_that_do_not_fit_are_refused(wrong):
    fitting = {"samples": np.zeros(8), "hop": 4, "taper": np.zeros(8), "radices": bytes([4, 2])}
    fitting |= {"table": np.zeros(13, complex), "power": np.zeros(8)}
    _spectra.add_power(*fitting.values())
    with pytest.raises(ValueError, match="do not fit"):
        _spectra.add_power(*(fitting | wrong).values())
