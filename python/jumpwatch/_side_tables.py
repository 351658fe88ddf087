"""Frames that are given where the command takes the path of a table."""

import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

_TABLE_KEYWORDS = ("releases", "actions", "positions", "leader")


@contextmanager
def frames_as_files(settings: Mapping[str, object]) -> Iterator[dict[str, object]]:
    """Gives the settings with the path of a file in place of each frame. The files last as long as the context."""
    given = {key: settings.get(key) for key in _TABLE_KEYWORDS}
    frames = {key: value for key, value in given.items() if not isinstance(value, str | bytes | os.PathLike | None)}
    if not frames:
        yield dict(settings)
        return

    from ._frames import returns_of, table_of

    with tempfile.TemporaryDirectory() as folder:
        paths = {key: Path(folder, f"the frame of {key}") for key in frames}
        for key, frame in frames.items():
            table = (
                returns_of(frame) if key == "leader" else table_of(frame, "quantity" if key == "positions" else "name")
            )
            table.to_pandas().to_csv(paths[key], index=False)
        yield {**settings, **paths}
