"""The client against running labs."""

import io
import re
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import NETWORK, await_samples, readings, run, until

import dedn
from dedn._calls import program


def test_rows_come_back_with_their_bits_levels_and_times(lab):
    sent = readings(0, 5000)
    assert lab.publish("site", sent).loc["y"].tolist() == [5000, 0, 0]
    await_samples(5000)
    got = lab.samples("lab")
    assert list(got.columns) == ["source", "tag", "x", "mode", "time", "y"]
    assert list(got.index) == list(range(1, 5001))
    for column in sent:
        assert got[column].tolist() == sent[column].tolist()
    assert got["tag"].iloc[1] == "2026-01-01T01:00:00+00:00"
    assert list(lab.samples("lab", after=4998).index) == [4999, 5000]
    assert list(lab.samples("lab", after=5000).columns) == list(got.columns)


def test_the_model_is_that_of_least_squares_and_of_the_program(lab):
    sent = readings(0, 600)
    lab.publish("site", sent.set_index("time"))
    await_samples(600)
    angle = 2 * np.pi * np.arange(600) / 24
    terms = np.c_[sent["x"], sent["mode"] == "boost", np.sin(angle), np.cos(angle), np.ones(600)]
    fit = np.linalg.lstsq(terms, sent["y"], rcond=None)[0]
    assert lab.coefficients("lab").loc["x", "mean"] == pytest.approx(fit[0], abs=1e-5)

    asked = sent.iloc[10:15].copy()
    found = lab.predict("lab", asked, source="site", level=0.9)
    assert list(found.index) == list(asked.index)
    np.testing.assert_allclose(found["mean"], terms[10:15] @ fit, atol=1e-4)
    asked.to_csv("asked.csv", index=False)
    printed = run("predict", "t", "lab", "asked.csv", "--source", "site", "--level", 0.9)
    np.testing.assert_allclose(found, pd.read_csv(io.StringIO(printed)), rtol=1e-12)

    asked["x"] = [1, np.nan, 40, 2, 3]
    with pytest.warns(dedn.DednWarning, match="far outside"):
        assert lab.predict("lab", asked)["mean"].isna().tolist() == [0, 1, 0, 0, 0]


def test_the_keys_of_the_source_hold_for_frames(lab):
    sent = readings(0, 10).rename(columns={"x": "own_x"}).assign(device="cellar")
    sent.loc[0, "device"] = "loft"
    sent.loc[1:3, "own_x"] = [-999, np.nan, 51]
    sent.loc[4, "y"] = np.nan
    assert lab.publish("site", sent).loc["y"].tolist() == [5, 0, 4]
    await_samples(5)
    assert lab.samples("lab")["x"].tolist() == sent["own_x"].tolist()[5:]


def test_mistakes_are_named_and_send_nothing(lab):
    good = readings(0, 3)
    for frame, words in [
        (good.drop(columns="x"), "no column 'x'"),
        (good.drop(columns="y"), "no label"),
        (good.assign(x=[1, 2, "many"]), "row 2, column 'x': 'many' is not a number"),
        (good.assign(x=[1, np.inf, 2]), "row 1, column 'x': the value is infinite"),
        (good.assign(mode="turbo"), "'turbo' is not one of eco, boost"),
        (good.assign(time="10/03/2004"), "is not a time"),
        (good.assign(time=45352), "is not a time"),
    ]:
        with pytest.raises(dedn.DednError, match=words):
            lab.publish("site", frame)
    for call, words in [
        (lambda: dedn.Lab("absent"), "absent"),
        (lambda: lab.publish("lab", good), "lab is no source"),
        (lambda: lab.samples("nobody"), "no node 'nobody'"),
        (lambda: lab.samples("site"), "site"),
        (lambda: lab.samples("lab", after=7), "lab: "),
        (lambda: lab.coefficients("lab", source="site"), "partial"),
    ]:
        with pytest.raises(dedn.DednError, match=words):
            call()
    assert lab.samples("lab").empty


def test_publishing_and_following_outlast_restarts(lab):
    seen = []

    def follow():
        for frame in lab.follow("lab"):
            seen.extend(frame["x"])
            if len(seen) >= 300:
                return

    parts = [readings(start, start + 100) for start in (0, 100, 200)]
    with ThreadPoolExecutor() as threads:
        follower = threads.submit(follow)
        lab.publish("site", parts[0])
        until(lambda: len(seen) == 100 or follower.done())
        for node in ("site", "lab"):
            run("fault", "t", "kill", node)
        publisher = threads.submit(lab.publish, "site", parts[1])
        for node in ("site", "lab"):
            run("fault", "t", "start", node)
        publisher.result()
        until(lambda: len(seen) == 200 or follower.done())
        run("down", "t")
        run("up", "t.toml", "--steps", 2)
        lab.publish("site", parts[2])
        follower.result()
    assert seen == pd.concat(parts)["x"].tolist()


def test_a_node_that_stays_away_is_an_error(lab):
    impatient = dedn.Lab("t", patience=0.3)
    run("fault", "t", "kill", "lab")
    with pytest.raises(dedn.DednError, match="lab has been away for 0.3 s"):
        impatient.coefficients("lab")


def test_a_lab_with_tls(home):
    Path("t.toml").write_text(NETWORK + 'pooling = "partial"')
    run("up", "t.toml", "--steps", 2, "--tls")
    assert "authority" in run("addresses", "t")
    lab = dedn.Lab("t")
    lab.publish("site", readings(0, 200))
    await_samples(200)
    slope = lab.coefficients("lab", source="site").loc["x"]
    assert slope["lower"] < slope["mean"] == pytest.approx(2, abs=0.02)


def test_daemons_that_an_observer_file_names(home):
    run("export", "t.toml", "--format", "systemd", "--out", "out", "--steps", 2)
    configs = sorted(Path("out").rglob("node.toml"))
    for config in configs:
        # Without systemd, the keys and the state are beside the configuration.
        config.write_text(re.sub("/(run/credentials/[^/]+|var/lib)/", "", config.read_text()))
    daemons = [subprocess.Popen([program(), "node", config]) for config in configs]
    try:
        lab = dedn.Lab(next(Path("out").rglob("observer.toml")))
        lab.publish("site", readings(0, 50))
        until(lambda: len(lab.samples("lab")) == 50)
    finally:
        for daemon in daemons:
            daemon.terminate()
            daemon.wait()
