//! The protobuf form of batches and statements.

use dedn_model::Terms;
use dedn_proto::current as proto;

use super::{check_noise_variance, decode_address};
use crate::batch::{Address, Batch, Claims, Provenance, Rows, Statement};
use crate::limits::{MAX_COUNTER, MAX_RATE};
use crate::violation::{Violation, require};

pub(super) fn encode_batch(batch: Batch) -> proto::Batch {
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

pub(super) fn encode_statement(statement: Statement) -> proto::Batch {
    proto::Batch {
        hops: statement.hops,
        ..encode_head(&statement.address, statement.claims)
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

pub(crate) fn decode_batch(message: proto::Batch, terms: &Terms) -> Result<Batch, Violation> {
    let address = decode_address(&message.source, &message.r#type, message.tree)?;
    let (sequences, marks) = (message.sequences, message.marks);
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
    check_noise_variance(message.noise_variance)?;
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

pub(super) fn decode_statement(message: proto::Batch) -> Result<Statement, Violation> {
    const UNSOUND: Violation = Violation("a statement with samples, or without claims");
    let has_no_samples = message.sequences.is_empty()
        && message.marks.is_empty()
        && message.rows.is_empty()
        && message.tags.is_empty();
    let address = decode_address(&message.source, &message.r#type, message.tree)?;
    let claims = Claims::checked(message.run, message.claims)?;
    let statement = Statement::of(&address, claims, message.hops);
    statement.filter(|_| has_no_samples).ok_or(UNSOUND)
}
