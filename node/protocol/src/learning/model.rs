//! What a learner has learnt, and from which samples.

use std::collections::BTreeMap;

use dedn_model::{Assumptions, Regression, Terms, Traits};
use dedn_proto::current as proto;
use serde::{Deserialize, Serialize};

use super::parcels::PartialSummary;
use super::receipts::Receipts;
use super::stored;
use crate::accounts::Account;
use crate::batch::{Batch, Provenance, Rows, StreamMessage};
use crate::name::Name;
use crate::violation::{Violation, require};

/// One learner's regression, with the ledgers that keep any sample from entering it twice. All of it
/// is saved and restored as one, so that this holds across a crash too.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(from = "stored::Model", into = "stored::Model")]
pub struct Model {
    pub(crate) regression: Regression,
    pub(crate) receipts: Receipts,
    /// By source.
    pub(crate) accounts: BTreeMap<Name, Account>,
    /// By source, the last that it has sent, with their fingerprint.
    pub(crate) traits: BTreeMap<Name, (u64, Traits)>,
    /// The lowest and the highest value of each feature in its samples, where the terms are not the features.
    pub(crate) ranges: Vec<[f64; 2]>,
    /// By source, the summary whose pieces are arriving. They are not saved.
    pub(crate) partial: BTreeMap<Name, PartialSummary>,
}

/// What a message has done to a model.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Taken {
    /// The samples that were new.
    pub learnt: usize,
    /// It has brought samples, or word of some. Taking it again from a log would do the same.
    pub is_news: bool,
    /// It has completed a summary, which has replaced rows.
    pub has_summary: bool,
    /// It has brought a source's traits. No log holds those, nor a summary.
    pub has_traits: bool,
}

/// What it takes to learn a row.
#[derive(Clone, Copy)]
pub(super) struct Learning<'a> {
    pub terms: &'a Terms,
    pub assumptions: &'a Assumptions,
    pub now: f64,
}

impl Model {
    /// Learns the samples of `message` that are new, and counts any that it tells of as lost. After an
    /// error no row has changed. `now` is in seconds, on a clock that outlasts a restart.
    #[doc(hidden)]
    pub fn take(
        &mut self,
        message: &StreamMessage,
        terms: &Terms,
        assumptions: &Assumptions,
        now: f64,
    ) -> Result<Taken, Violation> {
        let learning = Learning {
            terms,
            assumptions,
            now,
        };
        if let StreamMessage::Parcel(parcel) = message {
            return self.take_parcel(parcel, learning);
        }
        let before = self.account(message.source());
        let learnt = self.take_claimed(message, learning)?;
        Ok(Taken {
            learnt,
            is_news: self.account(message.source()) != before,
            ..Taken::default()
        })
    }

    /// Takes a batch or a statement. The new samples of a batch are its last ones.
    fn take_claimed(
        &mut self,
        message: &StreamMessage,
        learning: Learning<'_>,
    ) -> Result<usize, Violation> {
        let (source, claims, samples) = (message.source(), message.claims(), message.samples());
        let learn = |model: &mut Self| match message {
            StreamMessage::Batch(batch) => model.learn_batch(batch, learning),
            StreamMessage::Statement(_) | StreamMessage::Parcel(_) => 0,
        };
        let Some(claim) = claims.each.first() else {
            return Ok(learn(self));
        };
        let account = self.accounts.get(source);
        require(
            samples <= claim.due - claim.since
                && account.is_none_or(|account| account.has_room_for(claims.count, claim)),
            "a claim that does not fit its samples",
        )?;
        let mut account = self.accounts.remove(source).unwrap_or_default();
        let mut learnt = 0;
        if account.open(claims.count, claim) {
            learnt = learn(self);
            account.settle(claim, learnt as u64, samples - learnt as u64);
        }
        self.accounts.insert(source.clone(), account);
        Ok(learnt)
    }

    fn learn_batch(&mut self, batch: &Batch, learning: Learning<'_>) -> usize {
        let (source, series) = (&batch.address.stream.source, batch.provenance.series);
        let receipt = self.receipts.0.entry(source.clone()).or_default();
        let seen_to = receipt.ledger.unseen(series);
        (receipt.hear_of(series, source, &mut self.regression))
            .note_batch(seen_to, &batch.sequences);
        let first = receipt.ledger.enter(batch);
        let new = (first..batch.sequences.len()).map(|place| (place, batch.sequences[place]));
        self.learn_rows(source, batch.provenance, (&batch.rows, new), learning)
    }

