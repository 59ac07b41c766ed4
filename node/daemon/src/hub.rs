//! The node, shared by the tasks around it. Each of them tells it things through [`Hub::with`],
//! which then carries out whatever the node asks for.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::Waker;
use std::time::Duration;

use dedn_input::NodeConfig;
use dedn_proto::Phase;
use dedn_protocol::{Greeting, Name, Node, Output, Port};
use tokio::sync::{Notify, oneshot, watch};
use tokio::time::Instant;
use tracing::{debug, info, warn};

use crate::carry;
use crate::learning::Model;
use crate::sampling::Sampler;
use crate::tls::Credentials;

pub(crate) struct Hub {
    core: Mutex<Core>,
    started: Instant,
    pub name: Name,
    pub greeting: Greeting,
    pub credentials: Option<Credentials>,
    /// Changes with the phase, and whenever the configuration does.
    pub phase: watch::Sender<Phase>,
    /// The node's deadline has moved closer.
    timer: Notify,
    /// Samples wait for a learner here.
    pub deliveries: Notify,
}

pub(crate) struct Core {
    pub node: Node,
    pub config: NodeConfig,
    pub models: BTreeMap<Name, Arc<Model>>,
    pub samplers: BTreeMap<Name, Arc<Sampler>>,
    /// By subject, so that trouble that has passed can be taken back.
    pub warnings: BTreeMap<String, String>,
    /// No more samples are made or taken in.
    pub stopping: bool,
    lanes: Vec<Lane>,
    timer_at: Duration,
    phase: Phase,
}

/// The daemon's side of one neighbour.
#[derive(Default)]
pub(crate) struct Lane {
    pub address: watch::Sender<String>,
    /// Counts the sessions, so that the tasks of an old one can tell that it is.
    pub session: u64,
    /// Set during a session. Dropping it ends the session's tasks.
    pub alive: Option<watch::Sender<()>>,
    /// The same for the connection that brings the neighbour's samples.
    pub intake: Option<oneshot::Sender<()>>,
    /// The connections that wait for the node to have frames, and samples.
    pub frames: Option<Waker>,
    pub shipments: Option<Waker>,
    /// A task dials this neighbour, and one carries samples to it in this session.
    pub dialling: bool,
    pub carrying: bool,
    pub error: String,
}

impl Core {
    pub fn lane(&mut self, port: Port) -> &mut Lane {
        if self.lanes.len() <= port.index() {
            self.lanes.resize_with(port.index() + 1, Lane::default);
        }
        &mut self.lanes[port.index()]
    }

    pub fn is_current(&mut self, port: Port, session: u64) -> bool {
        let lane = self.lane(port);
        lane.session == session && lane.alive.is_some()
    }

    /// Ends the tasks of a neighbour's session. The node is told separately.
    pub fn end_session(&mut self, port: Port, reason: &str) {
        let lane = self.lane(port);
        if lane.alive.take().is_some() {
            (lane.error, lane.carrying) = (reason.into(), false);
            lane.frames
                .take()
                .into_iter()
                .chain(lane.shipments.take())
                .for_each(Waker::wake);
            warn!(neighbour = %self.node.neighbour(port), reason, "link down");
        }
    }

    /// Notes why a link is not up, and logs it unless that was the reason last time too.
    pub fn note_error(&mut self, port: Port, error: String) {
        if self.lane(port).error != error {
            warn!(neighbour = %self.node.neighbour(port), error, "no session");
            self.lane(port).error = error;
        }
    }

    /// Logs trouble, and keeps it for the status.
    pub fn warn(&mut self, subject: String, text: String) {
        if self.warnings.get(&subject) != Some(&text) {
            warn!("{text}");
            self.warnings.insert(subject, text);
        }
    }
}

/// A panic aborts the daemon, so a poisoned lock is never seen.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Runs `work` away from the node's thread.
pub(crate) async fn aside<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    match tokio::task::spawn_blocking(work).await {
        Ok(result) => result,
        // The runtime is shutting down, and is about to drop this task too.
        Err(_) => std::future::pending().await,
    }
}

