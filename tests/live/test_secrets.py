"""Tests that a password is never shown, and is sent only to a verified server."""

import base64
import functools
import http.server
import os
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests import clips
from tests.live.servers import self_signed, sending, serving
from vidfix.media import addresses, names

RUN_NO_STAGES = ("run", "-yc", "none")


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("rtsp://cam", "rtsp://cam"),
        ("udp://[::1]:9000/", "udp://[::1]:9000"),
        ("rtsp://admin:hunter2@cam/1", "rtsp://***@cam/***"),
        ("rtsp://admin:hun/ter?2@cam:554", "rtsp://***@cam:554"),
        ("http://cam/videostream.cgi?loginuse=admin&loginpas=hunter2", "http://cam/***"),
        ("rtsp://cam/user=admin_password=hunter2_channel=1", "rtsp://cam/***"),
        ("rtsps://cam:7441/hunter2", "rtsps://cam:7441/***"),
        ("srt://cam:9000?passphrase=hunter2", "srt://cam:9000/***"),
        ("rtsp://admin:hunter2/stream", "rtsp://***"),
    ],
)
def test_only_the_host_is_shown(url, shown):
    assert names.shown(url) == shown == names.shown(shown)


@given(
    st.lists(st.sampled_from([*"@/?#:&=%.1", "QQ"]), max_size=6).map("".join),
    st.sampled_from(["me:Q{}Q@cam/a", "cam/a?p=Q{}Q", "cam:80/Q{}Q/a", "me:x@cam/a?p=Q{}Q&b=1"]),
)
def test_no_part_of_any_password_is_shown(password, place):
    assert "Q" not in names.shown(f"http://{place.format(password)}")


@pytest.mark.parametrize(
    ("typed", "sent"),
    [
        ("rtsp://me:a#b/c?d@cam/1", "rtsp://me:a%23b%2Fc%3Fd@cam/1"),
        ("rtsp://me:12#b@cam/1?x=1", "rtsp://me:12%23b@cam/1?x=1"),
        ("rtsp://me:a@b%23@cam/1", None),
        ("http://cam:8080/video?user=me@example.org", None),
        ("http://me:a@cam.local/video?user=me@example.org", None),
        ("http://cam/a@b", None),
    ],
)
def test_a_password_is_escaped_unless_it_may_be_a_path(typed, sent):
    assert addresses.escaped(typed) == (sent or typed)


class Files(http.server.SimpleHTTPRequestHandler):
    """Serves the current folder, and redirects /moved/NAME to /NAME."""

    def log_message(self, *_):
        """Log nothing, because the log would mix with the command's messages."""

    def do_GET(self):
        if not self.path.startswith("/moved/"):
            return super().do_GET()
        self.send_response(302)
        self.send_header("Location", self.path.removeprefix("/moved"))
        return self.end_headers()


def test_no_message_or_traceback_quotes_an_address(vidfix):
    with serving(Files) as host:
        for url in f"http://me:hunter2@{host}/hunter3?x=hunter4", "rtsp:/me:hunter2@cam/1":
            result = vidfix(*RUN_NO_STAGES, "-v", url, "out.mp4", code=1 if host in url else 2)
            assert "hunter" not in result.stderr


def test_a_certificate_is_checked_by_default(vidfix):
    with sending(clips.write("sent.ts", 10).read_bytes(), tls=self_signed()) as url:
        args = *RUN_NO_STAGES, "--frames", 5, url, "out.mp4"
        stderr = vidfix(*args, code=1).stderr
        assert all(word in stderr for word in ("certificate", "--ca-file", "--no-verify-tls"))
        for option in ["--ca-file", "own.pem"], ["--no-verify-tls"]:
            assert "warning" not in vidfix(*args, *option).stderr
        assert "no such file" in vidfix(*args, "--ca-file", "other.pem", code=2).stderr


def test_an_rtsps_camera_is_checked_too(vidfix):
    with serving(Files, self_signed()) as host:
        stderr = vidfix(*RUN_NO_STAGES, f"rtsps://me:hunter2@{host}/a", "out.mp4", code=1).stderr
    assert "certificate is not trusted" in stderr and "--no-verify-tls" in stderr


def write_playlist(**muxing):
    options = {"g": "25", "sc_threshold": "0"}
    clips.write(
        "all.m3u8", 75, options=options, muxing={"hls_time": "1", "hls_list_size": "0", **muxing}
    )
    return Path("all.m3u8").read_text()


@pytest.mark.parametrize("trusted_segments", [0, 1])
def test_the_segments_of_a_playlist_are_checked_too(vidfix, trusted_segments):
    untrusted, trusted, playlist = self_signed(), self_signed(), write_playlist()
    with serving(Files, trusted) as good, serving(Files, untrusted) as bad:
        for number in range(trusted_segments, 3):
            playlist = playlist.replace(f"all{number}", f"https://{bad}/all{number}")
        Path("all.m3u8").write_text(playlist)
        args = *RUN_NO_STAGES, f"https://{good}/all.m3u8", "out.mp4"
        stderr = vidfix(*args, "--ca-file", "own.pem", code=3 if trusted_segments else 1).stderr
        assert "certificate is not trusted" in stderr
        vidfix(*args, "--no-verify-tls")
    assert len(clips.read("out.mp4").frames) == 75


@pytest.mark.parametrize(
    "muxing",
    [
        {},
        {"hls_segment_type": "fmp4"},
        {"hls_flags": "single_file"},
        {"hls_enc": "1", "hls_enc_key": "0123456789abcdef", "hls_enc_key_url": "all.m3u8.key"},
    ],
    ids=["plain", "fragments", "byte ranges", "encrypted"],
)
def test_each_kind_of_playlist_is_read_after_a_redirection(vidfix, muxing):
    write_playlist(**muxing)
    with serving(Files) as host:
        vidfix(*RUN_NO_STAGES, f"http://{host}/moved/all.m3u8", "out.mp4")
    assert len(clips.read("out.mp4").frames) == 75


def test_a_playlist_on_a_server_cannot_name_a_local_file(vidfix):
    Path("all.m3u8").write_text(write_playlist().replace("all", f"file://{Path.cwd()}/all"))
    with serving(Files) as host:
        vidfix(*RUN_NO_STAGES, f"http://{host}/all.m3u8", "out.mp4", code=1)


@pytest.mark.parametrize(
    "challenge", ['Basic realm="a"', 'Digest realm="a", nonce="1", qop="auth"']
)
def test_a_password_goes_only_in_the_form_that_is_asked_for(vidfix, monkeypatch, challenge):
    logins = []

    class Guarded(Files):
        def do_GET(self):
            logins.append(login := self.headers.get("Authorization", ""))
            if login:
                return super().do_GET()
            self.send_response(401)
            self.send_header("WWW-Authenticate", challenge)
            return self.end_headers()

    clips.write("in.mkv")
    Path("netrc").write_text("default login other password other")
    monkeypatch.setenv("NETRC", os.fspath(Path("netrc").absolute()))
    with serving(functools.partial(Guarded, directory=Path.cwd())) as host:
        vidfix(*RUN_NO_STAGES, f"http://me:a/b%21@{host}/in.mkv", "out.mp4")
    assert not logins[0] and {each.split()[0] for each in logins if each} == {challenge.split()[0]}
    assert "Digest" in challenge or base64.b64decode(logins[-1].split()[1]) == b"me:a/b!"
