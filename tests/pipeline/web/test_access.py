"""Who is let in."""

import base64
import time

import pytest
from aiohttp import web
from aiohttp.test_utils import make_mocked_request

from driftwire.pipeline.web.access import SIGNATURE_SECONDS, VARIABLE, Access, read_token
from driftwire.schemas.errors import UsageError

TOKEN = "0123456789:abcdef"
URL, PATH = "http://127.0.0.1:8480", "/api/worker?q=a"


def status(access, headers, path=PATH, from_worker=False):
    try:
        access.admit(make_mocked_request("GET", path, headers), from_worker)
    except web.HTTPException as refusal:
        assert VARIABLE in refusal.text
        assert TOKEN not in refusal.text
        return refusal.status
    return 200


def basic(text):
    return "Basic " + base64.b64encode(text).decode()


@pytest.mark.parametrize(
    "host", ["localhost", "LOCALHOST:9000", "127.0.0.1:8480", "127.8.8.8", "[::1]:8480", "[::1]"]
)
def test_loopback_needs_no_token(host):
    assert status(Access(URL, True, None), {"Host": host}) == 200


@pytest.mark.parametrize(
    "host", ["", "rebound.test:8480", "127.0.0.1.rebound.test", "localhost.test", "a@127.0.0.1"]
)
def test_a_rebound_name_is_refused(host):
    assert status(Access(URL, True, None), {"Host": host}) == 403


@pytest.mark.parametrize("from_worker", [False, True])
def test_beyond_loopback_nobody_is_let_in_without_a_token(from_worker):
    headers = {"Host": "localhost", "Authorization": "Bearer "}
    assert status(Access(URL, False, None), headers, from_worker=from_worker) == 403


@pytest.mark.parametrize("loopback", [False, True])
@pytest.mark.parametrize(
    ("shown", "expected"),
    [
        (f"Bearer {TOKEN}", 200),
        (basic(b"anybody:" + TOKEN.encode()), 200),
        ("", 401),
        (f"Bearer {TOKEN[:-1]}", 401),
        (f"Other {TOKEN}", 401),
        ("Bearer é", 401),
        ("Basic é", 401),
        (basic(b":\xff"), 401),
    ],
)
def test_a_token_that_is_set_is_always_asked_for(loopback, shown, expected):
    assert status(Access(URL, loopback, TOKEN), {"Host": "localhost", "Authorization": shown}) == expected


def test_a_signature_holds_for_one_addressee_one_question_and_a_while(monkeypatch):
    asker, asked = Access("http://127.0.0.2:8480", False, TOKEN), Access(URL, False, TOKEN)
    signed = asker.credentials(URL, PATH)
    assert TOKEN not in str(signed) + repr(asker)
    assert status(asked, signed, from_worker=True) == 200
    assert status(asked, signed) == 401
    assert status(asked, signed, "/api/worker?q=b", from_worker=True) == 401
    assert status(asker, signed, from_worker=True) == 401
    assert status(Access(URL, False, TOKEN[::-1]), signed, from_worker=True) == 401
    later = time.time() + SIGNATURE_SECONDS + 2
    monkeypatch.setattr(time, "time", lambda: later)
    assert status(asked, signed, from_worker=True) == 401


def test_the_token_may_be_in_a_file(monkeypatch, tmp_path):
    monkeypatch.delenv(VARIABLE, raising=False)
    monkeypatch.setenv(f"{VARIABLE}_FILE", str(tmp_path / "token"))
    problems = {
        None: "cannot read",
        "\n": "is empty",
        "short": "at least 16",
        f"{TOKEN}\n{TOKEN}": "one line",
    }
    for text, problem in problems.items():
        if text:
            (tmp_path / "token").write_text(text)
        with pytest.raises(UsageError, match=problem):
            read_token()
    (tmp_path / "token").write_text(f"{TOKEN}\r\n")
    assert read_token() == TOKEN
    monkeypatch.setenv(VARIABLE, TOKEN)
    with pytest.raises(UsageError, match="only one"):
        read_token()
