//! Between a stream's messages and their protobuf form, on the wire and on disk.
//!
//! All of a message is checked here, before any node notes its numbers. So a bad batch cannot shut out
//! good ones.

use dedn_model::{MAX_MAGNITUDE, MIN_NOISE_VARIANCE, Terms};
use dedn_proto::current::{self as proto, Shipment};

use super::{Address, Batch, Claims, Provenance, Rows, Statement, StreamMessage};
use crate::limits::{MAX_COUNTER, MAX_RATE};
use crate::name::{Name, StreamId};
use crate::violation::{Violation, require};

/// The messages of a shipment, in the order in which they were sent.
pub(crate) fn decode_shipment(
    shipment: Shipment,
    terms: &Terms,
) -> impl Iterator<Item = Result<StreamMessage, Violation>> {
    let batches = shipment.batches.into_iter();
    let statements = shipment.statements.into_iter();
    let batches = batches.map(|batch| decode_batch(batch, terms).map(StreamMessage::Batch));
    batches.chain(statements.map(|each| decode_statement(each).map(StreamMessage::Statement)))
}

/// Whether `message` would be read after all that is in `shipment`. Statements are read last.
pub(crate) fn may_follow(shipment: &Shipment, message: &StreamMessage) -> bool {
    matches!(message, StreamMessage::Statement(_)) || shipment.statements.is_empty()
}

/// Adds a message that [may follow](may_follow).
pub(crate) fn add_to_shipment(shipment: &mut Shipment, message: StreamMessage) {
    match message {
        StreamMessage::Batch(_) => shipment.batches.push(encode(message)),
        StreamMessage::Statement(_) => shipment.statements.push(encode(message)),
    }
}

/// A message that stands alone, as in a learner's log. There a statement is known by having no sample.
pub fn decode(message: proto::Batch, terms: &Terms) -> Result<StreamMessage, Violation> {
    if message.sequences.is_empty() {
        decode_statement(message).map(StreamMessage::Statement)
    } else {
        decode_batch(message, terms).map(StreamMessage::Batch)
    }
}

/// The inverse of [`decode`].
pub fn encode(message: StreamMessage) -> proto::Batch {
    match message {
        StreamMessage::Batch(batch) => {
            let (rows, tags) = batch.rows.encode();
            proto::Batch {
                series: batch.provenance.series,
                length: batch.provenance.length,
                noise_variance: batch.provenance.noise_variance,
                truth: batch.provenance.truth,
                incarnation: batch.provenance.incarnation,
                sequences: batch.sequences,
                marks: batch.marks,
                rows,
                tags,
                ..encode_head(&batch.address, batch.claims)
            }
        }
        StreamMessage::Statement(statement) => proto::Batch {
            hops: statement.hops,
            ..encode_head(&statement.address, statement.claims)
        },
    }
}

fn encode_head(address: &Address, claims: Claims) -> proto::Batch {
    proto::Batch {
        source: address.stream.source.to_string(),
        r#type: address.stream.kind.to_string(),
        tree: address.tree,
        run: claims.count,
        claims: claims.each,
        ..proto::Batch::default()
    }
}

fn decode_address(message: &proto::Batch) -> Result<Address, Violation> {
    Ok(Address {
        stream: StreamId {
            source: Name::new(&message.source)?,
            kind: Name::new(&message.r#type)?,
        },
        tree: message.tree,
    })
}

pub(crate) fn decode_batch(message: proto::Batch, terms: &Terms) -> Result<Batch, Violation> {
    let (address, sequences, marks) = (decode_address(&message)?, message.sequences, message.marks);
    let Some(&last) = sequences.last().filter(|_| marks.len() == sequences.len()) else {
        return Err(Violation("a batch with the wrong number of marks"));
    };
    let rows = Rows::decode(message.rows, message.tags, terms)?;
    require(
        rows.len() == sequences.len(),
        "a batch with rows of the wrong size",
    )?;
    require(
        sequences.is_sorted_by(|a, b| a < b)
            && last < MAX_COUNTER - 1
            && (message.length == 0 || last < message.length),
        "impossible sequence numbers",
    )?;
    require(
        marks.iter().all(|mark| (0.0..=MAX_RATE).contains(mark)),
        "an impossible mark",
    )?;
    require(
        (MIN_NOISE_VARIANCE..=MAX_MAGNITUDE).contains(&message.noise_variance),
        "an impossible noise variance",
    )?;
    Ok(Batch {
        address,
        provenance: Provenance {
            series: message.series,
            length: message.length,
            noise_variance: message.noise_variance,
            truth: message.truth,
            incarnation: message.incarnation,
        },
        sequences,
        marks,
        rows,
        claims: Claims::checked(message.run, message.claims)?,
    })
}

fn decode_statement(message: proto::Batch) -> Result<Statement, Violation> {
    const UNSOUND: Violation = Violation("a statement with samples, or without claims");
    let has_no_samples = message.sequences.is_empty()
        && message.marks.is_empty()
        && message.rows.is_empty()
        && message.tags.is_empty();
    let address = decode_address(&message)?;
    let claims = Claims::checked(message.run, message.claims)?;
    let statement = Statement::of(&address, claims, message.hops);
    statement.filter(|_| has_no_samples).ok_or(UNSOUND)
}
