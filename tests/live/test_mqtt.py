"""Against a real Mosquitto, which each test starts on a free port of this computer."""

import json
import os
import subprocess
import sys

import jinja2
import pytest

import bmsgen
from bmsgen.errors import BmsgenError
from bmsgen.live.broker import PASSWORD_VARIABLE, Address, parse_address
from bmsgen.live.discovery import cell_titles
from tests.codegen.integration.rig import run, tool
from tests.live import rig

CONFIG, AVAILABILITY = "homeassistant/device/bmsgen_shed/config", "bmsgen/shed/availability"
PASSWORD = "open/sesame"


def publish(client, rows, **options):
    for line in rows.write_ndjson().splitlines():
        sent = client.publish("bms", line, **options)
    sent.wait_for_publish()


def entities(heard):
    """Each one's state, as Home Assistant renders it."""
    components = json.loads(heard[CONFIG])["components"]
    templates = jinja2.Environment(undefined=jinja2.StrictUndefined)
    return {
        entity["name"]: templates.from_string(entity["value_template"]).render(
            value_json=json.loads(heard[entity["state_topic"]])
        )
        for entity in components.values()
    }


def verdict(client):
    return json.loads(client.heard.get("bmsgen/shed/state", "{}")).get("verdict")


def test_it_outlives_retained_values_rubbish_and_a_restart_of_the_broker(model, tmp_path):
    rows, broker, folder = rig.rows(), rig.Broker(tmp_path), tmp_path / "state"
    rows.write_csv(tmp_path / "log.csv")
    with broker, broker.client() as client:
        publish(client, rows[-1:], retain=True, qos=1)
        watch = rig.Watch(model, f"{broker.url}/#", folder=folder, name="shed")
        rig.wait_for(lambda: client.heard.get(AVAILABILITY) == b"online")
        assert (entities(client.heard)["Problem"], verdict(client)) == ("None", "starting")
        publish(client, rows[:190])
        for rubbish in b"\xff\xfe\x00", b'{"V_1": ', b"[" * 9999, b"", b"x" * 200_000:
            client.publish("bms", rubbish).wait_for_publish()
        watch.until_time(rows["time_s"][189])
        rig.wait_for(lambda: verdict(client) == "ok")
        assert entities(client.heard)["Problem"] == "OFF"
    with broker, broker.client() as client:
        with watch:
            watch.until(lambda: any("is back" in note for note in watch.notes))
            rig.wait_for(lambda: client.heard.get(AVAILABILITY) == b"online")
            publish(client, rows[190:])
            watch.until_time(rows["time_s"][-1])
        rig.wait_for(lambda: client.heard[AVAILABILITY] == b"offline")
    events = rig.last_words(watch.lines)
    assert events == rig.detected(model, tmp_path / "log.csv")
    assert bmsgen.detect(model, folder / "log").events[-1].first_row == events[-1]["first_row"]
    shown = entities(client.heard)
    assert (shown["Problem"], shown["Verdict"]) == ("ON", events[-1]["level"])
    assert shown["Finding"] == watch.lines[-1]["sentence"] and "V_3" in shown["Finding"]
    assert shown["Health"].startswith("1 channel needs attention") and "Cell 12 capacity" in shown
    assert shown["Recorded alarms"] == str(int(events[-1]["level"] == "alarm"))
    assert shown["Time overcharged"] == "0"
    assert json.loads(client.heard["bmsgen/shed/event"]) == watch.lines[-1]


def test_a_watch_that_is_killed_is_offline_by_its_will(model, tmp_path):
    with rig.Broker(tmp_path) as broker, broker.client() as client:
        words = ["watch", model, "-", "--publish", broker.url, "--name", "shed"]
        with subprocess.Popen(
            [sys.executable, "-m", "bmsgen", *words], stdin=subprocess.PIPE
        ) as it:
            it.stdin.write(rig.rows()[:20].write_csv().encode())
            it.stdin.flush()
            rig.wait_for(lambda: verdict(client) == "ok")
            assert client.heard[AVAILABILITY] == b"online"
            it.kill()
        with broker.client() as latecomer:
            rig.wait_for(lambda: latecomer.heard.get(AVAILABILITY) == b"offline")
    config = json.loads(client.heard[CONFIG])
    assert config["availability_topic"] == AVAILABILITY
    assert config["components"]["problem"]["expire_after"] == 300


def test_a_password_and_tls(model, tmp_path, monkeypatch):
    key, certificate, users = (tmp_path / name for name in ("key.pem", "cert.pem", "users"))
    run(
        tool("openssl"), "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256",
        "-nodes", "-keyout", key, "-out", certificate, "-subj", "/CN=test",
        "-addext", f"subjectAltName=IP:{rig.HOST}",
    )  # fmt: skip
    run(tool("mosquitto_passwd"), "-c", "-b", users, "me", PASSWORD)
    settings = f"certfile {certificate}\nkeyfile {key}\npassword_file {users}"
    with rig.Broker(tmp_path, settings) as broker:
        source = f"mqtts://me@{rig.HOST}:{broker.port}/bms"
        monkeypatch.setenv(PASSWORD_VARIABLE, PASSWORD)
        monkeypatch.setenv("SSL_CERT_FILE", os.devnull)
        with pytest.raises(BmsgenError, match="not trusted"):
            rig.Watch(model, source)
        with pytest.raises(BmsgenError, match="For TLS, use mqtts"):
            rig.Watch(model, source.replace("mqtts", "mqtt"))
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
        with rig.Watch(model, source) as watch:
            watch.advance()
        assert watch.status.verdict == "starting" and watch.notes == []
        monkeypatch.setenv(PASSWORD_VARIABLE, PASSWORD + "!")
        with pytest.raises(BmsgenError, match="refuses the connection") as refusal:
            rig.Watch(model, source)
        assert PASSWORD not in str(refusal.value)


def test_a_wrong_topic_or_name_is_refused(model, tmp_path):
    with rig.Broker(tmp_path) as broker:
        for topic in "", "/", "/a/#/b", "/a+":
            with pytest.raises(BmsgenError, match="name the battery's topics"):
                rig.Watch(model, broker.url + topic)
        with pytest.raises(BmsgenError, match="goes into topics"):
            rig.Watch(model, f"{broker.url}/bms", name="a/#")


def test_a_cells_entities_have_its_own_number():
    assert cell_titles(["jk2/cell_00/state", "jk2/cell_01/state"]) == ["Cell 0", "Cell 1"]
    assert cell_titles(["M1_C1", "M2_C1"]) == ["M1_C1", "M2_C1"]


def test_addresses():
    assert parse_address("mqtts://a%40b@box/x/+/#") == Address("box", 8883, True, "a@b", "x/+/#")
    assert parse_address("mqtt://[::1]:7") == Address("::1", 7, False, None, "")
    for text in "mqtt://me:sesame@box/x", "mqtt://me:12/sesame@box/x", "http://sesame", "mqtt:///x":
        with pytest.raises(BmsgenError, match=PASSWORD_VARIABLE) as refusal:
            parse_address(text)
        assert "sesame" not in str(refusal.value)
