"""HLS: a playlist and its segments."""

import glob
import itertools
from collections.abc import Iterable
from pathlib import Path

from vidfix.media.writing.encoder import KEY_FRAME_SECONDS
from vidfix.media.writing.formats import HLS
from vidfix.media.writing.muxer import Target
from vidfix.media.writing.staging import StagedFile, check_free

WINDOW = 6  # segments in a live playlist
# A restarted run carries on the old list, and so deletes its segments in time.
_ROLLING = "delete_segments+append_list+temp_file+independent_segments+omit_endlist"


def target(path: Path, *, live: bool, overwrite: bool, inputs: Iterable[Path]) -> Target:
    muxing = {"hls_time": str(KEY_FRAME_SECONDS - 0.1)}  # so that no key frame just misses it
    if live:  # players must find it under its own name while it grows
        check_free(path, overwrite=overwrite, inputs=inputs)
        stem = path.stem if path.exists() else _unused_stem(path)
        muxing |= {"hls_list_size": str(WINDOW), "hls_flags": _ROLLING} | _segments(path, stem)
        return Target(path, str(path.absolute()), HLS, muxing, live)
    file = StagedFile(path, overwrite=overwrite, inputs=inputs)
    muxing |= {"hls_playlist_type": "vod"} | _segments(path, _unused_stem(path))
    return Target(path, str(file.path.absolute()), HLS, muxing, live, file)


def _segments(path: Path, stem: str) -> dict[str, str]:
    prefix = str(path.absolute().with_name(stem)).replace("%", "%%")
    return {"hls_segment_filename": f"{prefix}-%05d.ts"}


def _unused_stem(path: Path) -> str:
    stems = itertools.chain([path.stem], (f"{path.stem}.{n}" for n in itertools.count(2)))
    return next(s for s in stems if not any(path.parent.glob(f"{glob.escape(s)}-[0-9]*.ts")))
