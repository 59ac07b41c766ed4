"""Trains a scikit-learn model on a learner's samples as they come. The features are numbers."""

import argparse
import sys

import pandas as pd
from sklearn.linear_model import Ridge

import dedn

# The model is fitted to this many of the latest samples.
WINDOW = 100_000


def train(lab: str, learner: str, enough: int) -> None:
    window = None
    for frame in dedn.Lab(lab).follow(learner):
        window = pd.concat([window, frame]).tail(WINDOW)
        features, labels = window.iloc[:, 2:-1], window.iloc[:, -1]
        model = Ridge().fit(features, labels)
        terms = zip([*features, "intercept"], [*model.coef_, model.intercept_], strict=True)
        fit = ", ".join(f"{name} = {value:.3f}" for name, value in terms)
        print(f"{len(window)} samples, to offset {window.index[-1]}: {fit}", flush=True)
        if window.index[-1] >= enough:
            return


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("lab", help="its name, or the path of its observer file")
    parser.add_argument("learner", help="the learner's node")
    parser.add_argument("--samples", type=int, default=sys.maxsize, help="stop after this many")
    arguments = parser.parse_args()
    train(arguments.lab, arguments.learner, arguments.samples)
