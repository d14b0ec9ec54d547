import pytest

from hydrovault.formats.gzip import content, inspection, segments


@pytest.fixture
def small_segments(monkeypatch):
    """Takes a small file through all that happens in one of many gigabytes."""
    monkeypatch.setattr(segments, "SEGMENT_BYTES", 4096)
    monkeypatch.setattr(inspection, "SEGMENT_BYTES", 4096)
    monkeypatch.setattr(content, "_MOST_WINDOWS", 3)
    monkeypatch.setattr(content, "_KEPT_BYTES", 0)
