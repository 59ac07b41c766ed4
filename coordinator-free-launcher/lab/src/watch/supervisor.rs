//! Seeing freshly started daemons through to a plan and to the end of their streams, without hanging.

use std::{
    slice,
    time::{Duration, Instant},
};

use anyhow::{Result, anyhow, bail};
use dedn_network::current::Network;
use dedn_outcome::{Expected, Outcome, State};
use dedn_proto::current::{LinkState, Status};
use dedn_protocol::Name;
use tokio::time::sleep;

use super::{backoff::Backoff, clients::Clients, snapshot::Snapshot, stall::StallTimer};
use crate::{
    lab::Lab,
    reporter::{Progress, Reporter, Stage},
};

/// The time between updates of progress: often enough to look alive.
const TICK: Duration = Duration::from_millis(200);

/// A start takes a few epochs. Beyond this many, a new one is no sign of progress.
const MAX_EPOCHS: u64 = 100;

/// A snapshot costs every daemon some work. So while they plan, the time between two snapshots is this
/// many times what the last one took, within the two limits.
const SNAPSHOT_SPACING: u32 = 20;
const MIN_SNAPSHOT_INTERVAL: Duration = Duration::from_secs(1);
const MAX_SNAPSHOT_INTERVAL: Duration = Duration::from_secs(10);

/// At least this many snapshots fall within the patience, so that a stall is noticed soon after it.
const SNAPSHOTS_PER_PATIENCE: u32 = 4;

/// While sources stream, a snapshot only looks for dead daemons. The time between two grows with the
/// number of nodes, as their cost does.
const STREAM_CHECK_INTERVAL: Duration = Duration::from_secs(2);
const STREAM_CHECK_INTERVAL_PER_NODE: Duration = Duration::from_millis(10);

/// Once the streams have ended, samples that have not moved for this long are taken for lost.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(10);

/// The most reasons, logs and lines of each log that an error lists, so that it still fits on a
/// screen.
const MAX_REASONS: usize = 12;
const MAX_LOGS: usize = 2;
pub(super) const LOG_TAIL_LINES: usize = 8;

/// Waits for a lab in which every daemon is meant to run, and fails if one dies or nothing moves.
pub(crate) struct Supervisor<'a> {
    lab: &'a Lab,
    expected: Expected,
    clients: Clients,
    /// How long nothing may move.
    patience: Duration,
    reporter: &'a dyn Reporter,
}

impl<'a> Supervisor<'a> {
    pub fn new(
        lab: &'a Lab,
        network: &Network,
        patience: Duration,
        reporter: &'a dyn Reporter,
    ) -> Result<Self> {
        Ok(Self {
            lab,
            expected: Expected::of(network, lab.record.settings.seed),
            clients: Clients::of(lab)?,
            patience,
            reporter,
        })
    }

    /// Waits until every node has ended the same plan. The result has no models.
    pub async fn await_plan(&self) -> Result<(Snapshot, Outcome)> {
        let progress = self.reporter.begin(Stage::Planning);
        let mut stall = StallTimer::new();
        let mut backoff = Backoff::new();
        let mut earlier_epochs = None;
        loop {
            let began = Instant::now();
            let snapshot = self.snapshot().await?;
            let outcome = self.clients.outcome(&snapshot, &self.expected);
            if snapshot.silent.is_empty() && outcome.state.has_ended() {
                return Ok((snapshot, outcome));
            }
            let epochs = outcome
                .counters
                .as_ref()
                .map_or(0, |counters| counters.epochs);
            let keeps_starting_over = epochs > *earlier_epochs.get_or_insert(epochs) + MAX_EPOCHS;
            let stalled_for =
                stall.observe((!keeps_starting_over).then(|| plan_positions(&snapshot)));
            if stalled_for > self.patience {
                return Err(self.stall_error("the plan", &snapshot, &outcome));
            }
            let interval = (SNAPSHOT_SPACING * began.elapsed())
                .clamp(MIN_SNAPSHOT_INTERVAL, MAX_SNAPSHOT_INTERVAL)
                .min(self.patience / SNAPSHOTS_PER_PATIENCE);
            match snapshot.leading_planner() {
                Some(planner) => self.follow(&planner.name, interval, &*progress).await,
                None => backoff.wait().await,
            }
        }
    }

    /// Shows the rounds of one node until its plan ends, it fails to answer, or `limit` has passed.
    async fn follow(&self, node: &str, limit: Duration, progress: &dyn Progress) {
        let began = Instant::now();
        while let Ok(status) = self.clients.await_plan(node, TICK).await {
            progress.set(status.round.into(), status.rounds.into());
            if State::of_node(&status).has_ended() || began.elapsed() > limit {
                break;
            }
        }
    }

    /// Waits until the streams, which stop by themselves after `length`, have ended and all that they
    /// sent has been learnt.
    pub async fn await_streams(&self, length: Duration) -> Result<Snapshot> {
        let progress = self.reporter.begin(Stage::Streaming);
        let check_interval = STREAM_CHECK_INTERVAL
            + STREAM_CHECK_INTERVAL_PER_NODE * self.expected.nodes.len() as u32;
        let began = Instant::now();
        let mut checked = began;
        while let Some(left) = length.checked_sub(began.elapsed()) {
            sleep(left.min(TICK)).await;
            progress.set(
                began.elapsed().as_millis() as u64,
                length.as_millis() as u64,
            );
            if checked.elapsed() > check_interval {
                self.snapshot().await?;
                checked = Instant::now();
            }
        }
        self.drain(began + length + self.patience).await
    }

