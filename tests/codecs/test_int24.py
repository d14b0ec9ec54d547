import numpy as np
import pytest

from hydrovault.codecs.int24 import narrow, widen

VALUES = [0, 1, -1, 0x123456, -0x123456, 2**23 - 1, -(2**23)]


@pytest.mark.parametrize("order", ["little", "big"])
@pytest.mark.parametrize("count", range(len(VALUES) + 1))
def test_samples_convert_as_python_converts_them(order, count):
    packed = b"".join(value.to_bytes(3, order, signed=True) for value in VALUES[:count])
    assert widen(packed, order == "big").tolist() == VALUES[:count]
    assert narrow(np.array(VALUES[:count], np.int32), order == "big").tobytes() == packed


def test_a_table_is_narrowed_in_row_order_whatever_its_strides():
    table = np.arange(6, dtype=np.int32).reshape(2, 3).T
    assert widen(narrow(table, False), False).tolist() == [0, 3, 1, 4, 2, 5]


def test_a_partial_sample_is_refused():
    with pytest.raises(ValueError, match="whole samples"):
        widen(bytes(4), False)
