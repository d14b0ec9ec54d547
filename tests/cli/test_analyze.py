import json
import sys

import numpy as np
import pytest
from PIL import Image

from hydrovault.cli import analyze_plot
from hydrovault.cli.analyze import run_analysis
from hydrovault.codecs.choice import choose_codec
from hydrovault.errors import InvalidRequestError
from hydrovault.products.analysis.report import analyze
from hydrovault.simulate import cruise
from hydrovault.stores import user_location
from tests.support.commands import hydrovault_json
from tests.support.wavs import noise, wav


@pytest.fixture
def sound(tmp_path):
    (path := tmp_path / "$sea^$.wav").write_bytes(wav(noise(5000, 2)))
    return path


def run(path, names=(), options=None, plot=None, as_json=False):
    run_analysis(user_location(str(path)), names, options or {}, 10**7, plot, as_json)


@pytest.mark.slow
def test_json_has_every_figure_and_the_plot_is_a_picture(sound, tmp_path):
    facts = hydrovault_json("analyze", sound, "--plot", tmp_path / "a.png")
    rows = {row["codec"]: row for row in facts["codecs"]}
    assert {"auto", "x3", "mlp-cascade", "wave", "zstd", "gzip", "flac"} < rows.keys()
    assert "beam" in facts["unsuitable"]
    assert [key for key, value in rows["wave"].items() if value is None] == ["lossy"]
    assert rows["wave"]["ratio"] == pytest.approx(sound.stat().st_size / rows["wave"]["size"])
    with Image.open(tmp_path / "a.png") as picture:
        assert picture.format == "PNG"


def test_the_table_marks_a_loss_and_says_what_is_left_out(tmp_path, capsys):
    (path := tmp_path / "line").write_bytes(b"".join(cruise.wcd(cruise.Line(pings=2))))
    run(path, ["beam"], {"amplitude_loss": "2"})
    lines = capsys.readouterr().out.splitlines()
    assert [line.split()[0] for line in lines[3:6]] == ["Codec", "beam", "gzip"]
    assert lines[-2:] == [
        "beam is LOSSY: amplitudes within 1 dB.",
        "Left out, as it holds no sound: flac.",
    ]


@pytest.mark.slow
@pytest.mark.parametrize("data", [wav(np.zeros((9, 1), np.int16)), b"text"])
def test_files_with_nothing_to_show_give_valid_json_and_a_plot(tmp_path, capsys, data):
    (path := tmp_path / "dull").write_bytes(data)
    run(path, ["wave", "auto"], plot=tmp_path / "a.svg", as_json=True)
    assert json.loads(capsys.readouterr().out, parse_constant=pytest.fail)["codecs"]
    assert "Time and size" in (tmp_path / "a.svg").read_text()


def test_the_plot_has_a_histogram_for_each_predictor_and_a_point_for_each_codec(sound):
    codecs = [choose_codec(name, {}) for name in ("x3", "lp-rice", "lp-subexp")]
    report = analyze(user_location(str(sound)), codecs, 10**7, print)
    panels = {axes.get_label(): axes for axes in analyze_plot.draw(report).axes}
    histograms = {patch.get_label(): patch.get_data() for patch in panels["histogram"].patches}
    assert histograms.keys() == {"samples less their median", "lp residuals", "x3 residuals"}
    assert all(each.values.sum() == pytest.approx(1, abs=0.003) for each in histograms.values())
    points = {tuple(line.get_xydata()[0]) for line in panels["time"].lines}
    assert points > {(result.time, result.share) for result in report.results}


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        ({"names": ["mp3"]}, "choose from auto"),
        ({"options": {"order": "2"}}, "--codec"),
        ({"names": ["wave"], "options": {"order": "99"}}, "from 0 to 32"),
    ],
)
def test_a_wrong_choice_is_refused(sound, arguments, remedy):
    with pytest.raises(InvalidRequestError, match=remedy):
        run(sound, **arguments)


def test_a_plot_that_cannot_be_drawn_is_refused_before_measuring(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    for name, remedy in ("a.txt", ".png"), ("no/a.png", "create"), ("a.png", "extra `plot`"):
        with pytest.raises(InvalidRequestError, match=remedy):
            run(tmp_path / "missing", plot=tmp_path / name)
