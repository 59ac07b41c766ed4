//! Keeping out of a model the samples that another true model has labelled.
//!
//! After an edit of the truth, samples of the old one are still on their way. The launcher ends a model's
//! label with the fingerprint of its truth, and each batch of drawn samples carries one too. But a user
//! may choose any label, so a label is taken to name a truth only when a batch shows that it does.

use dedn_input::label_names_truth;

/// The labels that are remembered: more than the edits that samples can be in flight for.
const FORMER_LABELS: usize = 64;

pub(crate) struct TruthFilter {
    label: String,
    /// Those of the learner's other models, the latest last.
    former_labels: Vec<String>,
    /// A batch has had the truth that `label` names.
    is_confirmed: bool,
}

impl TruthFilter {
    pub fn new(label: &str, mut former_labels: Vec<String>) -> Self {
        former_labels.drain(..former_labels.len().saturating_sub(FORMER_LABELS));
        Self {
            label: label.into(),
            former_labels,
            is_confirmed: false,
        }
    }

    /// The labels that the learner's next model is to know of.
    pub fn labels(&self) -> Vec<String> {
        [&self.former_labels[..], std::slice::from_ref(&self.label)].concat()
    }

    /// Whether the model may learn samples that were labelled by `truth`.
    pub fn admits(&mut self, truth: u64) -> bool {
        if label_names_truth(&self.label, truth) {
            self.is_confirmed = true;
            return true;
        }
        let mut former = self.former_labels.iter();
        !self.is_confirmed && !former.any(|label| label_names_truth(label, truth))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_label_that_only_looks_like_a_fingerprint_keeps_nothing_out() {
        let mut filter = TruthFilter::new("0123456789abcdef", vec!["00000000000000aa".into()]);
        assert!(filter.admits(7) && filter.admits(8));
    }

    #[test]
    fn other_truths_are_kept_out_once_a_batch_shows_what_a_label_names() {
        let mut filter =
            TruthFilter::new("trial/0000000000000002", vec!["0000000000000001".into()]);
        assert_eq!(
            [1, 3, 2, 3].map(|truth| filter.admits(truth)),
            [false, true, true, false]
        );
    }
}
