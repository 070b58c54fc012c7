from urllib.parse import quote

import pytest
from hypothesis import given
from hypothesis import strategies as st

from chiprig.emulator.views.mqtt.broker import parse_broker
from chiprig.protocols.errors import ChiprigError


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("mqtt://localhost", "mqtt://localhost:1883"),
        ("MQTTS://localhost/", "mqtts://localhost:8883"),
        ("mqtt://me:secret@[::1]:1884", "mqtt://[::1]:1884"),
    ],
)
def test_shows_where_the_broker_is_and_no_more(url, shown):
    broker = parse_broker(url)
    assert str(broker) == shown
    assert "secret" not in repr(broker)


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("localhost:1883", "write mqtt://"),
        ("http://localhost", "write mqtt://"),
        ("mqtt://[::1", "not a URL"),
        ("mqtt://:1883", "not a host"),
        ("mqtt://a..b", "not a host"),
        ("mqtt://a b", "not a host"),
        ("mqtt://localhost:0", "1 to 65535"),
        ("mqtt://localhost:65536", "1 to 65535"),
        ("mqtt://localhost/lab", "no path"),
        ("mqtt://me:a/b@localhost", "%2F"),
        ("mqtt://:secret@localhost", "no user"),
        ("mqtt://me:%ff@localhost", "password is not UTF-8"),
        pytest.param(f"mqtt://{'u' * 65536}@localhost", "65535 bytes", id="long user"),
        ("mqtt://localhost?cafile=ca.pem", "mqtts://"),
        ("mqtts://localhost?ca_file=ca.pem", 'did you mean "cafile"'),
        ("mqtts://localhost?cafile=", "give cafile once"),
        ("mqtts://localhost?cafile=a&cafile=b", "give cafile once"),
        ("mqtts://localhost?cafile=absent.pem", "No such file"),
        ("mqtts://localhost?cafile=/dev/null", "no certificate"),
        ("mqtts://localhost?certfile=absent.pem", "No such file"),
        ("mqtts://localhost?certfile=/dev/null", "must be PEM"),
        ("mqtts://localhost?keyfile=a.key", "needs a certfile"),
    ],
)
def test_a_bad_url_is_refused_with_its_cause(url, cause):
    with pytest.raises(ChiprigError, match=cause):
        parse_broker(url)


def test_the_environments_password_needs_a_user():
    with pytest.raises(ChiprigError, match="CHIPRIG_MQTT_PASSWORD has a password, but no user"):
        parse_broker("mqtt://localhost", "secret")


@given(st.text(min_size=1), st.text(min_size=1))
def test_any_user_and_password_can_be_written(user, password):
    broker = parse_broker(f"mqtt://{quote(user, safe='')}:{quote(password, safe='')}@localhost")
    assert (broker.user, broker.password, broker.host) == (user, password, "localhost")


@given(st.lists(st.sampled_from([*"/?#@:[]%&= \n\0℀1", "SECRET"]), max_size=6).map("".join))
def test_a_password_left_unescaped_is_never_shown(password):
    try:
        shown = str(parse_broker(f"mqtt://me:{password}@localhost"))
    except ChiprigError as error:
        shown = str(error)
    assert "secret" not in shown.lower()
