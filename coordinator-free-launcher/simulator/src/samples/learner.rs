//! A simulated learner, and the record of which samples it has learnt.

use std::collections::{BTreeMap, BTreeSet};

use dedn_model::{Assumptions, Terms};
use dedn_protocol::{Acknowledgement, Holdings, Model, StreamMessage};

#[derive(Clone, Default)]
pub(crate) struct Learner {
    pub model: Model,
    /// What it had when it was last saved.
    pub on_disk: Holdings,
    pub takes_summaries: bool,
    /// The summaries that it has taken.
    pub summaries: u64,
    /// For each source, the labels of the samples that the model has counted. No two samples of a
    /// stream have the same.
    learnt: BTreeMap<String, BTreeSet<u64>>,
}

impl Learner {
    /// The distinct samples of `source` that the model has counted.
    pub fn learnt_from(&self, source: &str) -> u64 {
        self.learnt.get(source).map_or(0, BTreeSet::len) as u64
    }

    pub fn has_learnt(&self, source: &str, label: u64) -> bool {
        self.learnt
            .get(source)
            .is_some_and(|labels| labels.contains(&label))
    }

    /// Gives the answer that the message asks for. Fails if the model refuses the message, or counts a
    /// sample that it has counted before, or if a sample has another's tag.
    pub fn learn(
        &mut self,
        message: StreamMessage,
        terms: &Terms,
        assumptions: &Assumptions,
        now: f64,
    ) -> Result<Option<Acknowledgement>, String> {
        let message = self.model.new_part(message);
        let outcome = self.model.take(&message, terms, assumptions, now);
        let taken = outcome.map_err(|violation| format!("has refused {violation}"))?;
        self.summaries += u64::from(taken.has_summary);
        let (mut labels, mut tags) = (Vec::new(), Vec::new());
        if let Some(rows) = message.rows() {
            rows.for_each(|row| {
                labels.push(row.label as u64);
                tags.push(row.tag.to_owned());
            });
        }
        if !labels.iter().map(u64::to_string).eq(tags.iter().cloned()) {
            return Err(format!("got {labels:?} with the tags {tags:?}"));
        }
        // The model passes over the samples that it has seen, which are the first in a batch.
        let learnt = self.learnt.entry(message.source().to_string()).or_default();
        learnt.extend(labels.iter().rev().take(taken.learnt));
        let (counted, distinct) = (self.model.account(message.source()).learnt, learnt.len());
        if counted != distinct as u64 {
            return Err(format!(
                "has counted {counted} samples, and {distinct} distinct ones reached it"
            ));
        }
        let summarised = self.takes_summaries.then_some(assumptions);
        Ok(self.model.answer(&message, Some(&self.on_disk), summarised))
    }
}
