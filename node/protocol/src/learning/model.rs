//! What a learner has learnt, and from which samples.

use std::collections::BTreeMap;

use dedn_model::{Assumptions, Regression, Terms};
use dedn_proto::current as proto;
use serde::{Deserialize, Serialize};

use super::stored;
use crate::accounts::Account;
use crate::batch::{Batch, StreamMessage};
use crate::ledger::Ledger;
use crate::limits::MAX_COUNTER;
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
}

/// What has come from each source.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Receipts(pub(super) BTreeMap<Name, Receipt>);

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Receipt {
    pub(super) samples: u64,
    pub(super) ledger: Ledger,
}

impl Model {
    /// Learns the samples of `message` that are new, which are its last ones, and returns how many they
    /// were. It counts the others, and any that its claim tells of, as lost. After an error nothing has
    /// changed. `now` is in seconds, on a clock that outlasts a restart.
    #[doc(hidden)]
    pub fn take(
        &mut self,
        message: &StreamMessage,
        terms: &Terms,
        assumptions: &Assumptions,
        now: f64,
    ) -> Result<usize, Violation> {
        let (source, claims, samples) = (message.source(), message.claims(), message.samples());
        let learn = |model: &mut Self| match message {
            StreamMessage::Batch(batch) => model.learn_new(batch, terms, assumptions, now),
            StreamMessage::Statement(_) => 0,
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

    fn learn_new(
        &mut self,
        batch: &Batch,
        terms: &Terms,
        assumptions: &Assumptions,
        now: f64,
    ) -> usize {
        let new = self.receipts.enter(batch);
        let (mut values, mut labels, mut buffer) = (Vec::new(), Vec::new(), Vec::new());
        for place in new {
            let row = batch.rows.get(place, &mut buffer);
            terms.expand(row.features, &mut values);
            labels.push(row.label);
        }
        if !labels.is_empty() {
            let samples = values.chunks_exact(terms.dimension());
            self.regression.learn(
                assumptions,
                &batch.address.stream.source,
                batch.provenance.noise_variance,
                samples.zip(labels.iter().copied()),
                now,
            );
        }
        labels.len()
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
        let samples = receipt.map_or(0, |receipt| receipt.samples);
        match self.accounts.get(source) {
            Some(account) => account.report(samples),
            None => Account::default().report(samples),
        }
    }

    /// The same for each source that has been heard of.
    pub fn accounts(&self) -> BTreeMap<String, proto::Account> {
        let sources = self.receipts.0.keys().chain(self.accounts.keys());
        sources
            .map(|source| (source.to_string(), self.account(source)))
            .collect()
    }

    /// Samples received from all sources.
    pub fn samples(&self) -> u64 {
        self.receipts.samples()
    }

    /// Whether this, as read from a file, could be the model of a learner with `dimension` features.
    pub fn is_sound(&self, dimension: usize) -> bool {
        self.regression.is_sound(dimension)
            && self.receipts.are_sound()
            && self.accounts.values().all(Account::is_sound)
    }
}

impl Receipts {
    pub fn insert(&mut self, source: Name, samples: u64, ledger: Ledger) {
        self.0.insert(source, Receipt { samples, ledger });
    }

    /// Notes a batch, and returns the places of its new samples.
    pub fn enter(&mut self, batch: &Batch) -> std::ops::Range<usize> {
        let source = batch.address.stream.source.clone();
        let receipt = self.0.entry(source).or_default();
        let new = receipt.ledger.enter(batch)..batch.sequences.len();
        receipt.samples += new.len() as u64;
        new
    }

    /// Each source, with its count of samples and its ledger.
    pub fn iter(&self) -> impl Iterator<Item = (&Name, u64, &Ledger)> {
        self.0
            .iter()
            .map(|(source, receipt)| (source, receipt.samples, &receipt.ledger))
    }

    pub fn counts(&self) -> BTreeMap<String, u64> {
        self.iter()
            .map(|(source, samples, _)| (source.to_string(), samples))
            .collect()
    }

    pub fn samples(&self) -> u64 {
        self.iter()
            .map(|(_, samples, _)| samples)
            .fold(0, u64::saturating_add)
    }

    pub fn are_sound(&self) -> bool {
        self.iter().all(|(_, samples, ledger)| {
            samples < MAX_COUNTER && ledger.positions().all(|(_, next)| next < MAX_COUNTER)
        })
    }
}
