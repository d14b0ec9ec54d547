from datetime import date, datetime, timedelta, timezone

import numpy as np
import pandas as pd
import pytest

from hydrovault.errors import InvalidRequestError
from hydrovault.moments import nanoseconds

MIDNIGHT_NS = 1_704_067_200 * 10**9


@pytest.mark.parametrize(
    ("moment", "after_ns"),
    [
        ("2024-01-01T01:00:00.000000007+01:00", 7),
        (date(2024, 1, 1), 0),
        (datetime.fromisoformat("2024-01-01T00:00:00.000007"), 7000),
        (datetime(2023, 12, 31, 19, tzinfo=timezone(timedelta(hours=-5))), 0),
        (np.datetime64("2024"), 0),
        (np.datetime64("2024-01-01T01"), 3600 * 10**9),
        (np.datetime64("2024-01-01T00:00:00.000000007"), 7),
        (pd.Timestamp("2024-01-01T01:00:00.000000007", tz="Europe/Paris"), 7),
    ],
)
def test_every_kind_of_time_is_exact_and_utc_by_default(moment, after_ns):
    assert nanoseconds(moment, "start") == MIDNIGHT_NS + after_ns


@pytest.mark.parametrize(
    "moment", [1704067200, None, "noon", np.datetime64("NaT", "ns"), np.datetime64("2600"), pd.NaT]
)
def test_what_is_no_time_or_would_wrap_round_is_refused(moment):
    with pytest.raises(InvalidRequestError, match=r"^start"):
        nanoseconds(moment, "start")
