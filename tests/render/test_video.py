import imageio_ffmpeg
import numpy as np
import pytest
from PIL import Image, ImageSequence

from persist_gym.render import open_video

SUFFIXES = [".gif", ".mp4"]


def clip(count=12):
    """A square that crosses a gradient of odd size, with more colours than a GIF's palette."""
    rows, columns = np.indices((61, 101))
    for step in range(count):
        picture = np.stack([rows + 40, columns, 0 * rows + 90], axis=-1).astype(np.uint8)
        picture[:20] = 22, 28, 38
        picture[10:30, 6 * step : 6 * step + 20] = 250, 250, 20
        yield picture


def write(path, frames, fps=30, **kwargs):
    with open_video(path, fps, **kwargs) as add:
        for picture in frames:
            add(picture)


def decoded(path):
    reader = imageio_ffmpeg.read_frames(str(path))
    width, height = next(reader)["size"]
    return [np.frombuffer(data, np.uint8).reshape(height, width, 3) for data in reader]


def test_a_gif_keeps_its_frames_and_its_pace_and_leaves_no_ghosts(tmp_path):
    frames = [*clip(11), *list(clip(11))[-1:]]
    write(tmp_path / "a.gif", frames)
    with Image.open(tmp_path / "a.gif") as gif:
        read = [
            (np.array(f.convert("RGB")), f.info["duration"]) for f in ImageSequence.Iterator(gif)
        ]
    assert sum(duration for _, duration in read) == 400
    for (found, _), expected in zip(read, frames, strict=True):
        assert np.abs(found.astype(int) - expected).max() <= 8
        assert np.array_equal(found[:20], expected[:20])


def test_an_mp4_keeps_its_frames_under_an_awkward_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("-my vidéo %d/a.MP4", clip())
    (tmp_path / "-my vidéo %d/a.MP4").rename("a.mp4")
    for found, expected in zip(decoded("a.mp4"), clip(), strict=True):
        assert np.abs(found[:61, :101].astype(int) - expected).mean() < 5


def test_a_gif_goes_to_disk_as_it_is_made(tmp_path):
    noise = np.random.default_rng(0).integers(0, 6, (4, 200, 200, 3), np.uint8) * 50
    with open_video(tmp_path / "a.gif", 25) as add:
        sizes = []
        for picture in noise:
            add(picture)
            sizes.append(sum(path.stat().st_size for path in tmp_path.iterdir()))
        assert not (tmp_path / "a.gif").exists()
    assert (np.diff(sizes) > 20_000).all()


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_failure_keeps_the_old_file_and_leaves_no_other(tmp_path, suffix):
    path = tmp_path / f"a{suffix}"
    path.write_text("old")
    with pytest.raises(FileExistsError):
        write(path, clip())
    with pytest.raises(ValueError, match="but the first had"):
        write(path, [*clip(), np.zeros((4, 4, 3), np.uint8)], overwrite=True)
    with pytest.raises(ValueError, match="no frames"):
        write(path, [], overwrite=True)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("name", "fps", "frame", "message"),
    [
        ("a.avi", 30, None, r"\.gif, \.mp4"),
        ("a.gif", 60, None, "fps must be"),
        ("a.mp4", float("nan"), None, "fps must be"),
        ("a.gif", 30, np.zeros((4, 4, 3)), "uint8"),
    ],
)
def test_mistakes(tmp_path, name, fps, frame, message):
    with pytest.raises(ValueError, match=message):
        write(tmp_path / name, [frame], fps)
