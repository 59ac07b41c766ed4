//! The task that reads the configuration and writes the state files. It does one at a time, so a
//! reload never meets a half-done save.

use std::path::{Path, PathBuf};

use dedn_input::InputError;
use dedn_input::current::{Loaded, NodeConfig};
use tokio::sync::{mpsc, oneshot};
use tokio::time::Instant;
use tracing::info;

use crate::event::{Event, Mailbox, Reply};
use crate::roles::{Configuration, Roles, Urgency};
use crate::source::{LogReport, StreamViews};
use crate::store::Saved;
use crate::threads::in_background;

/// The subject of the warning about a refused reload.
const RELOAD: &str = "reload";

enum Request {
    Reload(Reply<Result<(), InputError>>),
    Save(Reply<bool>),
}

/// The way to the task. A request that has been made is carried out, even if its maker hangs up.
#[derive(Clone)]
pub(crate) struct Storage(mpsc::Sender<Request>);

impl Storage {
    /// Starts the task, for a node that runs with `config`, which was read from `path`, and `roles`.
    pub fn spawn(mailbox: Mailbox, path: PathBuf, config: NodeConfig, roles: Roles) -> Self {
        let task = Task {
            mailbox,
            path,
            config,
            roles,
        };
        let (sender, requests) = mpsc::channel(1);
        tokio::spawn(task.run(requests));
        Self(sender)
    }

    /// Reads the configuration again. After an error the old one is still in force, whole. Gives
    /// `None` if the daemon ends first.
    pub async fn reload(&self) -> Option<Result<(), InputError>> {
        self.request(Request::Reload).await
    }

    /// Saves whatever has changed. Returns whether all of it is on disk.
    pub async fn save(&self) -> bool {
        self.request(Request::Save).await.unwrap_or(false)
    }

    async fn request<T>(&self, request: fn(Reply<T>) -> Request) -> Option<T> {
        let (reply, answer) = oneshot::channel();
        self.0.send(request(reply)).await.ok()?;
        answer.await.ok()
    }
}

struct Task {
    mailbox: Mailbox,
    path: PathBuf,
    /// The configuration in force, and its roles.
    config: NodeConfig,
    roles: Roles,
}

impl Task {
    async fn run(mut self, mut requests: mpsc::Receiver<Request>) {
        let mut last_save = Instant::now();
        loop {
            let has_roles = !self.roles.learners.is_empty() || !self.roles.samplers.is_empty();
            // A log in memory is pruned at saves too.
            let has_state = (has_roles && self.config.state.is_some()) || self.roles.log.is_some();
            let due = last_save + self.config.timers.save_interval();
            tokio::select! {
                biased;
                request = requests.recv() => match request {
                    Some(request) => self.serve(request).await,
                    None => return,
                },
                () = tokio::time::sleep_until(due), if has_state => {
                    last_save = Instant::now();
                    self.save_changes(Urgency::Routine).await;
                }
            }
        }
    }

    async fn serve(&mut self, request: Request) {
        match request {
            Request::Reload(reply) => {
                let outcome = self.reload().await;
                let refusal = outcome.as_ref().err();
                let text = refusal.map(|error| {
                    format!("the new configuration was refused, and the old one stays: {error}")
                });
                self.mailbox
                    .tell(Event::Warning {
                        subject: RELOAD.into(),
                        text,
                    })
                    .await;
                let _ = reply.send(outcome);
            }
            Request::Save(reply) => {
                let _ = reply.send(self.save_changes(Urgency::Now).await);
            }
        }
    }

    async fn reload(&mut self) -> Result<(), InputError> {
        let (path, old) = (self.path.clone(), self.config.clone());
        let (config, loaded) = in_background(move || read_again(&path, &old)).await?;
        let former = self.roles.clone();
        self.save_changes(Urgency::Now).await;
        self.install(config, loaded).await;
        // A learner that has just been removed may have learnt since that save.
        self.save(former, StreamViews::new(), Urgency::Now).await;
        info!("configuration reloaded");
        Ok(())
    }

    /// Opens the state of new roles, and has the owner switch over.
    async fn install(&mut self, config: NodeConfig, loaded: Loaded) {
        let running = self.roles.clone();
        let configuration =
            in_background(move || Configuration::open(config, loaded, &running)).await;
        self.config = configuration.config.clone();
        self.roles = configuration.roles.clone();
        self.mailbox
            .ask(|reply| Event::Reload(Box::new(configuration), reply))
            .await;
    }

    /// Returns whether all is on disk.
    async fn save_changes(&self, urgency: Urgency) -> bool {
        let streams = self.mailbox.ask(Event::Streams).await;
        self.save(self.roles.clone(), streams, urgency).await
    }

    /// Saves what has changed of the models of `roles`, and of those of its streams that are in `streams`.
    async fn save(&self, roles: Roles, streams: StreamViews, urgency: Urgency) -> bool {
        let (files, report) = in_background(move || write(&roles, streams, urgency)).await;
        let mut all_saved = report
            .as_ref()
            .is_none_or(|report| report.failure.is_none());
        if let Some(report) = report {
            self.mailbox.tell(Event::Logged(report.into())).await;
        }
        for Saved { path, outcome } in files {
            all_saved &= outcome.is_ok();
            let subject = path.display().to_string();
            let text = outcome.err().map(|error| {
                format!("cannot save {subject}: {error}. The daemon goes on, and will try again")
            });
            self.mailbox.tell(Event::Warning { subject, text }).await;
        }
        all_saved
    }
}

fn write(roles: &Roles, streams: StreamViews, urgency: Urgency) -> (Vec<Saved>, Option<LogReport>) {
    let learners = roles.learners.values();
    let mut files = Vec::from_iter(learners.filter_map(|learner| learner.training.save(urgency)));
    let report = roles.log.as_ref().map(|log| {
        let mut log = log.blocking_lock();
        log.save(&streams);
        log.report()
    });
    for (kind, stream) in streams {
        let sampler = roles.samplers.get(&kind);
        files.extend(sampler.and_then(|sampler| sampler.save(stream.position, stream.progress)));
    }
    (files, report)
}

/// Reads the configuration at `path` and its data, unless it changes what only a restart can.
fn read_again(path: &Path, old: &NodeConfig) -> Result<(NodeConfig, Loaded), InputError> {
    let new = NodeConfig::read(path)?;
    let fixed = [
        ("name", new.name == old.name),
        ("listen", new.listen == old.listen),
        ("metrics", new.metrics == old.metrics),
        ("insecure", new.insecure == old.insecure),
        ("state", new.state == old.state),
        ("tls", new.tls == old.tls),
        (
            "constants",
            new.constants.effective() == old.constants.effective(),
        ),
    ];
    if let Some((key, _)) = fixed.iter().find(|(_, same)| !same) {
        let cause = format!("`{key}` cannot change while the daemon runs; restart it");
        return Err(InputError::new(path, cause));
    }
    let loaded = new.load()?;
    Ok((new, loaded))
}
