//! What tells one model from another.

use dedn_input::current::{LearnerConfig, NodeConfig};
use dedn_model::Terms;
use dedn_protocol::Name;

/// A learner resumes saved state, or goes on across a reload, only under an equal id.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct ModelId {
    pub node: Name,
    pub kind: Name,
    pub terms: Terms,
    /// Under another seed a recorded file is replayed in another order, and its rows would count again.
    pub seed: u64,
    /// The `model` key, which users change in order to begin anew.
    pub label: String,
}

impl ModelId {
    pub fn of(config: &NodeConfig, learner: &LearnerConfig) -> Self {
        Self {
            node: config.name.clone(),
            kind: learner.r#type.clone(),
            terms: config.constants.terms(),
            seed: config.constants.seed,
            label: learner.model.clone().unwrap_or_default(),
        }
    }

    /// The same learner's model under another label.
    pub fn labelled(&self, label: &str) -> Self {
        Self {
            label: label.into(),
            ..self.clone()
        }
    }
}
