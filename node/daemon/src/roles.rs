//! Putting a configuration in force, at start and on reload, and saving the state of its roles.

use std::collections::BTreeMap;
use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use dedn_input::{InputError, LearnerConfig, Loaded, NodeConfig};
use dedn_protocol::{Name, Source, Trainer};
use tracing::info;

use crate::hub::{Hub, aside};
use crate::learning::Model;
use crate::sampling::{Origins, Sampler};
use crate::session;
use crate::store::Slot;

/// The subject of the warning about a refused reload.
const RELOAD: &str = "reload";

/// Reloads and saves, which take turns.
pub(crate) struct Keeper {
    pub hub: Arc<Hub>,
    path: PathBuf,
    turn: tokio::sync::Mutex<()>,
}

/// What saved state must be of, to be resumed by this learner. Under another seed a recorded file is
/// replayed in another order, and its rows would count again.
fn identity(config: &NodeConfig, learner: &LearnerConfig) -> String {
    let (constants, model) = (
        &config.constants,
        learner.model.as_deref().unwrap_or_default(),
    );
    let features = match constants.features.is_empty() {
        true => format!("{} features", constants.dimension()),
        false => {
            format!(
                "[{}]{}",
                constants.features.join(", "),
                if constants.intercept {
                    " and an intercept"
                } else {
                    ""
                }
            )
        }
    };
    format!(
        "{} at {}, on {features}, seed {}, model '{model}'",
        learner.r#type, config.name, constants.seed
    )
}

impl Keeper {
    pub fn new(hub: Arc<Hub>, path: PathBuf) -> Arc<Self> {
        Arc::new(Self {
            hub,
            path,
            turn: tokio::sync::Mutex::default(),
        })
    }

    /// Reads the file again. After an error the old configuration is still in force, whole.
    pub async fn reload(&self) -> Result<(), InputError> {
        let _turn = self.turn.lock().await;
        let (path, old) = (self.path.clone(), self.hub.core().config.clone());
        let read = aside(move || {
            let new = NodeConfig::read(&path)?;
            let fixed = [
                ("name", new.name == old.name),
                ("listen", new.listen == old.listen),
                ("metrics", new.metrics == old.metrics),
                ("insecure", new.insecure == old.insecure),
                ("state", new.state == old.state),
                ("tls", new.tls == old.tls),
                ("constants", new.constants == old.constants),
            ];
            match fixed.iter().find(|(_, same)| !same) {
                Some((key, _)) => Err(InputError::new(
                    path,
                    format!("`{key}` cannot change while the daemon runs; restart it"),
                )),
                None => Ok((new.load()?, new)),
            }
        });
        let (loaded, config) = read.await.inspect_err(|error| {
            self.hub.core().warn(
                RELOAD.into(),
                format!("the new configuration was refused, and the old one stays: {error}"),
            );
        })?;
        let models: Vec<_> = self.hub.core().models.values().cloned().collect();
        self.save_changes().await;
        self.install(config, loaded).await;
        // A learner that has just been removed may have learnt since that save.
        self.save(models, Vec::new()).await;
        self.hub.core().warnings.remove(RELOAD);
        info!("configuration reloaded");
        Ok(())
    }

