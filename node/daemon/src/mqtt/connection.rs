//! Calling a broker again and again, subscribing, and handing its messages to the source's log.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use dedn_input::MessageDecoder;
use rumqttc::{
    Packet, PubAck, Publish, QoS, SubAck, Subscribe, SubscribeFilter, SubscribeReasonCode,
    Unsubscribe,
};
use tokio::time::{Instant, sleep};

use super::wire::{CLOSED, Wire};
use super::{Subscription, filters, rows};
use crate::event::{BrokerEvent, Event, Mailbox};
use crate::source::{Delivery, Sender, Unpublished};
use crate::threads::{in_background, lock};

/// The wait between attempts doubles from the first to the last. Where trying again is unlikely to help, it goes on to
/// the third.
const FIRST_RETRY: Duration = Duration::from_millis(100);
const LAST_RETRY: Duration = Duration::from_secs(2);
const SLOW_RETRY: Duration = Duration::from_secs(20);

/// A broker that closes this many connections in a row, each within this time, is giving the session to another client.
const TAKEOVERS: u32 = 3;
const SETTLED: Duration = Duration::from_secs(30);
const TAKEN_OVER: &str = "the broker keeps closing the connection, as it does when another client has the same id. Give this source a `client_id` of its own";

/// Between attempts to store messages while the log cannot be written.
const STORAGE_RETRY: Duration = Duration::from_millis(500);

/// Between looks for parts of rows whose `join` is over.
const JOIN_TICK: Duration = Duration::from_millis(250);

/// AWS IoT ends a connection that names more in one packet.
const FILTERS_A_PACKET: usize = 8;

pub(super) struct Connection {
    subscription: Subscription,
    mailbox: Mailbox,
    decoder: Arc<Mutex<MessageDecoder>>,
    retry: Duration,
    /// The connections in a row that the broker has taken, and soon closed.
    closed_soon: u32,
    /// Of the present connection: when the broker took it, the filters that it has yet to answer by their packet, and
    /// its answers.
    opened: Option<Instant>,
    unanswered: BTreeMap<u16, Vec<String>>,
    answers: Vec<(String, SubscribeReasonCode)>,
}

impl Connection {
    pub fn new(subscription: Subscription, mailbox: Mailbox) -> Self {
        Self {
            decoder: Arc::new(MessageDecoder::new(subscription.layout.schema.clone()).into()),
            subscription,
            mailbox,
            retry: FIRST_RETRY,
            closed_soon: 0,
            opened: None,
            unanswered: BTreeMap::new(),
            answers: Vec::new(),
        }
    }

    pub async fn keep_calling(mut self) {
        loop {
            let Err(mut reason) = self.serve().await;
            let was_short = self
                .opened
                .take()
                .is_some_and(|opened| opened.elapsed() < SETTLED);
            self.closed_soon = if was_short && reason == CLOSED {
                self.closed_soon + 1
            } else {
                0
            };
            let mut wait = self.retry;
            if let Some(beyond) = self.closed_soon.checked_sub(TAKEOVERS) {
                (reason, wait) = (
                    TAKEN_OVER.into(),
                    (LAST_RETRY * (1 << beyond.min(8))).min(SLOW_RETRY),
                );
            }
            self.mailbox
                .tell(Event::Broker(BrokerEvent::Down(reason)))
                .await;
            let _ = self.hand_over(Vec::new()).await;
            sleep(wait).await;
            self.retry = (self.retry * 2).min(LAST_RETRY);
        }
    }

    /// Serves one connection, and says why it has ended.
    async fn serve(&mut self) -> Result<Infallible, String> {
        let (mut wire, answer) =
            Wire::open(&self.subscription, !self.subscription.saves_state).await?;
        let opened = *self.opened.insert(Instant::now());
        wire.send(self.subscribe(answer.session_present).await)
            .await?;
        let tick = self
            .subscription
            .layout
            .schema
            .join
            .map_or(SETTLED, |_| JOIN_TICK);
        loop {
            let mut messages = Vec::new();
            for packet in wire.receive(Instant::now() + tick).await? {
                match packet {
                    Packet::SubAck(answer) => self.note_answer(&answer).await,
                    Packet::Publish(message) => messages.push(message),
                    _ => {}
                }
            }
            let acknowledged = messages
                .iter()
                .filter(|message| message.qos != QoS::AtMostOnce);
            let acknowledgements = Vec::from_iter(
                acknowledged.map(|message| Packet::PubAck(PubAck::new(message.pkid))),
            );
            self.hand_over(self.read(messages).await).await?;
            wire.send(acknowledgements).await?;
            if opened.elapsed() >= SETTLED && std::mem::take(&mut self.closed_soon) >= TAKEOVERS {
                self.report().await;
            }
            // The broker's rules may have changed by then.
            if opened.elapsed() >= SLOW_RETRY
                && self.unanswered.is_empty()
                && self.granted().next().is_none()
            {
                return Err(self.shortfalls().join(". "));
            }
        }
    }

