//! The node's roles as learners and as a source, each with the state that it saves.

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
use dedn_model::Traits;
use dedn_proto::current::Progress;
use dedn_protocol::current::Setup;
use dedn_protocol::{Capabilities, Columns, Model, Name, Source};

use crate::source::{self, LogReport, SharedLog, SourceLog};
pub(crate) use learner::Learner;
use model_id::ModelId;
pub(crate) use sampler::Sampler;
use sampler::SamplerContext;
pub use saved::{saved_belief, saved_samples};
use training::Training;
pub(crate) use training::Urgency;

/// By type. Clones share the models and the samplers.
#[derive(Clone, Default)]
pub(crate) struct Roles {
    pub learners: BTreeMap<Name, Learner>,
    pub samplers: BTreeMap<Name, Arc<Sampler>>,
    /// From the first time that the node is a live source.
    pub log: Option<SharedLog>,
}

/// A configuration that is ready to be put in force.
pub(crate) struct Configuration {
    pub config: NodeConfig,
    pub setup: Setup,
    pub roles: Roles,
    /// What each new learner had learnt in an earlier run.
    pub resumed: Vec<(Name, Model)>,
    /// How far each stream had come in an earlier run.
    pub progress: BTreeMap<Name, Progress>,
    /// That of [`Roles::log`].
    pub report: Option<LogReport>,
    /// A sentence for each state file that was passed over.
    pub warnings: Vec<String>,
    /// A sentence for each thing that is wrong with the source's file.
    pub doubts: Vec<String>,
    /// Those of each stream that replays that file.
    pub traits: BTreeMap<Name, Traits>,
    /// The neighbours whose links start with an empty budget.
    pub spent_budgets: Vec<Name>,
}

impl Configuration {
    /// Carries over the `running` roles that stay the same, and opens the saved state of the others.
    /// It reads files, so it is not for the node's thread.
    pub fn open(config: NodeConfig, loaded: Loaded, running: &Roles) -> Self {
        let reviews = config.review(&loaded);
        let doubts = reviews.iter().flat_map(|review| &review.doubts);
        let replayed = reviews
            .iter()
            .filter(|review| matches!(loaded.feeds[&review.kind], Feed::Recorded(_)));
        let mut configuration = Self {
            doubts: doubts
                .map(|doubt| format!("in its file, {doubt}"))
                .collect(),
            traits: replayed
                .map(|review| (review.kind.clone(), review.traits.clone()))
                .collect(),
            config,
            setup: loaded.setup,
            roles: Roles::default(),
            resumed: Vec::new(),
            progress: BTreeMap::new(),
            report: None,
            warnings: Vec::new(),
            spent_budgets: Vec::new(),
        };
        configuration.setup.capabilities = Capabilities::ALL;
        configuration.open_learners(running);
        configuration.open_log(running);
        configuration.open_samplers(loaded.feeds, running);
        configuration
    }

    fn open_learners(&mut self, running: &Roles) {
        for config in &self.config.learners {
            let kind = &config.r#type;
            let assumptions = self.setup.learners[kind].clone();
            let mut learner = match running.learners.get(kind) {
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
                    let columns = Columns::of(&training.id.terms, kind);
                    Learner::new(training, assumptions, columns)
                }
            };
            learner.summaries = config.summaries;
            let account = learner.training.account();
            self.setup.accounts.insert(kind.clone(), account);
            self.roles.learners.insert(kind.clone(), learner);
        }
    }

    fn open_log(&mut self, running: &Roles) {
        let live = self.config.source.as_ref().filter(|source| source.live);
        let open = || SharedLog::new(SourceLog::open(&self.config, &mut self.warnings).into());
        self.roles.log = running.log.clone().or_else(|| live.is_some().then(open));
        let Some(shared) = &self.roles.log else {
            return;
        };
        let mut log = shared.blocking_lock();
        log.configure(&self.config);
        let report = log.report();
        if let (Some(config), Some(source)) = (live, &mut self.setup.source) {
            report.estimates.complete(config, source);
        }
        for (kind, stream) in &report.streams {
            let sampler = Sampler::live(shared.clone(), stream.series, log.progress(stream.series));
            self.roles.samplers.insert(kind.clone(), Arc::new(sampler));
        }
        self.report = Some(report);
    }

    fn open_samplers(&mut self, feeds: BTreeMap<Name, Feed>, running: &Roles) {
        let Some(Source { factor, streams }) = &mut self.setup.source else {
            return;
        };
        let mut in_journal = None;
        for ((kind, offer), feed) in streams.iter_mut().zip(feeds.into_values()) {
            let context = SamplerContext {
                config: &self.config,
                factor,
                running: running.samplers.get(kind).map(Arc::as_ref),
            };
            if !self.roles.samplers.contains_key(kind)
                && let Some(sampler) =
                    Sampler::open(kind, offer, feed, &context, &mut self.warnings)
            {
                self.roles.samplers.insert(kind.clone(), Arc::new(sampler));
            }
            let Some(sampler) = self.roles.samplers.get(kind) else {
                continue;
            };
            offer.series = sampler.series();
            let progress = sampler.saved_progress().or_else(|| {
                let read = || source::progress_in_journal(&self.config, &mut self.warnings);
                in_journal.get_or_insert_with(read).remove(kind.as_str())
            });
            self.progress
                .insert(kind.clone(), progress.unwrap_or_default());
        }
    }
}
