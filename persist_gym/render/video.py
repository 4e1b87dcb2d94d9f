"""GIF and MP4 files, streamed to disk a frame at a time."""

import subprocess
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

import numpy as np
from PIL import GifImagePlugin, Image

from persist_gym._checks import one_of
from persist_gym._files import StrPath, atomic_path
from persist_gym.render.canvas import Pixels

VIDEO_SUFFIXES = (".gif", ".mp4")
SLOWEST, FASTEST = 0.1, 50.0
"""Frames a second. Browsers slow down a GIF that is faster."""

_EXACT_COLORS = 96


@contextmanager
def open_video(
    path: StrPath, fps: float, overwrite: bool = False
) -> Iterator[Callable[[Pixels], None]]:
    """Yield a function that adds an RGB frame. The file appears only if the block succeeds."""
    suffix = one_of("kind of video", Path(path).suffix.lower(), VIDEO_SUFFIXES)
    if not SLOWEST <= fps <= (FASTEST if suffix == ".gif" else 240):
        raise ValueError(f"fps must be from {SLOWEST} to 240, or to {FASTEST:g} for a GIF: {fps!r}")
    with atomic_path(path, overwrite) as partial, partial.open("wb") as file:
        encoder = _Gif(file, fps) if suffix == ".gif" else _Mp4(partial, fps, path)
        shapes: list[tuple[int, ...]] = []

        def add(frame: Pixels) -> None:
            if frame.dtype != np.uint8 or frame.ndim != 3 or frame.shape[2] != 3:
                raise ValueError(f"a frame must be uint8 (height, width, 3), not {frame.shape}")
            if not shapes:
                shapes.append(frame.shape)
                encoder.start(frame.shape[1], frame.shape[0])
            if frame.shape != shapes[0]:
                raise ValueError(f"a frame has shape {frame.shape}, but the first had {shapes[0]}")
            encoder.add(frame)

        try:
            yield add
            if not shapes:
                raise ValueError(f"{path} was given no frames")
            encoder.finish()
        finally:
            encoder.close()


class _Gif:
    """Each frame holds only the pixels that changed, with a palette of its own.

    Pillow's ``save_all`` and ffmpeg's ``palettegen`` would both keep every frame in memory.
    """

    def __init__(self, file: IO[bytes], fps: float) -> None:
        self._file, self._fps, self._count = file, fps, 0
        self._previous: Pixels | None = None

    def start(self, width: int, height: int) -> None:
        header, _ = GifImagePlugin.getheader(Image.new("P", (width, height)), info={"loop": 0})
        self._file.writelines(header)

    def add(self, frame: Pixels) -> None:
        changed = np.ones(frame.shape[:2], bool)
        if self._previous is not None:
            red, green, blue = np.moveaxis(frame != self._previous, -1, 0)
            changed = red | green | blue
            changed[0, 0] = True  # a frame can't be empty
        self._previous = frame.copy()
        chosen, palette = _quantised(frame[changed])
        indices = np.zeros(changed.shape, np.uint8)
        indices[changed] = chosen + 1
        image = Image.fromarray(indices)
        image.putpalette(bytes(3) + palette.tobytes())
        # Delays are in hundredths of a second. Rounding the running total keeps the pace true.
        start, end = (10 * round(100 * n / self._fps) for n in (self._count, self._count + 1))
        self._count += 1
        self._file.writelines(
            GifImagePlugin.getdata(
                image, duration=end - start, transparency=0, disposal=1, include_color_table=True
            )
        )

    def finish(self) -> None:
        self._file.write(b";")

    def close(self) -> None:
        self._previous = None


def _quantised(pixels: Pixels) -> tuple[Pixels, Pixels]:
    """Return an index for each of ``pixels``, (n, 3), and a palette of up to 255 colours.

    The commonest colours are kept exactly. Otherwise, whatever moves would leave a ghost behind it.
    """
    packed = pixels @ np.array([1 << 16, 1 << 8, 1], np.uint32)
    codes, which, counts = np.unique(packed, return_inverse=True, return_counts=True)
    colors = (codes[:, None] >> np.array([16, 8, 0], np.uint32)).astype(np.uint8)
    if len(colors) <= 255:
        return which.astype(np.uint8), colors
    common, rare = np.split(np.argsort(-counts, kind="stable"), [_EXACT_COLORS])
    sample = Image.fromarray(colors[rare][None])
    reduced = sample.quantize(255 - _EXACT_COLORS, Image.Quantize.MAXCOVERAGE, kmeans=2)
    index = np.empty(len(colors), np.uint8)
    index[common] = np.arange(_EXACT_COLORS)
    index[rare] = _EXACT_COLORS + np.asarray(reduced)[0]
    others = np.array(reduced.getpalette(), np.uint8).reshape(-1, 3)
    return index[which], np.concatenate([colors[common], others])[:255]


class _Mp4:
    """H.264, by the ffmpeg that imageio-ffmpeg ships. Its own writer ignores the exit status."""

    def __init__(self, partial: Path, fps: float, name: StrPath) -> None:
        self._partial, self._fps, self._name = partial, fps, name
        self._process: subprocess.Popen[bytes] | None = None

    def start(self, width: int, height: int) -> None:
        import imageio_ffmpeg

        try:
            ffmpeg = imageio_ffmpeg.get_ffmpeg_exe()
        except RuntimeError:
            raise OSError("ffmpeg was not found; install it, or write a .gif") from None
        source = f"-f rawvideo -pix_fmt rgb24 -s {width}x{height} -r {self._fps:.6f} -i -"
        encoding = (
            "-vf pad=ceil(iw/2)*2:ceil(ih/2)*2 -c:v libx264 -preset veryfast -crf 20 "
            "-pix_fmt yuv420p -movflags +faststart -f mp4"
        )
        options = f"-y -xerror -loglevel error {source} {encoding}".split()
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        self._process = subprocess.Popen(
            [ffmpeg, *options, f"file:{self._partial}"], stdin=subprocess.PIPE, stderr=self._log
        )

    def add(self, frame: Pixels) -> None:
        assert self._process and self._process.stdin
        try:
            self._process.stdin.write(frame.tobytes())
        except OSError:
            raise self._failure() from None

    def finish(self) -> None:
        assert self._process
        self._process.communicate()
        if self._process.returncode:
            raise self._failure()

    def close(self) -> None:
        if self._process:
            self._process.kill()
            with suppress(OSError, ValueError):
                self._process.communicate()
            self._process.wait()
            self._log.close()

    def _failure(self) -> OSError:
        assert self._process
        status = self._process.wait()
        self._log.seek(0)
        lines = self._log.read(4096).decode(errors="replace").splitlines()
        cause = lines[0].rpartition(": ")[2] if lines else f"it stopped with status {status}"
        return OSError(f"ffmpeg could not write {self._name}: {cause}")
