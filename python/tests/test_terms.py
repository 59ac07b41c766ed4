"""A model with terms beside NumPy's least squares."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from conftest import run

NETWORK = """
version = 1
features = ["pm", "rh", "direction"]
terms = ["pm", "log(pm + 1)", "pm * rh", "curve(rh, 20, 50, 80, 95)", "cycle(direction, 360)"]
intercept = true
link = [{ between = ["site", "lab"], capacity = 5000 }]
source = [{ node = "site", data = "site.csv", streams.y.rate = 5000 }]
learner = [{ node = "lab", type = "y", shrink = false, summaries = true }]
"""


def test_without_shrinkage_the_model_is_numpys(home):
    random = np.random.default_rng(0)
    pm, rh, direction = random.uniform(0, [200, 100, 360], (2000, 3)).T
    knots, angle = [20, 50, 80, 95], np.radians(direction)
    hats = [np.interp(rh, knots, np.eye(4)[place]) for place in (1, 2)]
    terms = [pm, np.log1p(pm), pm * rh, rh.clip(20, 95), *hats, np.sin(angle), np.cos(angle)]
    design = np.column_stack([*terms, np.ones(2000)])
    y = design @ random.normal(size=9) + random.normal(size=2000)
    pd.DataFrame({"pm": pm, "rh": rh, "direction": direction, "y": y}).to_csv("site.csv")
    Path("t.toml").write_text(NETWORK)
    found = json.loads(run("run", "t.toml", "--json"))["models"][0]["mean"]
    np.testing.assert_allclose(found, np.linalg.lstsq(design, y, rcond=None)[0], rtol=0, atol=1e-8)
