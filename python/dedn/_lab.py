"""The client's methods."""

import os
import secrets
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd

from . import _frames
from ._calls import CALL_TIMEOUT, Away, Connection, Daemons
from ._errors import DednError, DednWarning
from .v1 import data_pb2 as data
from .v1 import models_pb2 as models
from .v1.data_pb2_grpc import DataStub
from .v1.models_pb2_grpc import ModelsStub

# Of one call's rows, well under what a daemon takes in one message.
MAX_BATCH_BYTES = 1 << 20
MAX_BATCH_ROWS = 4096

PUBLISHED = ["sent", "thinned", "skipped"]
PREDICTED = ["mean", "lower", "upper", "mean_lower", "mean_upper"]


class Lab:
    """A running lab: one of this machine by its name, or any by the path of its observer file.

    A call waits `patience` seconds for a daemon that is away, and then raises `DednError`. Where
    a node learns several models, `type` says which is meant.
    """

    def __init__(self, lab: str | os.PathLike[str], *, patience: float = 60) -> None:
        name = os.fspath(lab)
        is_path = isinstance(lab, os.PathLike) or "/" in name or name.endswith(".toml")
        self._daemons = Daemons(os.path.realpath(name) if is_path else name, patience)

    def publish(self, source: str, frame: pd.DataFrame) -> pd.DataFrame:
        """Hands rows to a live source, each once, even if the source restarts meanwhile.

        All cells are read before any row is sent. Returns for each of the source's types how many
        rows were `sent`, `thinned` by the plan, and `skipped` for a missing value.
        """
        layout = self._layout(source)
        if not layout.labels:
            raise DednError(f"{source} is no source")
        frame = _frames.selected(frame, layout)
        rows = _frames.rows(frame, layout)
        counts: dict[str, Counter[str]] = defaultdict(Counter)
        for kind in layout.labels:
            counts[kind]["skipped"] = len(frame) - len(rows)

        def send(request: data.PublishRequest, connection: Connection) -> data.PublishReply:
            _require_same(connection.layout, layout)
            return DataStub(connection.channel).Publish(request, timeout=CALL_TIMEOUT)

        publisher = secrets.randbits(64) or 1
        for call, batch in enumerate(_batches(rows), start=1):
            request = data.PublishRequest(rows=batch, publisher=publisher, call=call, source=source)
            for stream in self._daemons.call(source, partial(send, request)).streams:
                counts[stream.type].update({name: getattr(stream, name) for name in PUBLISHED})
        kinds = pd.Index(sorted(counts), name="type")
        return pd.DataFrame({n: [counts[kind][n] for kind in kinds] for n in PUBLISHED}, kinds)

    def samples(self, learner: str, *, after: int | None = None, type: str = "") -> pd.DataFrame:
        """The samples that a learner has kept, or those with an offset above `after`."""
        request = data.SubscribeRequest(type=type, after=after, stop_at_end=True)
        frames = list(self._subscribe(learner, request))
        return pd.concat([frame for frame in frames if len(frame)] or frames[:1])

    def follow(
        self, learner: str, *, after: int | None = None, type: str = ""
    ) -> Iterator[pd.DataFrame]:
        """As `samples`, and then each new sample, without end. No frame is empty."""
        request = data.SubscribeRequest(type=type, after=after)
        return (frame for frame in self._subscribe(learner, request) if len(frame))

    def predict(
        self,
        learner: str,
        frame: pd.DataFrame,
        *,
        source: str = "",
        level: float = 0.95,
        type: str = "",
    ) -> pd.DataFrame:
        """Predictions for the readings of `source`, or of a site never seen, with frame's index.

        A reading lies between `lower` and `upper` with probability `level`, and the noiseless
        value between `mean_lower` and `mean_upper`. A row that lacks a value gives NaN.
        """
        if not 0 < level < 1:
            raise DednError(f"level is {level}, and must be between 0 and 1")
        layout = self._layout(learner)
        features = _frames.features(frame, layout)
        is_whole = ~np.isnan(features).any(axis=1)

        def ask(rows: Sequence[data.Row], connection: Connection) -> models.PredictAtReply:
            _require_same(connection.layout, layout)
            request = data.PredictRequest(type=type, rows=rows, level=level)
            return ModelsStub(connection.channel).PredictAt(
                models.PredictAtRequest(request=request, source=source), timeout=CALL_TIMEOUT
            )

        found: list[list[float]] = []
        doubts: list[str] = []
        for batch in _batches([data.Row(features=row) for row in features[is_whole]]):
            answer = self._daemons.call(learner, partial(ask, batch))
            found += [[getattr(p, name) for name in PREDICTED] for p in answer.reply.predictions]
            doubts += answer.reply.warnings
            if answer.reply.samples == 0:
                doubts.append(f"{learner} has learnt nothing yet: these are its prior's")
            elif source and not answer.heard:
                doubts.append(f"{learner} has no rows of {source}: these are for a site never seen")
        _warn(doubts)
        values = np.full((len(frame), len(PREDICTED)), np.nan)
        values[is_whole] = np.reshape(found, (-1, len(PREDICTED)))
        return pd.DataFrame(values, index=frame.index, columns=PREDICTED)

    def coefficients(self, learner: str, *, source: str = "", type: str = "") -> pd.DataFrame:
        """The common model or that of `source`: each term's mean, variance and 95% interval."""

        def describe(connection: Connection) -> models.Description:
            request = models.DescribeRequest(type=type)
            return ModelsStub(connection.channel).Describe(request, timeout=CALL_TIMEOUT)

        description = self._daemons.call(learner, describe)
        if source and source not in description.by_source:
            others = ", ".join(sorted(description.by_source)) or 'none, without pooling = "partial"'
            raise DednError(f"{learner} has no model of {source!r}; its sources' models: {others}")
        model = description.by_source[source] if source else description.common
        _warn(description.doubts)
        columns = {n: list(getattr(model, n)) for n in ("mean", "variance", "lower", "upper")}
        return pd.DataFrame(columns, index=pd.Index(list(description.features), name="term"))

    def _layout(self, node: str) -> models.RowLayout:
        return self._daemons.call(node, lambda connection: connection.layout)

    def _subscribe(self, learner: str, request: data.SubscribeRequest) -> Iterator[pd.DataFrame]:
        """Moves `request` past each reply, so that a new call resumes there."""

        def frames(connection: Connection) -> Iterator[pd.DataFrame]:
            layout = connection.layout
            for reply in DataStub(connection.channel).Subscribe(request):
                request.log = reply.log
                if reply.samples:
                    request.after = reply.samples[-1].offset
                if reply.missed:
                    _warn([f"{learner} no longer keeps {reply.missed} of the samples"])
                yield _frames.frame_of(reply.samples, layout, request.type or layout.learns[0])
            if not request.stop_at_end:
                raise Away("it has stopped")

        return self._daemons.stream(learner, frames)


def _batches(rows: Sequence[data.Row]) -> Iterator[Sequence[data.Row]]:
    """At least one, so that a daemon refuses a wrong call even if it has no rows."""
    largest = max((row.ByteSize() for row in rows), default=0)
    size = max(1, min(MAX_BATCH_ROWS, MAX_BATCH_BYTES // (largest + 1)))
    return (rows[start : start + size] for start in range(0, max(len(rows), 1), size))


def _require_same(now: models.RowLayout, before: models.RowLayout) -> None:
    if now != before:
        raise DednError(f"{now.node} now needs other columns, so start again")


def _warn(doubts: Sequence[str]) -> None:
    for doubt in dict.fromkeys(doubts):
        warnings.warn(doubt, DednWarning, stacklevel=3)
