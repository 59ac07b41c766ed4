//! What a learner has had from each source.

use std::collections::BTreeMap;

use dedn_model::Regression;

use super::series::SeriesReceipt;
use crate::batch::Batch;
use crate::ledger::{Ledger, MAX_SERIES};
use crate::limits::MAX_COUNTER;
use crate::name::Name;

/// By source.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Receipts(pub(super) BTreeMap<Name, Receipt>);

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Receipt {
    /// The rows that have come as samples.
    pub samples: u64,
    /// The rows that the model stands for, those of summaries included.
    pub covered: u64,
    /// Rows that parcels have told of in place of bringing them, as in an `Assignment`.
    pub expired: u64,
    pub unfit: u64,
    /// Tells which samples of a batch are new.
    pub ledger: Ledger,
    /// The one that was last heard of comes last.
    pub series: Vec<SeriesReceipt>,
}

impl Receipts {
    pub fn insert(&mut self, source: Name, samples: u64, ledger: Ledger) {
        self.0.insert(
            source,
            Receipt {
                samples,
                covered: samples,
                ledger,
                ..Receipt::default()
            },
        );
    }

    /// Notes a batch, and returns the places of its new samples.
    pub fn enter(&mut self, batch: &Batch) -> std::ops::Range<usize> {
        let source = batch.address.stream.source.clone();
        let receipt = self.0.entry(source).or_default();
        let new = receipt.ledger.enter(batch)..batch.sequences.len();
        receipt.samples += new.len() as u64;
        receipt.covered += new.len() as u64;
        new
    }

    /// Each source, with its count of samples and its ledger.
    pub fn iter(&self) -> impl Iterator<Item = (&Name, u64, &Ledger)> {
        self.0
            .iter()
            .map(|(source, receipt)| (source, receipt.samples, &receipt.ledger))
    }

    /// Leaves out the sources that have only asked questions.
    pub(super) fn heard(&self) -> impl Iterator<Item = (&Name, &Receipt)> {
        self.0.iter().filter(|(_, receipt)| {
            [
                receipt.samples,
                receipt.covered,
                receipt.expired,
                receipt.unfit,
            ] != [0; 4]
        })
    }

    pub fn counts(&self) -> BTreeMap<String, u64> {
        let each = self.heard();
        each.map(|(source, receipt)| (source.to_string(), receipt.samples))
            .collect()
    }

    pub fn samples(&self) -> u64 {
        self.iter()
            .map(|(_, samples, _)| samples)
            .fold(0, u64::saturating_add)
    }

    /// The rows of each source that the model stands for.
    pub fn covered(&self) -> BTreeMap<String, u64> {
        let each = self.heard();
        each.map(|(source, receipt)| (source.to_string(), receipt.covered))
            .collect()
    }

    pub fn are_sound(&self) -> bool {
        self.0.values().all(|receipt| {
            let counts = [
                receipt.samples,
                receipt.covered,
                receipt.expired,
                receipt.unfit,
            ];
            let positions = receipt.ledger.positions().map(|(_, next)| next);
            counts
                .into_iter()
                .chain(positions)
                .all(|count| count < MAX_COUNTER)
                && receipt.series.iter().all(SeriesReceipt::is_sound)
        })
    }
}

impl Receipt {
    pub(super) fn of_series(&self, series: u64) -> Option<&SeriesReceipt> {
        self.series.iter().rfind(|known| known.series == series)
    }

    /// The receipt of a series that has just been heard of. `regression` holds the source's rows.
    pub(super) fn hear_of(
        &mut self,
        series: u64,
        source: &str,
        regression: &mut Regression,
    ) -> &mut SeriesReceipt {
        if self.series.is_empty() {
            self.take_over_ledger(source, regression);
        }
        let place = self.series.iter().rposition(|known| known.series == series);
        let heard = place.map_or_else(
            || SeriesReceipt::new(series),
            |place| self.series.remove(place),
        );
        if self.series.len() >= MAX_SERIES {
            self.series.remove(0);
        }
        self.series.push_mut(heard)
    }

    /// A model of an earlier release has only a ledger, and its rows of all series are one lump.
    fn take_over_ledger(&mut self, source: &str, regression: &mut Regression) {
        let is_mixed = self.ledger.positions().count() > 1 || regression.has_pooled_samples();
        for (series, next) in self.ledger.positions() {
            let inherited = SeriesReceipt::inherited(series, next, self.samples, is_mixed);
            self.series.push(inherited);
        }
        if let Some(latest) = self.series.last() {
            regression.turn_to(source, latest.part);
        }
    }
}
