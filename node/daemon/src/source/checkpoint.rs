//! A source's state as its file holds it. With that on disk, the records so far are needed only for their rows.
//!
//! The names and the order of these fields are the file format.

use dedn_model::{Readings, RunningEstimate};
use dedn_proto::current::{SourceLayout, SourceRecord, StreamRecord};
use dedn_protocol::Numbers;
use prost::Message;
use serde::{Deserialize, Serialize};

use super::layout::MAX_NUMBER;
use super::state::{State, Stream, Unnumbered};
use super::sums::Sums;
use crate::envelope::{Payload, seal_cbor};

const IMPOSSIBLE: &str = "is damaged: its sums are impossible";

#[derive(Serialize, Deserialize)]
struct Checkpoint {
    /// A `SourceRecord` with all but the rows, as a byte string.
    record: ciborium::Value,
    /// The fingerprint of the terms that the sums and the estimates are of.
    terms: u64,
    /// In the order of the record's.
    streams: Vec<StoredStream>,
}

#[derive(Serialize, Deserialize)]
struct StoredStream {
    issued: Vec<(u64, u64)>,
    sums_from: Option<u64>,
    rows: u64,
    covers: Vec<(u64, u64)>,
    plain: Readings,
    fading: Vec<(f64, Readings)>,
    time: f64,
    estimate: RunningEstimate,
}

impl StoredStream {
    fn has_sound_numbers(&self) -> bool {
        let ends = self.issued.iter().chain(&self.covers).map(|&(_, end)| end);
        ends.chain(self.sums_from)
            .chain([self.rows])
            .all(|number| number < 2 * MAX_NUMBER)
    }

    fn has_sound_sums(&self, dimension: usize) -> bool {
        let mut fading = self.fading.iter();
        self.plain.is_sound(dimension)
            && fading.all(|(half_life, readings)| *half_life > 0.0 && readings.is_sound(dimension))
            && self.time.is_finite()
            && self.estimate.is_sound(dimension)
    }
}

pub(super) fn encode(state: &State) -> Vec<u8> {
    let streams = || state.streams.values();
    let counts = |stream: &Stream| StreamRecord {
        series: stream.layout.series,
        all_thinned: stream.unnumbered.thinned,
        all_skipped: stream.unnumbered.skipped,
        progress: Some(stream.progress.clone()),
        ..StreamRecord::default()
    };
    let record = SourceRecord {
        number: state.applied,
        skew: state.skew,
        layout: Some(SourceLayout {
            streams: streams().map(|stream| stream.layout.clone()).collect(),
            ..SourceLayout::default()
        }),
        streams: streams().map(counts).collect(),
        calls: state.calls.all(),
        broker: Some(state.messages.all()),
        journal: state.journal,
        ..SourceRecord::default()
    };
    let store = |stream: &Stream| StoredStream {
        issued: stream.issued.to_pairs(),
        sums_from: stream.sums.from,
        rows: stream.sums.rows,
        covers: stream.sums.covers.to_pairs(),
        plain: stream.sums.plain.clone(),
        fading: stream.sums.fading.clone(),
        time: stream.sums.time,
        estimate: stream.estimate.clone(),
    };
    seal_cbor(&Checkpoint {
        record: ciborium::Value::Bytes(record.encode_to_vec()),
        terms: state.terms.fingerprint(),
        streams: streams().map(store).collect(),
    })
}

/// Fills an empty `state`, and returns whether the sums and the estimates are of its terms. If not, they
/// are left empty. An error continues a sentence that starts with the file's name.
pub(super) fn decode(payload: Payload<'_>, state: &mut State) -> Result<bool, String> {
    let checkpoint: Checkpoint = payload.cbor()?;
    let bytes = checkpoint.record.as_bytes().ok_or(IMPOSSIBLE)?;
    let record: SourceRecord = Payload::Protobuf(bytes).protobuf()?;
    let layouts = record.layout.unwrap_or_default().streams;
    let has_sums = checkpoint.terms == state.terms.fingerprint();
    let is_sound = |stored: &StoredStream| {
        stored.has_sound_numbers() && (!has_sums || stored.has_sound_sums(state.terms.dimension()))
    };
    if !checkpoint.streams.iter().all(is_sound) || !record.skew.is_finite() {
        return Err(IMPOSSIBLE.into());
    }
    for ((layout, counts), stored) in layouts
        .into_iter()
        .zip(record.streams)
        .zip(checkpoint.streams)
    {
        let mut stream = Stream {
            layout,
            issued: Numbers::from_pairs(&stored.issued),
            unnumbered: Unnumbered {
                thinned: counts.all_thinned.min(MAX_NUMBER),
                skipped: counts.all_skipped.min(MAX_NUMBER),
            },
            progress: counts.progress.unwrap_or_default(),
            sums: Sums {
                from: stored.sums_from,
                rows: stored.rows,
                covers: Numbers::from_pairs(&stored.covers),
                plain: stored.plain,
                fading: stored.fading,
                time: stored.time,
            },
            estimate: stored.estimate,
            ..Stream::default()
        };
        if !has_sums {
            stream.forget_rows();
        }
        state.streams.insert(stream.layout.series, stream);
    }
    (state.applied, state.skew) = (record.number.min(MAX_NUMBER), record.skew);
    state.journal = record.journal;
    record
        .calls
        .into_iter()
        .for_each(|call| state.calls.add(call));
    state.messages.restore(&record.broker.unwrap_or_default());
    Ok(has_sums)
}
