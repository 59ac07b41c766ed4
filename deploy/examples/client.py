"""Publishes rows to a live source, and asks a learner for a prediction.

    python client.py SOURCE_ADDRESS LEARNER_ADDRESS
"""

import random
import sys
import time

import grpc
from dedn.v1 import data_pb2 as data
from dedn.v1.data_pb2_grpc import DataStub


def reading(rng: random.Random) -> data.Row:
    temperature, wind = rng.gauss(0, 10), rng.gauss(0, 3)
    ozone = 2 * temperature - 3 * wind + 5 + rng.gauss(0, 1)
    return data.Row(features=[temperature, wind], labels={"ozone": ozone})


def main(source_address: str, learner_address: str) -> None:
    source = DataStub(grpc.insecure_channel(source_address))
    learner = DataStub(grpc.insecure_channel(learner_address))
    rng = random.Random(0)

    def learnt() -> int:
        return sum(learner.GetPosterior(data.PosteriorRequest()).samples.values())

    before = learnt()
    sent = source.Publish(data.PublishRequest(rows=[reading(rng) for _ in range(500)])).streams[0].sent
    deadline = time.monotonic() + 30
    while learnt() < before + sent and time.monotonic() < deadline:
        time.sleep(0.05)

    reply = learner.Predict(data.PredictRequest(rows=[data.Row(features=[10, 2])]))
    ozone = reply.predictions[0]
    print(f"{reply.samples} samples: ozone {ozone.mean:.2f}, 95% between {ozone.lower:.2f} and {ozone.upper:.2f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
