//! The owner's side of a live source: handing rows to its log, and keeping the node told of what the log
//! holds and estimates.

mod broker;

use std::time::Duration;

use dedn_input::current::{NodeConfig, SourceConfig};
use dedn_proto::current::{Row, Status};
use dedn_protocol::Node;

use crate::event::{BrokerEvent, Event, Mailbox, Offer};
use crate::source::{LogReport, SharedLog, SourceLog, StreamViews, Unpublished};
use crate::threads::in_background;
use broker::Broker;

pub(super) struct LiveSource {
    mailbox: Mailbox,
    /// `None` where the node has no live source.
    config: Option<SourceConfig>,
    /// With its latest report.
    log: Option<(SharedLog, LogReport)>,
    broker: Broker,
}

impl LiveSource {
    pub fn new(mailbox: Mailbox) -> Self {
        Self {
            broker: Broker::new(mailbox.clone()),
            mailbox,
            config: None,
            log: None,
        }
    }

    /// Takes up a configuration that `node` has just been given.
    pub fn configure(
        &mut self,
        node: &mut Node,
        config: &NodeConfig,
        log: Option<(SharedLog, LogReport)>,
        now: Duration,
    ) {
        self.config = config.source.clone().filter(|source| source.live);
        if let Some((log, report)) = log {
            self.log.get_or_insert((log, report.clone()));
            self.logged(node, report, now);
        }
        if let Some(is_same_session) = self.broker.configure(config) {
            self.with_log(move |log| log.messages().resubscribe(is_same_session), drop);
        }
    }

    /// Does `work` on another thread, after all that has been asked for before, and has the log's report
    /// sent to the owner. `then` gets the result.
    fn with_log<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut SourceLog) -> T + Send + 'static,
        then: impl FnOnce(T) + Send + 'static,
    ) {
        let Some((log, _)) = &self.log else { return };
        let (log, mailbox) = (log.clone(), self.mailbox.clone());
        tokio::spawn(async move {
            let mut log = log.lock_owned().await;
            let (result, report) = in_background(move || (work(&mut log), log.report())).await;
            mailbox.tell(Event::Logged(report.into())).await;
            then(result);
        });
    }

    pub fn handle_broker(&mut self, event: BrokerEvent, now: Duration) {
        let filters = self.broker.handle(&event);
        match event {
            BrokerEvent::Connected { has_session, reply } => self.with_log(
                move |log| log.messages().connected(has_session, now),
                |filters| drop(reply.send(filters)),
            ),
            BrokerEvent::Subscribed(_) => {
                self.with_log(|log| log.messages().subscribed(filters), drop)
            }
            BrokerEvent::Down(_) => {}
        }
    }

    /// Why none of `rows` can be taken, if that is so.
    fn check(&self, rows: &[Row], stopping: bool) -> Result<(), Unpublished> {
        let streams = &self.config.as_ref().ok_or(Unpublished::NotLive)?.streams;
        let mut labels = rows.iter().flat_map(|row| row.labels.keys());
        if let Some(label) = labels.find(|label| !streams.contains_key(label.as_str())) {
            return Err(Unpublished::UnknownLabel {
                label: label.clone(),
                offered: streams.keys().cloned().collect(),
            });
        }
        match stopping {
            true => Err(Unpublished::Stopping),
            false => Ok(()),
        }
    }

    /// Hands rows to the log. An asker may have hung up by the time of its reply.
    pub fn publish(&mut self, offer: Offer, streams: StreamViews, stopping: bool, now: Duration) {
        let Offer {
            rows,
            sender,
            reply,
        } = offer;
        match self.check(&rows, stopping) {
            Ok(()) => self.with_log(
                move |log| log.take(rows, sender, &streams, now),
                |outcome| drop(reply.send(outcome)),
            ),
            Err(refusal) => drop(reply.send(Err(refusal))),
        }
    }

    /// Takes up a report, unless a later one has overtaken it. The node plans again only if what it offers
    /// has changed.
    pub fn logged(&mut self, node: &mut Node, report: LogReport, now: Duration) {
        let Some((_, latest)) = &mut self.log else {
            return;
        };
        if report.number > latest.number {
            *latest = report;
        }
        let (Some(config), Some(mut source)) = (&self.config, node.current_setup().source.clone())
        else {
            return;
        };
        latest.estimates.complete(config, &mut source);
        if Some(&source) != node.current_setup().source.as_ref() {
            let mut setup = node.current_setup().clone();
            setup.source = Some(source.clone());
            node.configure(setup, now);
        }
        for (kind, stream) in &latest.streams {
            if source.streams.get(kind).map(|offer| offer.series) == Some(stream.series) {
                node.set_noise_variance(kind, latest.estimates.noise_variance(config, kind));
                node.follow_log(kind, &stream.extent, now);
                if let Some(traits) = &stream.traits {
                    node.offer_traits(kind, traits);
                }
            }
        }
    }

    /// Adds to the node's status what only the log knows of the rows.
    pub fn report(&self, status: &mut Status) {
        let Some((_, report)) = &self.log else { return };
        status.warnings.extend(report.failure.clone());
        status.warnings.extend_from_slice(&report.warnings);
        for stream in &mut status.streams {
            let kind = stream.r#type.as_str();
            let (Some(intake), Some(logged)) = (&mut stream.intake, report.streams.get(kind))
            else {
                continue;
            };
            intake.thinned += logged.unnumbered.thinned;
            intake.skipped += logged.unnumbered.skipped;
            stream.thinned += logged.unnumbered_in_run.thinned;
            stream.skipped += logged.unnumbered_in_run.skipped;
            if intake.waiting > 0 && logged.extent.is_provisional {
                let (count, needed) = (intake.waiting, report.rows_needed);
                status.warnings.push(format!("the source of {kind:?} gets only spare capacity until it has had {needed} rows to estimate their worth from ({count} waiting). Publish more, or give the source its `covariance` and `noise_variance`"));
            }
        }
        self.broker.report(&report.messages, status);
    }
}
