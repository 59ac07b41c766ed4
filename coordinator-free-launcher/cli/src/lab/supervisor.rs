//! Seeing freshly started daemons through to a plan and to the end of their streams, without hanging.

use std::{
    collections::BTreeMap,
    fmt::Write as _,
    time::{Duration, Instant},
};

use anyhow::{Result, anyhow, bail};
use dedn_proto::{LinkState, Status, StreamState};
use dedn_protocol::Name;
use dedn_study::{Expected, Outcome, State};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use tokio::time::sleep;

use super::{Fleet, Lab, Survey};
use crate::runtime::Runtime;

/// Between updates of the progress bar.
const TICK: Duration = Duration::from_millis(200);

/// A start takes a few epochs. Beyond this many, a new one is no sign of progress.
const MAX_EPOCHS: u64 = 100;

pub struct Supervisor<'a> {
    lab: &'a Lab,
    runtime: &'a dyn Runtime,
    expected: &'a Expected,
    fleet: Fleet,
    /// How long nothing may move.
    patience: Duration,
}

impl<'a> Supervisor<'a> {
    pub fn new(
        lab: &'a Lab,
        runtime: &'a dyn Runtime,
        expected: &'a Expected,
        patience: Duration,
    ) -> Result<Self> {
        Ok(Self {
            lab,
            runtime,
            expected,
            fleet: Fleet::of(lab, runtime)?,
            patience,
        })
    }

    /// Waits until every node has ended the same plan.
    pub async fn plan(&self) -> Result<(Survey, Outcome)> {
        let bar = progress_bar("planning {wide_bar} round {pos}/{len} {elapsed}");
        let (mut stall, mut pause) = (Stall::new(), Pause::new());
        loop {
            let began = Instant::now();
            let survey = self.survey().await?;
            let outcome = self.fleet.outcome(&survey, self.expected);
            if survey.silent.is_empty() && outcome.state.has_ended() {
                return Ok((survey, outcome));
            }
            let churning = outcome
                .counters
                .as_ref()
                .is_some_and(|counters| counters.epochs > MAX_EPOCHS);
            let marks = if churning {
                Vec::new()
            } else {
                survey.statuses.iter().map(progress).collect()
            };
            if stall.note(marks) > self.patience {
                return Err(self.stuck("the plan", &survey, &outcome));
            }
            // A survey costs every daemon some work, so in between only one is asked.
            let interval =
                (20 * began.elapsed()).clamp(Duration::from_secs(1), Duration::from_secs(10));
            let next = Instant::now() + interval.min(self.patience / 4);
            let Some(witness) = survey.witness() else {
                pause.take().await;
                continue;
            };
            while let Ok(status) = self.fleet.watch(&witness.name, TICK).await {
                bar.set_length(status.rounds.into());
                bar.set_position(status.round.into());
                if State::of(&status).has_ended() || Instant::now() > next {
                    break;
                }
            }
        }
    }

    /// Waits until the streams, which stop by themselves after `seconds`, have ended and all
    /// that they sent has been learnt.
    pub async fn stream(&self, seconds: f64) -> Result<Survey> {
        let bar = progress_bar("streaming {wide_bar} {elapsed}");
        bar.set_length((seconds * 1e3) as u64);
        let (began, length) = (Instant::now(), Duration::from_secs_f64(seconds));
        let mut surveyed = began;
        while let Some(left) = length.checked_sub(began.elapsed()) {
            sleep(left.min(TICK)).await;
            bar.set_position(began.elapsed().as_millis() as u64);
            if surveyed.elapsed()
                > Duration::from_secs(2)
                    + Duration::from_millis(10) * self.expected.nodes.len() as u32
            {
                self.survey().await?;
                surveyed = Instant::now();
            }
        }
        let (mut stall, mut pause) = (Stall::new(), Pause::new());
        loop {
            let survey = self.survey().await?;
            let flowing = survey
                .statuses
                .iter()
                .flat_map(|s| &s.streams)
                .any(|s| s.state() == StreamState::Flowing);
            let still = stall.note(counts(&survey));
            // A survey is not one instant, so a sample could slip through it. Through two that agree, none can.
            if survey.silent.is_empty() && !flowing && !still.is_zero() {
                let missing = in_transit(&survey);
                if missing == 0 {
                    return Ok(survey);
                } else if still > self.patience.min(Duration::from_secs(10)) {
                    note!("warning: {missing} samples that were sent have not been learnt");
                    return Ok(survey);
                }
            } else if still > self.patience || (flowing && began.elapsed() > length + self.patience)
            {
                return Err(self.stuck(
                    "streaming",
                    &survey,
                    &self.fleet.outcome(&survey, self.expected),
                ));
            }
            pause.take().await;
        }
    }

    /// The whole result as of `survey`, models included.
    pub async fn result(&self, survey: Survey) -> Result<Outcome> {
        let survey = self.fleet.detail(survey).await;
        if let Some((node, why)) = survey.silent.first_key_value() {
            bail!(
                "{node} does not answer: {why}{}",
                self.log_tails(std::slice::from_ref(node))
            );
        }
        Ok(self.fleet.outcome(&survey, self.expected))
    }

