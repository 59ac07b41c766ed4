//! Tests of the codec and of thinning, and batches for the tests of other modules.

use dedn_model::Terms;
use dedn_proto::current::{self as proto, Claim, Shipment};

use super::*;

/// A batch of one feature. Each sample's label is its sequence number.
pub(crate) fn batch(first: u64, marks: &[f64], claims: Vec<Claim>) -> Batch {
    let sequences = Vec::from_iter(first..first + marks.len() as u64);
    let mut rows = RowsBuilder::new(&Terms::unnamed(1));
    for &sequence in &sequences {
        let (features, label) = (&[0.5], sequence as f64);
        rows.push(Row {
            features,
            label,
            tag: "",
        });
    }
    let name = |text| Name::new(text).unwrap();
    let stream = StreamId {
        source: name("a"),
        kind: name("t"),
    };
    Batch {
        address: Address { stream, tree: 0 },
        provenance: Provenance {
            noise_variance: 1.0,
            ..Provenance::default()
        },
        sequences,
        marks: marks.into(),
        rows: rows.finish(),
        claims: Claims {
            count: 1,
            each: claims,
        },
    }
}

pub(crate) fn claim(level: f64, since: u64, due: u64) -> Claim {
    Claim {
        account: 9,
        level,
        since,
        due,
        ..Claim::default()
    }
}

#[test]
fn a_row_travels_with_the_one_that_released_daemons_expect_and_is_read_without_it() {
    let terms = Terms::named(&["x".into(), "y".into()], true);
    let given = [
        Row {
            features: &[2.0, 3.0],
            label: 4.0,
            tag: "",
        },
        Row {
            features: &[5.0, 6.0],
            label: 7.0,
            tag: "noon",
        },
        Row {
            features: &[8.0, 9.0],
            label: 0.0,
            tag: "",
        },
    ];
    let mut rows = RowsBuilder::new(&terms);
    given.iter().for_each(|&row| rows.push(row));
    let (numbers, tags) = rows.finish().encode();
    let expected = [2.0, 3.0, 1.0, 4.0, 5.0, 6.0, 1.0, 7.0, 8.0, 9.0, 1.0, 0.0];
    assert_eq!(numbers, expected.map(f64::to_le_bytes).concat());
    assert_eq!(tags, ["", "noon", ""]);

    let rows = Rows::decode(numbers, tags, &terms).unwrap();
    for (place, row) in given.into_iter().enumerate() {
        assert_eq!(rows.get(place, &mut Vec::new()), row);
    }
}

#[test]
fn a_batch_with_no_sample_is_no_statement_and_the_reverse() {
    let whole = StreamMessage::Batch(batch(0, &[0.1], vec![claim(1.0, 0, 1)]));
    let encode = |message| match codec::encode(message) {
        codec::Encoded::Batch(batch) => batch,
        codec::Encoded::Parcel(_) => panic!("it was no parcel"),
    };
    let statement = encode(whole.clone().without_samples().unwrap());
    let whole = encode(whole);
    let is_taken = |batches: &[&proto::Batch], statements: &[&proto::Batch]| {
        let shipment = Shipment {
            batches: batches.iter().copied().cloned().collect(),
            statements: statements.iter().copied().cloned().collect(),
            ..Shipment::default()
        };
        codec::decode_shipment(shipment, &Terms::unnamed(1)).all(|message| message.is_ok())
    };
    assert!(is_taken(&[&whole], &[&statement]));
    assert!(!is_taken(&[&statement], &[]));
    assert!(!is_taken(&[], &[&whole]));
}

#[test]
fn thinning_under_a_claims_level_is_noted_as_loss() {
    let whole = StreamMessage::Batch(batch(10, &[0.5, 2.5, 1.5, 9.0], vec![claim(3.0, 0, 3)]));
    let thin = |skip, level| whole.thin(skip, level, whole.claims().clone()).unwrap();

    let StreamMessage::Batch(thinned) = thin(1, 2.0) else {
        panic!("one sample passes");
    };
    assert_eq!(thinned.sequences, [12]);
    assert_eq!(thinned.rows.get(0, &mut Vec::new()).label, 12.0);
    assert_eq!(thinned.claims.each[0].replan, 2);

    let StreamMessage::Statement(statement) = thin(0, 0.1) else {
        panic!("no sample passes");
    };
    assert_eq!(statement.claims.each[0].replan, 3);
    assert_eq!(thin(0, 3.0).claims().each[0].replan, 0);
}
