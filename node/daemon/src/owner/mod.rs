//! The task that owns the node. It handles one event at a time, does what the node then asks for,
//! and never waits for anything but the next event or deadline.

mod live;
mod neighbours;
mod samples;
mod strangers;

use std::collections::BTreeMap;

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use dedn_input::current::NodeConfig;
use dedn_proto::current::{LinkState, LinkStatus, Phase, Status};
use dedn_protocol::{Name, Node, Output};
use tokio::sync::{mpsc, watch};
use tracing::{debug, info, warn};

use crate::clock::{Clock, unique_number};
use crate::event::{Event, MAILBOX_SIZE, Mailbox, Standing};
use crate::peer::Identity;
use crate::roles::{Configuration, Roles};
use crate::source::{StreamView, StreamViews};
use crate::threads::in_background;
use live::LiveSource;
use neighbours::Neighbours;
use samples::Samples;

/// Starts a node with its first configuration, and the task that owns it.
pub(crate) fn spawn(configuration: Configuration, identity: Arc<Identity>) -> Mailbox {
    let (sender, events) = mpsc::channel(MAILBOX_SIZE);
    let (standing, watched) = watch::channel(Standing::default());
    let mailbox = Mailbox::new(sender, watched);
    let mut owner = Owner {
        node: Node::start(configuration.setup.clone(), unique_number(), Duration::ZERO),
        clock: Clock::start(),
        config: configuration.config.clone(),
        roles: Roles::default(),
        neighbours: Neighbours::new(mailbox.clone(), identity),
        samples: Samples::new(mailbox.clone()),
        live: LiveSource::new(mailbox.clone()),
        warnings: BTreeMap::new(),
        doubts: Vec::new(),
        mailbox: mailbox.clone(),
        standing,
    };
    owner.configure(configuration, Duration::ZERO);
    tokio::spawn(owner.run(events));
    mailbox
}

struct Owner {
    node: Node,
    clock: Clock,
    config: NodeConfig,
    roles: Roles,
    neighbours: Neighbours,
    samples: Samples,
    live: LiveSource,
    /// By subject, so that trouble that has passed can be taken back.
    warnings: BTreeMap<String, String>,
    /// What is wrong with the source's file.
    doubts: Vec<String>,
    /// For the jobs that it starts.
    mailbox: Mailbox,
    standing: watch::Sender<Standing>,
}

impl Owner {
    async fn run(mut self, mut mailbox: mpsc::Receiver<Event>) {
        let mut events = Vec::new();
        let mut deadline = Duration::ZERO;
        let mut alarm = pin!(tokio::time::sleep(Duration::ZERO));
        loop {
            if deadline <= self.clock.now() {
                // The node has work left, but the connections must still have their turn.
                tokio::task::yield_now().await;
                if !mailbox.is_empty() {
                    mailbox.recv_many(&mut events, MAILBOX_SIZE).await;
                }
            } else {
                tokio::select! {
                    biased;
                    _ = mailbox.recv_many(&mut events, MAILBOX_SIZE) => {}
                    () = &mut alarm => {}
                }
            }
            let now = self.clock.now();
            for event in events.drain(..) {
                self.handle(event, now);
                self.obey(now);
            }
            if self.node.deadline() <= now {
                self.node.tick(now);
                self.obey(now);
            }
            self.samples.dispatch(&mut self.node, &self.roles, now);
            // After all events, so that whatever they have made ready goes together.
            self.neighbours.flush(&mut self.node);
            // Sending may have shown that a link's capacity has changed.
            self.obey(now);
            self.neighbours.flush(&mut self.node);

            let next = self.next_deadline();
            if next != deadline || alarm.is_elapsed() {
                deadline = next;
                alarm.as_mut().reset(self.clock.wake_for(deadline));
            }
        }
    }

    fn next_deadline(&self) -> Duration {
        let deadline = self.node.deadline();
        (self.samples.deadline(&self.node)).map_or(deadline, |order| order.min(deadline))
    }