    /// Waits until no sample or summary is in transit. A stream that still flows after `deadline` is an error.
    async fn drain(&self, deadline: Instant) -> Result<Snapshot> {
        let mut stall = StallTimer::new();
        let mut backoff = Backoff::new();
        loop {
            let snapshot = self.snapshot().await?;
            let streaming = snapshot.is_streaming();
            let stalled_for = stall.observe(snapshot.sample_counters());
            // A snapshot is not of one instant, so it can miss a sample that moves while it is taken.
            // If the one before it had the same counters, nothing moved.
            let at_rest = snapshot.silent.is_empty() && !streaming && !stalled_for.is_zero();
            if at_rest {
                let missing = snapshot.samples_in_transit();
                if snapshot.is_summarising() {
                    // No counter moves while a large summary crosses a thin link.
                    if stalled_for > self.patience {
                        self.reporter
                            .warn("a summary has not arrived, so a model lacks rows");
                        return Ok(snapshot);
                    }
                } else if missing == 0 {
                    return Ok(snapshot);
                } else if stalled_for > self.patience.min(DRAIN_TIMEOUT) {
                    self.reporter.warn(&format!(
                        "{missing} samples that were sent have not been learnt"
                    ));
                    return Ok(snapshot);
                }
            } else if stalled_for > self.patience || (streaming && Instant::now() > deadline) {
                let outcome = self.clients.outcome(&snapshot, &self.expected);
                return Err(self.stall_error("streaming", &snapshot, &outcome));
            }
            backoff.wait().await;
        }
    }

    /// The whole result as of `snapshot`, models included.
    pub async fn full_outcome(&self, snapshot: Snapshot) -> Result<Outcome> {
        let snapshot = self.clients.with_models(snapshot).await;
        if let Some((node, reason)) = snapshot.silent.first_key_value() {
            let log = self.log_tails(slice::from_ref(node));
            bail!("{node} does not answer: {reason}{log}");
        }
        Ok(self.clients.outcome(&snapshot, &self.expected))
    }

    /// Takes a snapshot, and fails if a daemon has died.
    async fn snapshot(&self) -> Result<Snapshot> {
        let snapshot = self.clients.snapshot().await;
        if snapshot.statuses.len() < self.expected.nodes.len() {
            self.require_all_running()?;
        }
        Ok(snapshot)
    }

    fn require_all_running(&self) -> Result<()> {
        let running = self.lab.running(self.reporter)?;
        let mut dead = self.expected.nodes.clone();
        dead.retain(|node| !running.contains_key(node));
        let Some((first, rest)) = dead.split_first() else {
            return Ok(());
        };
        let endpoint = self.clients.endpoints.get(first);
        let on_host = match endpoint.and_then(|endpoint| endpoint.host.as_ref()) {
            Some(host) => format!(" on host {host}"),
            None => String::new(),
        };
        let others = match rest.len() {
            0 => String::new(),
            count => format!(", and so have {count} more"),
        };
        let logs = self.log_tails(&dead);
        bail!("the daemon of {first}{on_host} has stopped{others}{logs}")
    }

    /// Says that `what` has stalled, who waits for whom, and how the likely culprits' logs end.
    fn stall_error(&self, what: &str, snapshot: &Snapshot, outcome: &Outcome) -> anyhow::Error {
        let mut reasons = Vec::new();
        for (node, reason) in &snapshot.silent {
            let endpoint = self.clients.endpoints.get(node);
            let address = endpoint.map_or("", |endpoint| &endpoint.address);
            reasons.push(format!("{node} does not answer at {address}: {reason}"));
        }
        reasons.extend(outcome.waiting.iter().map(ToString::to_string));
        if reasons.len() > MAX_REASONS {
            let omitted = reasons.len() - MAX_REASONS;
            reasons.truncate(MAX_REASONS);
            reasons.push(format!("... and {omitted} more"));
        }
        let reasons: String = reasons.iter().map(|line| format!("\n  {line}")).collect();

        let mut suspects: Vec<Name> = snapshot.silent.keys().cloned().collect();
        if let Some(wait) = outcome.waiting.first()
            && let Ok(node) = Name::new(&wait.node)
        {
            suspects.push(node);
        }
        let logs = self.log_tails(&suspects);
        let seconds = self.patience.as_secs_f64();
        anyhow!("{what} has made no progress for {seconds} s{reasons}{logs}")
    }

    /// The end of the logs of the first few `nodes`, as lines to append to an error.
    fn log_tails(&self, nodes: &[Name]) -> String {
        let nodes = &nodes[..nodes.len().min(MAX_LOGS)];
        let logs = self.lab.logs(nodes, Some(LOG_TAIL_LINES));
        let mut text = String::new();
        for (node, log) in nodes.iter().zip(logs.unwrap_or_default()) {
            if !log.is_empty() {
                let indented = log.trim_end().replace('\n', "\n  ");
                text += &format!("\nthe log of {node} ends:\n  {indented}");
            }
        }
        text
    }
}

/// How far one node has got towards a plan.
#[derive(PartialEq)]
struct PlanPosition {
    epoch: Option<u64>,
    phase: i32,
    round: u32,
    links_up: usize,
}

/// A value that changes whenever the lab gets closer to a plan.
fn plan_positions(snapshot: &Snapshot) -> Vec<PlanPosition> {
    let position = |status: &Status| PlanPosition {
        epoch: status.epoch.as_ref().map(|epoch| epoch.counter),
        phase: status.phase,
        round: status.round,
        links_up: status
            .links
            .iter()
            .filter(|link| link.state() == LinkState::Up)
            .count(),
    };
    snapshot.statuses.iter().map(position).collect()
}
