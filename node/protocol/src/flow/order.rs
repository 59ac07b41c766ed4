//! Samples that are due, on their way to the driver for their contents.

use dedn_model::Terms;

use crate::batch::{Address, Batch, Claims, Provenance, Rows, RowsBuilder};
use crate::name::Name;

/// Samples that are due, and only lack their contents.
#[derive(Debug)]
pub struct Order {
    pub(crate) address: Address,
    pub(crate) provenance: Provenance,
    pub(crate) terms: Terms,
    pub(crate) sequences: Vec<u64>,
    pub(crate) marks: Vec<f64>,
    /// The rate under which the marks were drawn.
    pub(crate) rate: f64,
    /// Once it has been filled, one for each sequence number.
    pub(crate) rows: Option<Rows>,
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

    /// Gives each sample its contents: `add` gets its sequence number, and adds its row. The same number
    /// must always give the same row.
    #[doc(hidden)]
    pub fn fill_rows(&mut self, mut add: impl FnMut(u64, &mut RowsBuilder)) {
        let mut rows = RowsBuilder::new(&self.terms);
        for &sequence in &self.sequences {
            add(sequence, &mut rows);
        }
        self.rows = (rows.len() == self.sequences.len()).then(|| rows.finish());
    }

    /// Says which true model labels the samples, by a fingerprint that is not 0.
    pub fn set_truth(&mut self, fingerprint: u64) {
        self.provenance.truth = fingerprint;
    }

    /// Gives `None` if it has not been filled.
    pub(crate) fn into_batch(self) -> Option<Batch> {
        Some(Batch {
            rows: self.rows?,
            address: self.address,
            provenance: self.provenance,
            sequences: self.sequences,
            marks: self.marks,
            claims: Claims::default(),
        })
    }
}