    fn stream_views(&self) -> StreamViews {
        let view = |kind: &Name| {
            Some(StreamView {
                position: self.node.position(kind)?,
                progress: self.node.stream_progress(kind, true)?,
                needed_from: self.node.needed_from(kind),
                limit: self.node.intake_limit(kind),
                rate: self.node.stream_rate(kind),
                is_reached: self.node.reaches_a_learner(kind),
            })
        };
        let kinds = self.roles.samplers.keys();
        kinds
            .filter_map(|kind| Some((kind.clone(), view(kind)?)))
            .collect()
    }

    /// An asker may have hung up by now, so no reply is checked for having arrived.
    fn handle(&mut self, event: Event, now: Duration) {
        let stopping = self.samples.is_stopping();
        match event {
            Event::Peer(event) => self
                .neighbours
                .handle(&mut self.node, event, !stopping, now),
            Event::Computed(result) => self.node.finish(result),
            Event::Filled(orders) => self.samples.filled(&mut self.node, orders),
            Event::Learnt { refused, answers } => {
                self.samples.learnt(&mut self.node, refused, answers, now)
            }
            Event::Status(reply) => {
                let learners = self
                    .roles
                    .learners
                    .values()
                    .cloned()
                    .zip(self.node.appraisers());
                let _ = reply.send((self.status(now), learners.collect()));
            }
            Event::Learners(reply) => {
                let _ = reply.send(self.roles.learners.values().cloned().collect());
            }
            Event::RowLayout(reply) => {
                let _ = reply.send(crate::service::row_layout(&self.config));
            }
            Event::Publish(offer) => self.live.publish(offer, self.stream_views(), stopping, now),
            Event::Logged(report) => self.live.logged(&mut self.node, *report, now),
            Event::Broker(event) if !stopping => self.live.handle_broker(event, now),
            Event::Broker(_) => {}
            Event::Streams(reply) => {
                let _ = reply.send(self.stream_views());
            }
            Event::Warning {
                subject,
                text: Some(text),
            } => self.warn(subject, text),
            Event::Warning {
                subject,
                text: None,
            } => {
                self.warnings.remove(&subject);
            }
            Event::Reload(configuration, reply) => {
                self.configure(*configuration, now);
                let _ = reply.send(());
            }
            Event::Stop(reply) => {
                let streams = self.node.current_status(now).streams;
                let rows: u64 = streams
                    .iter()
                    .filter_map(|each| Some(each.intake?.waiting))
                    .sum();
                if self.config.state.is_none() && rows > 0 {
                    warn!(rows, "rows that were waiting to be sent are lost");
                }
                self.samples.stop(reply);
            }
        }
    }

    /// Does all that the node asks for.
    fn obey(&mut self, now: Duration) {
        while let Some(output) = self.node.poll(now) {
            match output {
                Output::Transmit(port) => self.neighbours.frames_ready(port),
                Output::Ship(port) => self.neighbours.samples_ready(&self.node, port),
                Output::Close(port) => self.neighbours.close(&self.node, port),
                Output::Deliver => self.samples.deliveries_ready(),
                Output::Job(job) => {
                    let mailbox = self.mailbox.clone();
                    tokio::spawn(async move {
                        let result = in_background(move || job.run()).await;
                        mailbox.tell(Event::Computed(result)).await;
                    });
                }
            }
        }
        let standing = Standing {
            phase: self.node.phase(),
            has_had_plan: self.node.has_had_plan(),
            epoch_has_plan: self.node.epoch_has_plan(),
            is_refused: self.neighbours.is_refused(&self.node, now),
        };
        if *self.standing.borrow() != standing {
            let before = self.standing.send_replace(standing);
            if standing.epoch_has_plan && !before.epoch_has_plan && standing.phase < Phase::Steady {
                let seconds = self.node.current_status(now).seconds;
                info!(seconds, "first plan in force");
            }
            if standing.phase != before.phase {
                self.log_phase(now);
            }
        }
    }