    /// Learns new rows of the series that was last heard of, each given by its place and its number.
    /// Returns how many they were.
    pub(super) fn learn_rows(
        &mut self,
        source: &Name,
        provenance: Provenance,
        (rows, new): (&Rows, impl Iterator<Item = (usize, u64)>),
        learning: Learning<'_>,
    ) -> usize {
        let Learning {
            terms,
            assumptions,
            now,
        } = learning;
        let receipt = self.receipts.0.entry(source.clone()).or_default();
        let series = receipt.hear_of(provenance.series, source, &mut self.regression);
        let (mut values, mut buffer) = (Vec::new(), Vec::new());
        // Each row's part, and its label.
        let mut labels: Vec<(Option<u64>, f64)> = Vec::new();
        let (mut count, mut covered) = (0, 0);
        for (place, number) in new {
            let row = rows.get(place, &mut buffer);
            let part = series.enter(number);
            count += 1;
            covered += u64::from(part.is_some());
            // A source leaves out the rows in which a term has no value, unless it took them in under other terms.
            if terms.expand(row.features, &mut values) {
                labels.push((part, row.label));
                if terms.formula().is_some() {
                    widen(&mut self.ranges, row.features);
                }
            }
        }
        receipt.samples += count as u64;
        receipt.covered += covered;

        let mut values = values.chunks_exact(terms.dimension());
        for run in labels.chunk_by(|a, b| a.0 == b.0) {
            let samples = (run.iter().zip(&mut values)).map(|(&(_, label), terms)| (terms, label));
            if let Some(part) = run[0].0 {
                let noise_variance = provenance.noise_variance;
                (self.regression).learn_part(
                    assumptions,
                    (source, part),
                    noise_variance,
                    samples,
                    now,
                );
            } else {
                samples.for_each(|sample| self.regression.score(assumptions, source, sample, now));
            }
        }
        count
    }

    /// The lowest and the highest value of each feature in the rows that it stands for, if there are any.
    pub(super) fn feature_ranges(&self, terms: &Terms) -> Vec<Option<[f64; 2]>> {
        let range = |feature: usize| {
            let lists = self
                .traits
                .values()
                .map(|(_, traits)| &traits.ranges)
                .chain([&self.ranges]);
            let of_term = self
                .regression
                .ranges(feature)
                .filter(|_| terms.formula().is_none());
            let all = lists
                .filter_map(|ranges| ranges.get(feature).copied())
                .chain(of_term);
            all.reduce(|a, b| [a[0].min(b[0]), a[1].max(b[1])])
        };
        (0..terms.width()).map(range).collect()
    }

    /// Tells the model that it has just been restored. What it then finds missing was lost to the restart.
    pub fn note_restart(&mut self) {
        for account in self.accounts.values_mut() {
            account.note_restart();
        }
    }

    /// What has become of the samples that `source` meant this model to get.
    pub fn account(&self, source: &str) -> proto::Account {
        let receipt = self.receipts.0.get(source);
        let (samples, expired, unfit) = receipt.map_or((0, 0, 0), |receipt| {
            (receipt.samples, receipt.expired, receipt.unfit)
        });
        let claimed = match self.accounts.get(source) {
            Some(account) => account.report(samples),
            None => Account::default().report(samples),
        };
        proto::Account {
            due: claimed.due + expired + unfit,
            replan: claimed.replan + unfit,
            expired,
            ..claimed
        }
    }

    /// The same for each source that has been heard of.
    pub fn accounts(&self) -> BTreeMap<String, proto::Account> {
        let heard = self.receipts.heard().map(|(source, _)| source);
        let sources = heard.chain(self.accounts.keys());
        sources
            .map(|source| (source.to_string(), self.account(source)))
            .collect()
    }

    /// Samples received from all sources.
    pub fn samples(&self) -> u64 {
        self.receipts.samples()
    }

    /// The rows of all sources that it stands for, whether they came as samples or in summaries.
    #[doc(hidden)]
    pub fn covered(&self) -> u64 {
        let receipts = self.receipts.0.values();
        receipts.fold(0, |sum, receipt| sum.saturating_add(receipt.covered))
    }

    /// Its sums, for checks that do not trust its counts.
    #[doc(hidden)]
    pub fn regression(&self) -> &Regression {
        &self.regression
    }

    /// Whether this, as read from a file, could be the model of a learner with `dimension` features.
    pub fn is_sound(&self, dimension: usize) -> bool {
        self.regression.is_sound(dimension)
            && self.receipts.are_sound()
            && self.accounts.values().all(Account::is_sound)
            && self
                .traits
                .values()
                .all(|(_, traits)| traits.is_sound(dimension))
    }
}

fn widen(ranges: &mut Vec<[f64; 2]>, features: &[f64]) {
    ranges.resize(features.len(), [f64::INFINITY, f64::NEG_INFINITY]);
    for ([low, high], &value) in ranges.iter_mut().zip(features) {
        (*low, *high) = (low.min(value), high.max(value));
    }
}
