"""Labs of real daemons, started with the installed program."""

import json
import subprocess
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dedn
from dedn._calls import program

NETWORK = """
version = 1
features = ["x", "mode", "time"]
terms = ["x", "category(mode)", "cycle(time, 86400)"]
intercept = true
link = [{ between = ["site", "lab"], capacity = 1e5 }]

[columns]
x = { valid = [-50, 50] }
mode = { levels = ["eco", "boost"] }
time = { time = true }

[[source]]
node = "site"
live = true
tag = "time"
missing = [-999]
fields = { x = "own_x" }
where = { device = "cellar" }
covariance = [10, 1, 1, 1, 1]
streams.y = { rate = 1e5, noise_variance = 0.01 }

[[learner]]
node = "lab"
type = "y"
shrink = false
"""


def run(*words):
    done = subprocess.run([program(), *map(str, words)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def until(holds):
    deadline = time.monotonic() + 150
    while not holds():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def await_samples(count):
    until(lambda: json.loads(run("status", "t", "--json"))["models"][0]["learnt"] == count)


def readings(start, stop):
    """Rows of y = 2x + 3 boost + sin(time of day) + 5."""
    random = np.random.default_rng(start)
    hours = np.arange(start, stop)
    frame = pd.DataFrame(
        {
            "time": pd.Timestamp("2026-01-01", tz="UTC") + pd.to_timedelta(hours, unit="h"),
            "x": random.uniform(-5, 5, len(hours)),
            "mode": random.choice(["eco", "boost"], len(hours)),
        }
    )
    level = 3 * (frame["mode"] == "boost") + np.sin(2 * np.pi * hours / 24) + 5
    return frame.assign(y=2 * frame["x"] + level + random.normal(0, 0.1, len(hours)))


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("DEDN_HOME", str(tmp_path / "home"))
    Path("t.toml").write_text(NETWORK)
    yield tmp_path
    subprocess.run([program(), "down", "t", "--purge"], capture_output=True)


@pytest.fixture
def lab(home):
    run("up", "t.toml", "--steps", 2)
    return dedn.Lab("t")
