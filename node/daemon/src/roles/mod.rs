//! The node's roles as learners and as a source, each with the state that it saves.

mod estimator;
mod journal;
mod learner;
mod model_file;
mod model_id;
mod sampler;
mod saved;
mod training;
mod truth;

use std::collections::BTreeMap;
use std::sync::Arc;

use dedn_input::Feed;
use dedn_input::current::{Loaded, NodeConfig};
use dedn_proto::current::JournalEntry;
use dedn_protocol::current::Setup;
use dedn_protocol::{Columns, Model, Name, Source};

pub(crate) use estimator::{Estimates, Estimator};
pub(crate) use journal::{Journal, Scope};
pub(crate) use learner::Learner;
use model_id::ModelId;
pub(crate) use sampler::Sampler;
use sampler::SamplerContext;
pub use saved::{saved_belief, saved_samples};
use training::Training;

/// By type. Clones share the models and the samplers.
#[derive(Clone, Default)]
pub(crate) struct Roles {
    pub learners: BTreeMap<Name, Learner>,
    pub samplers: BTreeMap<Name, Arc<Sampler>>,
    /// For a live source that has been left something to estimate.
    pub estimator: Option<Arc<Estimator>>,
    /// For a node that saves its state, from the first time that it is a source.
    pub journal: Option<Arc<Journal>>,
}

/// A configuration that is ready to be put in force.
pub(crate) struct Configuration {
    pub config: NodeConfig,
    pub setup: Setup,
    pub roles: Roles,
    /// What each new learner had learnt in an earlier run.
    pub resumed: Vec<(Name, Model)>,
    /// What the journal held, if it has just been opened.
    pub recovered: Vec<JournalEntry>,
    /// Those of [`Roles::estimator`].
    pub estimates: Estimates,
    /// A sentence for each state file that was passed over.
    pub warnings: Vec<String>,
    /// A sentence for each thing that is wrong with the source's file.
    pub doubts: Vec<String>,
}

impl Configuration {
    /// Carries over the `running` roles that stay the same, and opens the saved state of the others.
    /// It reads files, so it is not for the node's thread.
    pub fn open(config: NodeConfig, loaded: Loaded, running: &Roles) -> Self {
        let doubts = config
            .review(&loaded)
            .into_iter()
            .flat_map(|review| review.doubts);
        let mut configuration = Self {
            doubts: doubts
                .map(|doubt| format!("in its file, {doubt}"))
                .collect(),
            config,
            setup: loaded.setup,
            roles: Roles::default(),
            resumed: Vec::new(),
            recovered: Vec::new(),
            estimates: Estimates::default(),
            warnings: Vec::new(),
        };
        configuration.open_learners(running);
        configuration.open_samplers(loaded.feeds, running);
        configuration.open_estimator(running);
        configuration.open_journal(running);
        configuration
    }

    fn open_learners(&mut self, running: &Roles) {
        for config in &self.config.learners {
            let kind = &config.r#type;
            let assumptions = self.setup.learners[kind].clone();
            let learner = match running.learners.get(kind) {
                Some(running) if running.training.id == ModelId::of(&self.config, config) => {
                    running.training.set_keep(saved::keep(&self.config, config));
                    running.assuming(assumptions)
                }
                replaced => {
                    let replaced = replaced.map(|learner| &*learner.training);
                    let training = Training::open(
                        &self.config,
                        config,
                        &assumptions,
                        replaced,
                        &mut self.warnings,
                    );
                    self.resumed.push((kind.clone(), training.model()));
                    let columns = Columns::new(self.config.constants.coefficient_names(), kind);
                    Learner::new(training, assumptions, columns)
                }
            };
            let account = learner.training.account();
            self.setup.accounts.insert(kind.clone(), account);
            self.roles.learners.insert(kind.clone(), learner);
        }
    }

    fn open_journal(&mut self, running: &Roles) {
        self.roles.journal = running.journal.clone();
        if let (None, Some(_), Some(directory)) =
            (&running.journal, &self.config.source, &self.config.state)
        {
            let (journal, entries) = Journal::open(&self.config, directory, &mut self.warnings);
            self.roles.journal = Some(Arc::new(journal));
            self.recovered = entries;
        }
    }

    fn open_samplers(&mut self, feeds: BTreeMap<Name, Feed>, running: &Roles) {
        let Some(Source { factor, streams }) = &mut self.setup.source else {
            return;
        };
        for ((kind, offer), feed) in streams.iter_mut().zip(feeds.into_values()) {
            let context = SamplerContext {
                config: &self.config,
                factor,
                running: running.samplers.get(kind).map(Arc::as_ref),
            };
            let sampler = Sampler::open(kind, offer, feed, &context, &mut self.warnings);
            offer.series = sampler.series();
            self.roles.samplers.insert(kind.clone(), Arc::new(sampler));
        }
    }

    fn open_estimator(&mut self, running: &Roles) {
        let config = self
            .config
            .source
            .as_ref()
            .filter(|source| source.estimates_live());
        let (Some(config), Some(source)) = (config, &mut self.setup.source) else {
            return;
        };
        let estimator = match &running.estimator {
            Some(running) if running.serves(&self.config) => running.clone(),
            _ => Arc::new(Estimator::open(&self.config, &mut self.warnings)),
        };
        self.estimates = estimator.observe(&Vec::from_iter(config.streams.keys().cloned()), &[]);
        self.estimates.complete(config, source);
        self.roles.estimator = Some(estimator);
    }
}
