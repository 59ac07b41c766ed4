//! Methods of release 4a51fe1 that take protobuf batches, or rows whose terms have been worked out.

use dedn_model::{Assumptions, Terms};
use dedn_proto::current::Batch;

use crate::batch::codec::{self, Encoded};
use crate::batch::{Row, StreamMessage};
use crate::flow::Order;
use crate::learning::Model;
use crate::node::Node;
use crate::violation::Violation;

impl Node {
    /// The next batch for a learner here. The learners take turns. It may be a statement, with no samples.
    pub fn next_delivery(&mut self) -> Option<Batch> {
        std::iter::from_fn(|| self.next_for_learner()).find_map(as_batch)
    }
}

impl Order {
    /// Gives each sample its contents: `sample` gets its sequence number, fills in its features with
    /// the intercept, and returns its label. The same number must always give the same sample.
    pub fn fill(&mut self, mut sample: impl FnMut(u64, &mut [f64]) -> f64) {
        let terms = self.terms.clone();
        let mut values = vec![0.0; terms.dimension()];
        let tags = self.rows.take().map(|rows| rows.encode().1);
        self.fill_rows(|sequence, rows| {
            let label = sample(sequence, &mut values);
            rows.push(Row {
                features: terms.features_of(&values),
                label,
                tag: "",
            });
        });
        if let (Some(rows), Some(tags)) = (&mut self.rows, tags) {
            rows.set_tags(tags);
        }
    }

    /// Gives each sample the tag for its sequence number, which must have at most
    /// [`MAX_TAG_BYTES`](crate::MAX_TAG_BYTES).
    pub fn tag<'a>(&mut self, tag: impl Fn(u64) -> &'a str) {
        if self.rows.is_none() {
            // The tags may come before the numbers.
            self.fill(|_, _| f64::NAN);
        }
        let tags = self.sequences.iter().map(|&sequence| tag(sequence));
        if let Some(rows) = &mut self.rows
            && tags.clone().any(|tag| !tag.is_empty())
        {
            rows.set_tags(tags.map(String::from).collect());
        }
    }
}

impl Model {
    /// Learns the samples of `batch` that are new, which are its last ones, and returns how many they
    /// were. It counts the others, and any that its claim tells of, as lost. After an error nothing has
    /// changed. `now` is in seconds, on a clock that outlasts a restart.
    pub fn learn(
        &mut self,
        batch: &Batch,
        assumptions: &Assumptions,
        now: f64,
    ) -> Result<usize, Violation> {
        let terms = Terms::unnamed(assumptions.dimension());
        let message = codec::decode(Encoded::Batch(of_any_type(batch.clone())), &terms)?;
        Ok(self.take(&message, &terms, assumptions, now)?.learnt)
    }

    /// What is left of a checked batch whose samples are not for this model: the word that they are lost,
    /// if an account is kept of them.
    pub fn write_off(batch: Batch) -> Option<Batch> {
        let numbers = (batch.rows.len() / size_of::<f64>()).checked_div(batch.sequences.len());
        let terms = Terms::unnamed(numbers.unwrap_or(1).saturating_sub(1));
        let message = codec::decode(Encoded::Batch(batch), &terms).ok()?;
        as_batch(message.without_samples()?)
    }
}

/// A node gets no parcels unless its driver has said that it takes them.
fn as_batch(message: StreamMessage) -> Option<Batch> {
    match codec::encode(message) {
        Encoded::Batch(batch) => Some(batch),
        Encoded::Parcel(_) => None,
    }
}

/// A model never looked at a batch's type, so its callers may have left that out.
pub(super) fn of_any_type(batch: Batch) -> Batch {
    Batch {
        r#type: "any".into(),
        ..batch
    }
}
