//! The protobuf form of parcels.

use dedn_model::Terms;
use dedn_proto::current as proto;

use super::{check_noise_variance, decode_address};
use crate::batch::{Assignment, Contents, MAX_CLAIMS, Parcel, Provenance, Rows};
use crate::limits::MAX_COUNTER;
use crate::numbers::{Share, decode_range, encode_range};
use crate::violation::{Violation, require};

pub(super) fn encode(parcel: Parcel) -> proto::Parcel {
    let assignments = parcel.assignments.into_iter();
    let mut message = proto::Parcel {
        source: parcel.address.stream.source.to_string(),
        r#type: parcel.address.stream.kind.to_string(),
        series: parcel.provenance.series,
        tree: parcel.address.tree,
        assignments: assignments.map(encode_assignment).collect(),
        sums_from: parcel.sums_from,
        hops: parcel.hops,
        ..proto::Parcel::default()
    };
    match parcel.contents {
        Contents::Nothing => return message,
        Contents::Rows { numbers, rows } => {
            let gaps = numbers.windows(2).map(|pair| pair[1] - pair[0] - 1);
            if gaps.clone().any(|gap| gap > 0) {
                message.gaps = gaps.collect();
            }
            message.first = numbers[0];
            message.truth = parcel.provenance.truth;
            (message.rows, message.tags) = rows.encode();
        }
        Contents::Piece(piece) => message.piece = Some(piece),
    }
    message.noise_variance = parcel.provenance.noise_variance;
    message
}

fn encode_assignment(assignment: Assignment) -> proto::Assignment {
    let settles = assignment.settles;
    proto::Assignment {
        account: assignment.account,
        settles: (!settles.is_empty()).then(|| encode_range(settles)),
        withheld: assignment.share.withheld(),
        pace: assignment.pace,
        question: assignment.question,
        expired: assignment.expired,
        unfit: assignment.unfit,
    }
}

pub(super) fn decode(message: proto::Parcel, terms: &Terms) -> Result<Parcel, Violation> {
    let rows = Rows::decode(message.rows, message.tags, terms)?;
    let contents = match (rows.is_empty(), message.piece) {
        (true, None) => Contents::Nothing,
        (true, Some(piece)) => Contents::Piece(piece),
        (false, None) => Contents::Rows {
            numbers: decode_numbers(message.first, &message.gaps, rows.len())?,
            rows,
        },
        (false, Some(_)) => return Err(Violation("a parcel with both rows and a summary")),
    };
    if !matches!(contents, Contents::Nothing) {
        check_noise_variance(message.noise_variance)?;
    }
    let assignments = message.assignments.iter();
    let assignments: Vec<Assignment> = assignments
        .map(|assignment| decode_assignment(assignment, contents.numbers()))
        .collect::<Result<_, _>>()?;
    require(
        (1..=MAX_CLAIMS).contains(&assignments.len())
            && assignments.is_sorted_by(|a, b| a.account < b.account),
        "a parcel with impossible learners",
    )?;
    require(message.sums_from < MAX_COUNTER, "impossible row numbers")?;
    Ok(Parcel {
        address: decode_address(&message.source, &message.r#type, message.tree)?,
        provenance: Provenance {
            series: message.series,
            noise_variance: message.noise_variance,
            truth: message.truth,
            ..Provenance::default()
        },
        sums_from: message.sums_from,
        assignments,
        contents,
        hops: message.hops,
    })
}

/// Numbers that are too high are left for their assignments to refuse.
fn decode_numbers(first: u64, gaps: &[u64], rows: usize) -> Result<Vec<u64>, Violation> {
    require(
        [0, rows - 1].contains(&gaps.len()),
        "a parcel with the wrong number of rows",
    )?;
    let mut numbers = Vec::with_capacity(rows);
    let mut number = first;
    for place in 0..rows {
        numbers.push(number);
        let gap = gaps.get(place).copied().unwrap_or(0);
        number = number.saturating_add(gap).saturating_add(1);
    }
    Ok(numbers)
}

fn decode_assignment(
    assignment: &proto::Assignment,
    numbers: &[u64],
) -> Result<Assignment, Violation> {
    const UNSOUND: &str = "an impossible assignment";
    let settles = decode_range(&assignment.settles.unwrap_or_default())?;
    let mut ends = numbers.first().into_iter().chain(numbers.last());
    let floor = assignment.question.map_or(0, |question| question.floor);
    require(
        ends.all(|number| settles.contains(number))
            && assignment.pace >= 0.0
            && assignment.expired.max(assignment.unfit).max(floor) < MAX_COUNTER,
        UNSOUND,
    )?;
    Ok(Assignment {
        account: assignment.account,
        settles,
        share: Share::from_withheld(assignment.withheld).ok_or(Violation(UNSOUND))?,
        pace: assignment.pace,
        question: assignment.question,
        expired: assignment.expired,
        unfit: assignment.unfit,
    })
}
