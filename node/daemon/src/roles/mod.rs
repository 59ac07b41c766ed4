//! The node's roles as learners and as a source, each with the state that it saves.

mod model;
mod sampler;

use std::collections::BTreeMap;
use std::sync::Arc;

use dedn_input::{LearnerConfig, Loaded, NodeConfig};
use dedn_protocol::{Name, Setup, Source, Trainer};

pub(crate) use model::Learner;
use model::Model;
pub(crate) use sampler::Sampler;
use sampler::SamplerContext;

/// By type. Clones share the models and the samplers.
#[derive(Clone, Default)]
pub(crate) struct Roles {
    pub learners: BTreeMap<Name, Learner>,
    pub samplers: BTreeMap<Name, Arc<Sampler>>,
}

/// A configuration that is ready to be put in force.
pub(crate) struct Configuration {
    pub config: NodeConfig,
    pub setup: Setup,
    pub roles: Roles,
    /// What each new learner had learnt in an earlier run.
    pub resumed: Vec<(Name, Trainer)>,
    /// A sentence for each state file that was passed over.
    pub warnings: Vec<String>,
}

impl Configuration {
    /// Carries over the `running` roles that stay the same, and opens the saved state of the others.
    /// It reads files, so it is not for the node's thread.
    pub fn open(config: NodeConfig, loaded: Loaded, running: &Roles) -> Self {
        let Loaded {
            mut setup, feeds, ..
        } = loaded;
        let (mut roles, mut resumed, mut warnings) = (Roles::default(), Vec::new(), Vec::new());
        for learner in &config.learners {
            let (kind, identity) = (&learner.r#type, identity(&config, learner));
            let model = match running.learners.get(kind) {
                Some(running) if running.model.identity == identity => running.model.clone(),
                _ => {
                    let (dimension, directory) =
                        (setup.constants.dimension, config.state.as_deref());
                    let model =
                        Model::open(kind.clone(), identity, dimension, directory, &mut warnings);
                    resumed.push((kind.clone(), model.trainer()));
                    Arc::new(model)
                }
            };
            let prior = setup.learners[kind].clone();
            roles
                .learners
                .insert(kind.clone(), Learner { model, prior });
        }
        if let Some(Source { factor, streams }) = &mut setup.source {
            for ((kind, offer), feed) in streams.iter_mut().zip(feeds.into_values()) {
                let context = SamplerContext {
                    config: &config,
                    factor,
                    running: running.samplers.get(kind).map(Arc::as_ref),
                };
                let sampler = Sampler::open(kind, offer, feed, &context, &mut warnings);
                offer.series = sampler.series();
                roles.samplers.insert(kind.clone(), Arc::new(sampler));
            }
        }
        Self {
            config,
            setup,
            roles,
            resumed,
            warnings,
        }
    }
}

/// What saved state must be of, to be resumed by this learner. Under another seed a recorded file is
/// replayed in another order, and its rows would count again.
fn identity(config: &NodeConfig, learner: &LearnerConfig) -> String {
    let constants = &config.constants;
    let features = if constants.features.is_empty() {
        format!("{} features", constants.dimension())
    } else {
        let intercept = if constants.intercept {
            " and an intercept"
        } else {
            ""
        };
        format!("[{}]{intercept}", constants.features.join(", "))
    };
    let model = learner.model.as_deref().unwrap_or_default();
    format!(
        "{} at {}, on {features}, seed {}, model '{model}'",
        learner.r#type, config.name, constants.seed
    )
}
