//! The protobuf form of summaries.

use dedn_model::{Summary, Sums};
use dedn_proto::current as proto;
use prost::Message;

use crate::batch::StreamSummary;
use crate::limits::MAX_COUNTER;
use crate::numbers::Numbers;
use crate::violation::{Violation, require};

/// Room for a summary's ranges and doubts.
const OTHER_BYTES: usize = 64 << 10;

/// No summary of rows with `dimension` terms is larger. It has two sets of sums and one row.
pub(crate) fn most_summary_bytes(dimension: usize) -> usize {
    let width = 1 + dimension;
    (width * (width + 1) + 5 * width) * size_of::<f64>() + OTHER_BYTES
}

pub(crate) fn encode_summary(summary: StreamSummary) -> Vec<u8> {
    let encode_sums = |sums: Sums| {
        (sums != Sums::default()).then_some(proto::Sums {
            weight: sums.weight,
            origin: sums.origin,
            offset: sums.offset,
            scatter: sums.scatter,
        })
    };
    let contents = summary.contents;
    let doubts = contents.doubts.into_iter();
    let message = proto::Summary {
        rows: summary.rows,
        covers: summary.covers.encode(),
        trusted: encode_sums(contents.trusted),
        plateau_first: contents.plateau_first,
        plateau_length: contents.plateau_length,
        stuck: encode_sums(contents.stuck),
        longest_plateau: contents.longest_plateau,
        doubts: Vec::from_iter(doubts.map(|numbers| proto::EncodedDoubt { numbers })),
    };
    message.encode_to_vec()
}

pub(crate) fn decode_summary(bytes: &[u8], dimension: usize) -> Result<StreamSummary, Violation> {
    const UNSOUND: &str = "an impossible summary";
    let decode_sums = |sums: Option<proto::Sums>| {
        sums.map_or_else(Sums::default, |sums| Sums {
            weight: sums.weight,
            origin: sums.origin,
            offset: sums.offset,
            scatter: sums.scatter,
        })
    };
    let message = proto::Summary::decode(bytes).or(Err(Violation(UNSOUND)))?;
    let doubts = message.doubts.into_iter();
    let summary = StreamSummary {
        rows: message.rows,
        covers: Numbers::decode(&message.covers)?,
        contents: Summary {
            trusted: decode_sums(message.trusted),
            plateau_first: message.plateau_first,
            plateau_length: message.plateau_length,
            stuck: decode_sums(message.stuck),
            longest_plateau: message.longest_plateau,
            doubts: doubts.map(|doubt| doubt.numbers).collect(),
        },
    };
    require(
        summary.rows < MAX_COUNTER / 2 && summary.contents.is_sound(dimension),
        UNSOUND,
    )?;
    Ok(summary)
}
