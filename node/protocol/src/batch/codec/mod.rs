//! Between a stream's messages and their protobuf form, on the wire and on disk.
//!
//! All of a message is checked here, before any node notes its numbers. So a bad message cannot shut out
//! good ones.

mod batches;
pub(crate) mod compact;
mod packing;
mod parcels;
mod summaries;
mod traits;

use dedn_model::{MAX_MAGNITUDE, MIN_NOISE_VARIANCE, Terms};
use dedn_proto::current::{self as proto, Shipment};

use super::{Address, StreamMessage};
use crate::name::{Name, StreamId, TreeId};
use crate::violation::{Violation, require};
pub(crate) use batches::decode_batch;
use batches::{decode_statement, encode_batch, encode_statement};
pub(crate) use summaries::{decode_summary, encode_summary, most_summary_bytes};
pub(crate) use traits::{decode_traits, encode_traits};

/// The messages of a shipment, in the order in which they were sent.
pub(crate) fn decode_shipment(
    shipment: Shipment,
    terms: &Terms,
) -> impl Iterator<Item = Result<StreamMessage, Violation>> {
    let batches = shipment.batches.into_iter();
    let statements = shipment.statements.into_iter();
    let parcels = shipment.parcels.into_iter();
    (batches.map(|batch| decode_batch(batch, terms).map(StreamMessage::Batch)))
        .chain(statements.map(|each| decode_statement(each).map(StreamMessage::Statement)))
        .chain(parcels.map(|parcel| decode(Encoded::Parcel(parcel), terms)))
}

/// Whether `message` would be read after all that is in `shipment`.
pub(crate) fn may_follow(shipment: &Shipment, message: &StreamMessage) -> bool {
    match message {
        StreamMessage::Batch(_) => shipment.statements.is_empty() && shipment.parcels.is_empty(),
        StreamMessage::Statement(_) => shipment.parcels.is_empty(),
        StreamMessage::Parcel(_) => true,
    }
}

/// Adds a message that [may follow](may_follow).
pub(crate) fn add_to_shipment(shipment: &mut Shipment, message: StreamMessage) {
    match message {
        StreamMessage::Batch(batch) => shipment.batches.push(encode_batch(batch)),
        StreamMessage::Statement(each) => shipment.statements.push(encode_statement(each)),
        StreamMessage::Parcel(parcel) => shipment.parcels.push(parcels::encode(parcel)),
    }
}

/// A message that stands alone, as in a learner's log.
pub enum Encoded {
    /// A batch or, if it has no sample, a statement.
    Batch(proto::Batch),
    /// A parcel.
    Parcel(proto::Parcel),
}

/// Checks a message that stands alone.
pub fn decode(message: Encoded, terms: &Terms) -> Result<StreamMessage, Violation> {
    match message {
        Encoded::Batch(batch) if batch.sequences.is_empty() => {
            decode_statement(batch).map(StreamMessage::Statement)
        }
        Encoded::Batch(batch) => decode_batch(batch, terms).map(StreamMessage::Batch),
        Encoded::Parcel(parcel) => parcels::decode(parcel, terms).map(StreamMessage::Parcel),
    }
}

/// The inverse of [`decode`].
pub fn encode(message: StreamMessage) -> Encoded {
    match message {
        StreamMessage::Batch(batch) => Encoded::Batch(encode_batch(batch)),
        StreamMessage::Statement(statement) => Encoded::Batch(encode_statement(statement)),
        StreamMessage::Parcel(parcel) => Encoded::Parcel(parcels::encode(parcel)),
    }
}

pub(crate) fn decode_address(source: &str, kind: &str, tree: TreeId) -> Result<Address, Violation> {
    let stream = StreamId {
        source: Name::new(source)?,
        kind: Name::new(kind)?,
    };
    Ok(Address { stream, tree })
}

fn check_noise_variance(noise_variance: f64) -> Result<(), Violation> {
    require(
        (MIN_NOISE_VARIANCE..=MAX_MAGNITUDE).contains(&noise_variance),
        "an impossible noise variance",
    )
}