    /// Opens the state of new roles, then switches the node over in one step.
    pub async fn install(&self, config: NodeConfig, loaded: Loaded) {
        let (
            hub,
            Loaded {
                mut setup, feeds, ..
            },
        ) = (&self.hub, loaded);
        let mut running = hub.core().models.clone();
        let sampling = hub.core().samplers.clone();
        let opened = aside(move || {
            let (directory, mut warnings) = (config.state.as_deref(), Vec::new());
            let mut recalled: Vec<(Name, Trainer)> = Vec::new();
            let mut models = BTreeMap::new();
            for learner in &config.learners {
                let (kind, identity) = (&learner.r#type, identity(&config, learner));
                let model = running
                    .remove(kind)
                    .filter(|model| model.identity == identity)
                    .unwrap_or_else(|| {
                        let (model, trainer, trouble) = Model::open(
                            kind.clone(),
                            identity,
                            setup.constants.dimension,
                            directory,
                        );
                        recalled.push((kind.clone(), trainer));
                        warnings.extend(trouble);
                        Arc::new(model)
                    });
                models.insert(kind.clone(), model);
            }
            let mut samplers = BTreeMap::new();
            if let Some(Source { factor, streams }) = &mut setup.source {
                for ((kind, offer), feed) in streams.iter_mut().zip(feeds.into_values()) {
                    let origins = Origins {
                        config: &config,
                        factor,
                        running: sampling.get(kind).map(Arc::as_ref),
                    };
                    let (sampler, trouble) = Sampler::open(kind, offer, feed, &origins);
                    warnings.extend(trouble);
                    samplers.insert(kind.clone(), Arc::new(sampler));
                }
            }
            (config, setup, models, samplers, recalled, warnings)
        });
        let (config, setup, models, samplers, recalled, warnings) = opened.await;
        hub.with(|core, now| {
            core.node.reconfigure(setup, now);
            recalled
                .iter()
                .for_each(|(kind, trainer)| core.node.recall(kind, trainer));
            samplers.iter().for_each(|(kind, sampler)| {
                core.node
                    .supply(kind, sampler.supply(config.stream_seconds), now)
            });
            warnings
                .into_iter()
                .for_each(|warning| core.warn(warning.clone(), warning));
            for neighbour in &config.neighbours {
                let Some(port) = core.node.port(&neighbour.name) else {
                    continue;
                };
                let lane = core.lane(port);
                lane.address.send_if_modified(|old| {
                    std::mem::replace(old, neighbour.address.clone()) != *old
                });
                if hub.name < neighbour.name && !std::mem::replace(&mut lane.dialling, true) {
                    tokio::spawn(session::keep_calling(
                        hub.clone(),
                        port,
                        neighbour.name.clone(),
                    ));
                }
            }
            (core.config, core.models, core.samplers) = (config, models, samplers);
        });
        hub.phase.send_modify(|_| {});
    }

    /// Saves at the configured interval, for ever.
    pub async fn keep_saving(self: Arc<Self>) {
        let (mut changes, mut last) = (self.hub.phase.subscribe(), self.hub.now());
        loop {
            let due = {
                let core = self.hub.core();
                let has_state = core.config.state.is_some()
                    && !(core.models.is_empty() && core.samplers.is_empty());
                if has_state {
                    last + core.config.timers.save_interval()
                } else {
                    Duration::MAX
                }
            };
            if self.hub.now() < due {
                let _ = tokio::time::timeout_at(self.hub.instant(due), changes.changed()).await;
            } else {
                last = self.hub.now();
                self.save_now().await;
            }
        }
    }

    /// Saves whatever has changed. Returns whether all of it is on disk.
    pub async fn save_now(&self) -> bool {
        let _turn = self.turn.lock().await;
        self.save_changes().await
    }

    async fn save_changes(&self) -> bool {
        let (models, positions) = {
            let core = self.hub.core();
            let positions = core
                .samplers
                .iter()
                .filter_map(|(kind, sampler)| Some((sampler.clone(), core.node.position(kind)?)));
            (core.models.values().cloned().collect(), positions.collect())
        };
        self.save(models, positions).await
    }

    async fn save(
        &self,
        mut models: Vec<Arc<Model>>,
        mut positions: Vec<(Arc<Sampler>, u64)>,
    ) -> bool {
        models.retain(|model| model.has_unsaved());
        positions.retain(|(sampler, next)| sampler.slot.is_some() && sampler.saved() != *next);
        if models.is_empty() && positions.is_empty() {
            return true;
        }
        let outcomes: Vec<(Option<Slot>, io::Result<()>)> = aside(move || {
            let models = models
                .iter()
                .map(|model| (model.slot.clone(), model.save()));
            models
                .chain(
                    positions
                        .iter()
                        .map(|(sampler, next)| (sampler.slot.clone(), sampler.save(*next))),
                )
                .collect()
        })
        .await;
        let mut core = self.hub.core();
        for (slot, outcome) in &outcomes {
            let path = slot
                .as_ref()
                .map(|slot| slot.path().display().to_string())
                .unwrap_or_default();
            match outcome {
                Ok(()) => drop(core.warnings.remove(&path)),
                Err(error) => core.warn(
                    path.clone(),
                    format!("cannot save {path}: {error}. The daemon goes on, and will try again"),
                ),
            }
        }
        outcomes.iter().all(|(_, outcome)| outcome.is_ok())
    }
}