    /// The packets that end the filters which are no longer wanted, and ask for those that are.
    async fn subscribe(&mut self, has_session: bool) -> Vec<Packet> {
        let connected = |reply| Event::Broker(BrokerEvent::Connected { has_session, reply });
        let (mut former, wanted) = (
            self.mailbox.try_ask(connected).await.unwrap_or_default(),
            self.subscription.filters(),
        );
        former.retain(|filter| !wanted.contains(filter));
        (self.unanswered, self.answers) = Default::default();
        let (mut packets, mut ids) = (Vec::new(), 1..=u16::MAX);
        for (topics, pkid) in former.chunks(FILTERS_A_PACKET).zip(&mut ids) {
            packets.push(Packet::Unsubscribe(Unsubscribe {
                pkid,
                topics: topics.into(),
            }));
        }
        for (topics, pkid) in wanted.chunks(FILTERS_A_PACKET).zip(ids) {
            let filters = topics
                .iter()
                .map(|topic| SubscribeFilter::new(topic.clone(), QoS::AtLeastOnce));
            packets.push(Packet::Subscribe(Subscribe {
                pkid,
                filters: filters.collect(),
            }));
            self.unanswered.insert(pkid, topics.into());
        }
        packets
    }

    async fn note_answer(&mut self, answer: &SubAck) {
        let Some(topics) = self.unanswered.remove(&answer.pkid) else {
            return;
        };
        self.answers
            .extend(topics.into_iter().zip(answer.return_codes.iter().copied()));
        if self.unanswered.is_empty() {
            self.retry = FIRST_RETRY;
            self.report().await;
        }
    }

    fn granted(&self) -> impl Iterator<Item = &String> {
        self.answers
            .iter()
            .filter_map(|(topic, code)| (*code != SubscribeReasonCode::Failure).then_some(topic))
    }

    /// A sentence for each way in which the subscription is less than was asked for.
    fn shortfalls(&self) -> Vec<String> {
        let with = |wanted: SubscribeReasonCode| {
            let topics = self.answers.iter().filter(|(_, code)| *code == wanted);
            Some(Vec::from_iter(topics.map(|(topic, _)| format!("{topic:?}"))).join(", "))
                .filter(|list| !list.is_empty())
        };
        let refused = with(SubscribeReasonCode::Failure)
            .map(|topics| format!("the broker refuses the topic {topics}"));
        let unsafe_topics = with(SubscribeReasonCode::Success(QoS::AtMostOnce)).map(|topics| {
            format!("the broker grants only QoS 0 for {topics}, so what is published while the source is away is lost, uncounted")
        });
        let taken_over = (self.closed_soon >= TAKEOVERS).then(|| TAKEN_OVER.into());
        [refused, unsafe_topics, taken_over]
            .into_iter()
            .flatten()
            .collect()
    }

    async fn report(&self) {
        let event = match self.granted().next() {
            Some(_) => BrokerEvent::Subscribed(self.shortfalls()),
            None => BrokerEvent::Down(self.shortfalls().join(". ")),
        };
        self.mailbox.tell(Event::Broker(event)).await;
    }

    /// An empty payload is how a publisher removes a retained message. A session also has the messages of filters that
    /// are no longer wanted.
    async fn read(&self, mut messages: Vec<Publish>) -> Vec<Delivery> {
        let wanted = self.subscription.config.topics();
        messages.retain(|message| {
            !message.payload.is_empty()
                && wanted
                    .iter()
                    .any(|filter| filters::matches(filter, &message.topic))
        });
        let (decoder, may_take_long) = (
            self.decoder.clone(),
            self.subscription.layout.schema.jq.is_some() && !messages.is_empty(),
        );
        let read = move || {
            Vec::from_iter(
                messages
                    .iter()
                    .map(|message| rows::read(&mut lock(&decoder), message)),
            )
        };
        if may_take_long {
            in_background(read).await
        } else {
            read()
        }
    }

    /// Returns once the messages are in the log. The broker holds any further ones until then.
    async fn hand_over(&self, mut deliveries: Vec<Delivery>) -> Result<(), String> {
        if deliveries.is_empty() && self.subscription.layout.schema.join.is_none() {
            return Ok(());
        }
        loop {
            let sender = Sender::Broker(self.subscription.layout.clone(), deliveries);
            deliveries = match self.mailbox.publish(Vec::new(), sender).await {
                Ok(_) => return Ok(()),
                Err(Unpublished::Unstored { untaken, .. }) => untaken,
                Err(_) => {
                    return Err("the source is stopping, or its streams are being changed".into());
                }
            };
            sleep(STORAGE_RETRY).await;
        }
    }
}