    /// Switches the node over in one step.
    fn configure(&mut self, configuration: Configuration, now: Duration) {
        let Configuration {
            config,
            setup,
            roles,
            resumed,
            mut progress,
            report,
            warnings,
            doubts,
            traits,
            spent_budgets,
        } = configuration;
        self.node.configure(setup, now);
        for (kind, model) in &resumed {
            self.node.resume(kind, model);
        }
        for (kind, sampler) in &roles.samplers {
            self.node
                .supply(kind, sampler.supply(config.stream_seconds), now);
            (self.node).resume_stream(kind, progress.remove(kind).unwrap_or_default());
            if let Some(sums) = sampler.sums() {
                self.node.offer_summaries(kind, sums, now);
            }
        }
        for (kind, traits) in &traits {
            self.node.offer_traits(kind, traits);
        }
        for warning in warnings {
            self.warn(warning.clone(), warning);
        }
        for doubt in doubts.iter().filter(|doubt| !self.doubts.contains(doubt)) {
            warn!("{doubt}");
        }
        self.doubts = doubts;
        (self.live).configure(&mut self.node, &config, roles.log.clone().zip(report), now);
        for port in Vec::from_iter(spent_budgets.iter().filter_map(|name| self.node.port(name))) {
            self.node.empty_budget(port, now);
        }
        self.neighbours.configure(&self.node, &config);
        self.config = config;
        self.roles = roles;
    }

    /// Logs trouble, unless it is known already, and keeps it for the status.
    fn warn(&mut self, subject: String, text: String) {
        if self.warnings.get(&subject) != Some(&text) {
            warn!("{text}");
            self.warnings.insert(subject, text);
        }
    }

    /// The node's status, with what only the daemon knows, but without its learners' doubts.
    fn status(&self, now: Duration) -> Status {
        let mut status = self.node.current_status(now);
        status.pid = std::process::id();
        status.warnings = self
            .warnings
            .values()
            .chain(&self.doubts)
            .cloned()
            .collect();
        status
            .warnings
            .extend(self.neighbours.warnings(&self.node, now));
        let learners = &self.roles.learners;
        let takes_summaries = |kind: &str| learners.get(kind).is_some_and(|each| each.summaries);
        (status.warnings).extend(self.node.delivery_warnings(takes_summaries, now));
        status.warnings.extend(self.node.measurement_warnings(now));
        self.live.report(&mut status);
        for link in &mut status.links {
            if let Some(port) = self.node.port(&link.neighbour) {
                link.error = self.neighbours.error(port).into();
            }
        }
        for neighbour in self
            .config
            .neighbours
            .iter()
            .filter(|neighbour| neighbour.disabled)
        {
            status.links.push(LinkStatus {
                neighbour: neighbour.name.to_string(),
                state: LinkState::Disabled.into(),
                capacity: neighbour.capacity,
                ..LinkStatus::default()
            });
        }
        status.links.sort_by(|a, b| a.neighbour.cmp(&b.neighbour));
        for (status, learner) in status.learners.iter_mut().zip(self.roles.learners.values()) {
            status.queued += learner.training.pending();
            status.samples = learner.training.samples();
            status.covered = learner.training.covered();
        }
        status
    }

    fn log_phase(&self, now: Duration) {
        let phase = self.node.phase();
        if phase < Phase::Steady {
            debug!(phase = phase.as_str_name(), "phase begins");
            return;
        }
        let status = self.node.current_status(now);
        let epoch = status
            .epoch
            .map(|epoch| format!("{}/{}", epoch.counter, epoch.origin))
            .unwrap_or_default();
        if phase == Phase::Steady {
            info!(
                epoch,
                rounds = status.rounds,
                seconds = status.seconds,
                "plan in force"
            );
        } else {
            warn!(epoch, "the plan diverged; a smaller step size may help");
        }
    }
}