    /// A survey, unless a daemon has died.
    async fn survey(&self) -> Result<Survey> {
        let survey = self.fleet.survey().await;
        if survey.statuses.len() < self.expected.nodes.len() {
            let running = self.runtime.running(self.lab)?;
            let dead: Vec<Name> = self
                .expected
                .nodes
                .iter()
                .filter(|node| !running.contains_key(*node))
                .cloned()
                .collect();
            if let Some(first) = dead.first() {
                let others = if dead.len() > 1 {
                    format!(", and so have {} more", dead.len() - 1)
                } else {
                    String::new()
                };
                let host = self
                    .fleet
                    .endpoints
                    .get(first)
                    .and_then(|endpoint| endpoint.host.as_ref());
                let host = host
                    .map(|host| format!(" on host {host}"))
                    .unwrap_or_default();
                bail!(
                    "the daemon of {first}{host} has stopped{others}{}",
                    self.log_tails(&dead)
                );
            }
        }
        Ok(survey)
    }

    fn stuck(&self, what: &str, survey: &Survey, outcome: &Outcome) -> anyhow::Error {
        let mut text = format!(
            "{what} has made no progress for {} s",
            self.patience.as_secs_f64()
        );
        let silent = survey.silent.iter().map(|(node, why)| {
            format!(
                "{node} does not answer at {}: {why}",
                self.fleet.endpoints.get(node).map_or("", |e| &e.address)
            )
        });
        let reasons: Vec<String> = silent
            .chain(outcome.waiting.iter().map(ToString::to_string))
            .collect();
        reasons
            .iter()
            .take(12)
            .for_each(|reason| text.extend(["\n  ", reason]));
        if reasons.len() > 12 {
            let _ = write!(text, "\n  ... and {} more", reasons.len() - 12);
        }
        let waiting = outcome
            .waiting
            .first()
            .and_then(|wait| Name::new(&wait.node).ok());
        let suspects: Vec<Name> = survey.silent.keys().cloned().chain(waiting).collect();
        anyhow!("{text}{}", self.log_tails(&suspects))
    }

    /// The end of the logs of the first few `nodes`.
    fn log_tails(&self, nodes: &[Name]) -> String {
        let nodes = &nodes[..nodes.len().min(2)];
        let logs = self
            .runtime
            .logs(self.lab, nodes, Some(8))
            .unwrap_or_default();
        let tail = |(node, log): (&Name, &String)| {
            format!(
                "\nthe log of {node} ends:\n  {}",
                log.trim_end().replace('\n', "\n  ")
            )
        };
        nodes
            .iter()
            .zip(&logs)
            .filter(|(_, log)| !log.is_empty())
            .map(tail)
            .collect()
    }
}

/// What changes when a node gets on.
fn progress(status: &Status) -> (Option<u64>, i32, u32, usize) {
    let links = status
        .links
        .iter()
        .filter(|link| link.state() == LinkState::Up)
        .count();
    (
        status.epoch.as_ref().map(|epoch| epoch.counter),
        status.phase,
        status.round,
        links,
    )
}

fn counts(survey: &Survey) -> Vec<u64> {
    let links = survey
        .statuses
        .iter()
        .flat_map(|status| &status.links)
        .flat_map(|link| [link.sent, link.received]);
    links
        .chain(
            survey
                .statuses
                .iter()
                .flat_map(|status| &status.learners)
                .map(|learner| learner.samples),
        )
        .collect()
}

/// Samples in a queue or on a wire.
fn in_transit(survey: &Survey) -> u64 {
    let links = || {
        survey
            .statuses
            .iter()
            .flat_map(|s| s.links.iter().map(|link| (s.name.as_str(), link)))
    };
    let received: BTreeMap<_, _> = links()
        .map(|(to, link)| ((link.neighbour.as_str(), to), link.received))
        .collect();
    let on_links = links().map(|(from, link)| {
        link.queued
            + link.sent.saturating_sub(
                received
                    .get(&(from, link.neighbour.as_str()))
                    .copied()
                    .unwrap_or(0),
            )
    });
    on_links
        .chain(
            survey
                .statuses
                .iter()
                .flat_map(|status| &status.learners)
                .map(|learner| learner.queued),
        )
        .sum()
}

/// Drawn on standard error if that is a terminal.
fn progress_bar(template: &str) -> ProgressBar {
    let style =
        ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
    ProgressBar::new(0)
        .with_style(style)
        .with_finish(ProgressFinish::AndClear)
}

/// Tells for how long a value has stayed the same.
struct Stall<T>(Option<(T, Instant)>);

impl<T: PartialEq> Stall<T> {
    fn new() -> Self {
        Self(None)
    }

    fn note(&mut self, value: T) -> Duration {
        match &self.0 {
            Some((last, since)) if *last == value => since.elapsed(),
            _ => {
                self.0 = Some((value, Instant::now()));
                Duration::ZERO
            }
        }
    }
}

/// A wait between polls that starts short and grows.
pub struct Pause(Duration);

impl Pause {
    pub fn new() -> Self {
        Self(Duration::from_millis(5))
    }

    pub async fn take(&mut self) {
        sleep(self.0).await;
        self.0 = (self.0 * 3 / 2).min(Duration::from_millis(500));
    }
}