impl Hub {
    pub fn new(
        node: Node,
        config: NodeConfig,
        greeting: Greeting,
        credentials: Option<Credentials>,
    ) -> Arc<Self> {
        let name = config.name.clone();
        let core = Core {
            node,
            config,
            models: BTreeMap::new(),
            samplers: BTreeMap::new(),
            warnings: BTreeMap::new(),
            stopping: false,
            lanes: Vec::new(),
            timer_at: Duration::ZERO,
            phase: Phase::Waiting,
        };
        Arc::new(Self {
            core: Mutex::new(core),
            started: Instant::now(),
            name,
            greeting,
            credentials,
            phase: watch::Sender::new(Phase::Waiting),
            timer: Notify::new(),
            deliveries: Notify::new(),
        })
    }

    pub fn now(&self) -> Duration {
        self.started.elapsed()
    }

    /// When to wake for `time`. A starved stream's next sample may be further off than a clock can say.
    pub fn instant(&self, time: Duration) -> Instant {
        self.started + time.min(self.now() + Duration::from_secs(3600))
    }

    /// The core, for looking at the node or taking from it.
    pub fn core(&self) -> MutexGuard<'_, Core> {
        lock(&self.core)
    }

    /// Tells the node something, then does what it asks.
    pub fn with<R>(self: &Arc<Self>, tell: impl FnOnce(&mut Core, Duration) -> R) -> R {
        let (mut core, now) = (self.core(), self.now());
        let result = tell(&mut core, now);
        while let Some(output) = core.node.poll(now) {
            self.obey(&mut core, output);
        }
        if core.node.deadline() < core.timer_at {
            core.timer_at = Duration::ZERO;
            self.timer.notify_one();
        }
        let phase = core.node.phase();
        if std::mem::replace(&mut core.phase, phase) != phase {
            log_phase(&core.node, now);
            self.phase.send_replace(phase);
        }
        result
    }

    fn obey(self: &Arc<Self>, core: &mut Core, output: Output) {
        match output {
            Output::Transmit(port) => core
                .lane(port)
                .frames
                .take()
                .into_iter()
                .for_each(Waker::wake),
            Output::Ship(port) => carry::wake(self, core, port),
            Output::Deliver => self.deliveries.notify_one(),
            Output::Close(port) => {
                let configured = core.node.port(core.node.neighbour(port)).is_some();
                core.end_session(
                    port,
                    if configured {
                        "it has been silent for too long"
                    } else {
                        "it is no longer configured"
                    },
                );
                core.lane(port).intake = None;
            }
            Output::Job(job) => {
                let hub = self.clone();
                tokio::spawn(async move {
                    let result = aside(move || job.run()).await;
                    hub.with(|core, _| core.node.finish(result));
                });
            }
        }
    }

    /// Ticks the node at its deadlines, for ever.
    pub async fn keep_time(self: Arc<Self>) {
        loop {
            let deadline = self.with(|core, now| {
                core.node.tick(now);
                core.timer_at = core.node.deadline();
                core.timer_at
            });
            // A deadline that has passed must still let the connections have their turn.
            tokio::task::yield_now().await;
            let _ = tokio::time::timeout_at(self.instant(deadline), self.timer.notified()).await;
        }
    }
}

fn log_phase(node: &Node, now: Duration) {
    if node.phase() < Phase::Steady {
        return debug!(phase = node.phase().as_str_name(), "phase begins");
    }
    let status = node.status(now);
    let epoch = status
        .epoch
        .map(|epoch| format!("{}/{}", epoch.counter, epoch.origin))
        .unwrap_or_default();
    match node.phase() {
        Phase::Steady => info!(
            epoch,
            rounds = status.rounds,
            seconds = status.seconds,
            "plan in force"
        ),
        _ => warn!(epoch, "the plan diverged; a smaller step size may help"),
    }
}
