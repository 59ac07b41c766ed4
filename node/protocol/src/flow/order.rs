//! What is due to be sent, on its way to the driver for its contents.

use std::ops::Range;

use dedn_model::Terms;
use prost::bytes::Bytes;

use crate::batch::{
    Address, Batch, Claims, Contents, Parcel, Provenance, Rows, RowsBuilder, StreamSummary, codec,
};
use crate::delivery::{Draft, SummaryOrder};
use crate::name::Name;

/// Samples that are due, and only lack their contents.
#[derive(Debug)]
pub struct Order {
    pub(crate) address: Address,
    pub(crate) provenance: Provenance,
    pub(crate) terms: Terms,
    pub(crate) sequences: Vec<u64>,
    /// The numbers that the stream's emitter has used for it.
    pub(crate) fresh: Range<u64>,
    pub(crate) form: Form,
    /// Once it has been filled, one for each sequence number but those that are `missing`.
    pub(crate) rows: Option<Rows>,
    /// The places of those in `sequences`, rising.
    pub(crate) missing: Vec<usize>,
}

/// How an order is to be sent.
#[derive(Debug)]
pub(crate) enum Form {
    /// With these marks, which were drawn under this rate.
    Batch {
        marks: Vec<f64>,
        rate: f64,
    },
    Parcels(Vec<Draft>),
    /// With its bytes, and the first number that they cover, once it has been filled.
    Summary(SummaryOrder, Option<(Bytes, u64)>),
}

impl Order {
    /// The stream's type.
    pub fn kind(&self) -> &Name {
        &self.address.stream.kind
    }

    /// The stream's series when the order was made.
    pub fn series(&self) -> u64 {
        self.provenance.series
    }

    /// The numbers of its samples.
    #[doc(hidden)]
    pub fn numbers(&self) -> &[u64] {
        &self.sequences
    }

    /// Gives each sample its contents: `add` gets its sequence number, and adds its row. The same number
    /// must always give the same row. Where `add` adds none, the row counts as lost for good.
    #[doc(hidden)]
    pub fn fill_rows(&mut self, mut add: impl FnMut(u64, &mut RowsBuilder)) {
        let mut rows = RowsBuilder::new(&self.terms);
        self.missing.clear();
        for (place, &sequence) in self.sequences.iter().enumerate() {
            let before = rows.len();
            add(sequence, &mut rows);
            if rows.len() == before {
                self.missing.push(place);
            }
        }
        let is_whole = rows.len() + self.missing.len() == self.sequences.len();
        self.rows = is_whole.then(|| rows.finish());
    }

    /// Takes back the rows that it has been given. They count as lost on the way, and will be ordered again.
    #[doc(hidden)]
    pub fn clear_rows(&mut self) {
        self.rows = None;
    }

    /// If it is an order for a summary: `make` gets the half-life that is wanted, and gives the summary with
    /// the first number that it covers.
    #[doc(hidden)]
    pub fn fill_summary(&mut self, make: impl FnOnce(Option<f64>) -> Option<(StreamSummary, u64)>) {
        if let Form::Summary(order, filled) = &mut self.form {
            let made = make(order.half_life);
            *filled = made.map(|(summary, from)| (codec::encode_summary(summary).into(), from));
        }
    }

    /// Says which true model labels the samples, by a fingerprint that is not 0.
    pub fn set_truth(&mut self, fingerprint: u64) {
        self.provenance.truth = fingerprint;
    }

    /// Gives `None` if it has no rows.
    pub(crate) fn batch(&self, marks: &[f64]) -> Option<Batch> {
        let found = || (0..marks.len()).filter(|place| self.missing.binary_search(place).is_err());
        Some(Batch {
            rows: self.rows.clone().filter(|rows| !rows.is_empty())?,
            address: self.address.clone(),
            provenance: self.provenance,
            sequences: found().map(|place| self.sequences[place]).collect(),
            marks: found().map(|place| marks[place]).collect(),
            claims: Claims::default(),
        })
    }

    /// Gives `None` if the draft needs rows and the order has not been filled.
    pub(crate) fn parcel(&self, mut draft: Draft, sums_from: u64) -> Option<Parcel> {
        let missing_before = |place: usize| self.missing.partition_point(|&other| other < place);
        let (start, end) = (draft.places.start, draft.places.end);
        let missing = &self.missing[missing_before(start)..missing_before(end)];
        for assignment in &mut draft.assignments {
            let numbers = missing.iter().map(|&place| self.sequences[place]);
            let due = numbers.filter(|&number| assignment.share.admits(self.series(), number));
            assignment.expired += due.count() as u64;
        }
        let found = draft
            .places
            .filter(|place| missing.binary_search(place).is_err());
        let numbers = Vec::from_iter(found.map(|place| self.sequences[place]));
        let contents = match (draft.piece, self.rows.as_ref()) {
            (Some(piece), _) => Contents::Piece(piece),
            (None, _) if start == end => Contents::Nothing,
            (None, None) => return None,
            (None, Some(_)) if numbers.is_empty() => Contents::Nothing,
            (None, Some(rows)) => Contents::Rows {
                numbers,
                rows: rows.slice(start - missing_before(start)..end - missing_before(end)),
            },
        };
        Some(Parcel {
            address: Address {
                tree: draft.tree,
                ..self.address.clone()
            },
            provenance: self.provenance,
            sums_from,
            assignments: draft.assignments,
            contents,
            hops: 0,
        })
    }
}
