"""Archives that are catalogued together give the same catalog as one by one, in few statements."""

import random
from contextlib import closing
from dataclasses import replace

import pytest
from sqlalchemy import select

from hydrovault.archive.stream_settings import StreamSettings
from hydrovault.service.catalog.reader import Catalog
from hydrovault.service.catalog.writer import writing_catalog
from hydrovault.service.db.database import Database
from hydrovault.service.db.tables import ArchiveRow, CoverageRow, FileRow, SpanRow, StreamRow
from hydrovault.times import SECOND_NS
from tests.support.catalogs import statements, summary_of


def add_all(database, archives):
    with database.writing() as session, writing_catalog(Catalog(database, {}), session) as writer:
        return writer.add_all(archives)


def contents(database):
    queries = (
        select(ArchiveRow.key, ArchiveRow.start_ns, ArchiveRow.end_ns, ArchiveRow.settings_ns),
        select(FileRow.id, FileRow.stream),
        select(SpanRow.archive, SpanRow.start_ns, SpanRow.end_ns),
        select(StreamRow.id, StreamRow.lanes, StreamRow.data_ns, StreamRow.settings),
        select(CoverageRow.__table__),
    )
    with database.reading() as session:
        return [sorted(map(tuple, session.execute(query))) for query in queries]


@pytest.mark.parametrize(
    "settings",
    [StreamSettings(), StreamSettings(offset_ns=5, join_tolerance_ns=SECOND_NS, updated_ns=1)],
    ids=["plain", "retimed"],
)
def test_together_is_the_same_as_one_by_one(database_url, tmp_path, settings):
    chance, warned = random.Random(1), 0

    def archive(number):
        start_s = number * 150 + chance.choice([0, 0, 0, 1, 40]) + 10**6 * (number // 20)
        made = summary_of(chance.choice("aab"), f"{number:03}", start_s, chance.randint(1, 3))
        return replace(made, stream_settings=settings)

    with (
        closing(Database(database_url)) as together,
        closing(Database(f"sqlite:///{tmp_path}/singly.sqlite")) as singly,
    ):
        for turn in range(3):  # The later turns also replace archives.
            archives = [archive(number) for number in chance.sample(range(60), 35)]
            warnings = add_all(together, archives)
            expected = [add_all(singly, [each])[0] for each in archives]
            assert contents(together) == contents(singly)
            if turn == 0 and not settings.moves_times:
                assert warnings == expected
            warned += sum(map(bool, warnings))
    assert warned


@pytest.mark.parametrize("step_s", [75, 600], ids=["continuous", "duty-cycled"])
def test_the_statements_do_not_grow_with_the_archives(database_url, step_s):
    def count(stream, numbers):
        with statements() as run:
            add_all(database, [summary_of(stream, f"{n:05}", n * step_s) for n in numbers])
        return len(run)

    with closing(Database(database_url)) as database:
        count("far", range(100, 600))
        few = count("near", [*range(5), *range(600, 605)])
        assert count("far", [*range(100), *range(600, 700)]) <= few + 2 < 30


def test_each_of_a_pile_of_archives_with_one_time_is_warned(database_url):
    with closing(Database(database_url)) as database:
        first, *others = add_all(database, [summary_of("a", f"{n:03}", 0) for n in range(300)])
    assert first == []
    assert all(1 <= len(warnings) <= 3 for warnings in others)
