"""What asks only where data is reads no span, however long the stream."""

import re

import pytest
from sqlalchemy import Engine, event

from hydrovault.query import ranges
from tests.support.catalogs import EPOCH, add_stream
from tests.support.service import assert_problem, running

DECADE = EPOCH, "2020-01-01T00:00:00Z"


@pytest.fixture
def api(vault, database_url):
    with running(vault, database=database_url) as api:
        add_stream(api.service, "steady", 600)
        add_stream(api.service, "hourly", 600, step_s=3600)
        yield api


@pytest.fixture
def reads_of_spans(api):
    """The statements that fetch spans, as opposed to counting them in an index."""

    def note(connection, cursor, statement, *_):
        if re.search(r"SELECT.*\bspans\.end_ns", statement, re.DOTALL):
            statements.append(statement)

    statements = []
    event.listen(Engine, "before_cursor_execute", note)
    yield statements
    event.remove(Engine, "before_cursor_execute", note)


def test_lists_and_refusals_read_no_span(api, reads_of_spans):
    (whole,) = api.all("/v1/streams/steady/availability", limit=1)
    assert (whole["start"], whole["end"]) == (EPOCH, "2010-01-01T12:30:00Z")
    hours = api.all("/v1/streams/hourly/availability", limit=250)
    assert (len(hours), hours[-1]["end"]) == (600, "2010-01-25T23:01:15Z")
    assert [file["end"] for file in api.all("/v1/files", stream="steady")][-1] == whole["end"]
    assert len(api.all("/v1/streams")) == 2

    assert_problem(api.audio("steady", *DECADE), 422, "of gaps to send as silence")
    assert_problem(api.audio("hourly", EPOCH, hours[-1]["end"]), 422, "max_gap_bytes")
    assert reads_of_spans == []
    api.head("/v1/streams/steady/audio", params={"start": EPOCH, "end": whole["end"]})
    assert reads_of_spans


def test_the_limit_on_spans_says_what_it_counts(api, reads_of_spans, monkeypatch):
    monkeypatch.setattr(ranges, "MAX_AUDIO_SPANS", 500)
    refusal = api.audio("steady", EPOCH, "2010-01-01T12:30:00Z")
    assert_problem(refusal, 422, "over 500 spans, which are whole files or the separately timed")
    assert reads_of_spans == []


@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
@pytest.mark.parametrize("search", [{}, {"q": "00"}, {"start": EPOCH}, {"stream": "steady"}])
def test_a_page_of_files_comes_from_an_index_in_its_order(api, search, monkeypatch):
    """SQLite has no statistics, so it plans for a small catalog as it would for a large one."""

    def note(connection, cursor, statement, parameters, *_):
        if "ORDER BY files.position" in statement:
            steps = cursor.connection.execute(f"EXPLAIN QUERY PLAN {statement}", parameters)
            plan.extend(step[-1] for step in steps)

    plan = []
    monkeypatch.setattr("hydrovault.service.catalog.searching._FEW_SPANS", 10)
    event.listen(Engine, "before_cursor_execute", note)
    try:
        assert api.all("/v1/files", **search)
    finally:
        event.remove(Engine, "before_cursor_execute", note)
    assert "position" in plan[0], plan
    assert not any("TEMP B-TREE" in step or "SCAN" in step for step in plan), plan
