//! The connection with a live source's MQTT broker.
//!
//! A message is acknowledged only once it is in the source's log, and the broker keeps the session
//! while the source is away. So neither a restart nor a full disk loses what was sent with QoS 1.

mod options;
mod rows;

use std::convert::Infallible;
use std::time::Duration;

use dedn_input::current::{MqttConfig, NodeConfig, Schema};
use dedn_protocol::Name;
use futures_util::FutureExt;
use rumqttc::{
    AsyncClient, ConnectReturnCode, ConnectionError, EventLoop, Packet, PubAck, Publish, QoS,
    SubAck, SubscribeFilter, SubscribeReasonCode,
};

use crate::error::root_cause;
use crate::event::{BrokerEvent, Event, Lease, Mailbox};
use crate::source::{Sender, Unpublished};
use crate::threads::in_background;
use rows::RowMaker;

/// The wait between attempts doubles from the first to the last.
const FIRST_RETRY: Duration = Duration::from_millis(100);
const LAST_RETRY: Duration = Duration::from_secs(2);

/// Between attempts to store messages while the log cannot be written.
const STORAGE_RETRY: Duration = Duration::from_millis(500);

/// Messages that have arrived together go to the owner together, up to about this many.
const FULL_BATCH: usize = 256;

/// All that the task depends on.
#[derive(Clone, PartialEq)]
pub(crate) struct Subscription {
    pub config: MqttConfig,
    client_id: String,
    /// The daemon will want the session again after a restart.
    pub saves_state: bool,
    schema: Schema,
    /// The streams, in the order of the schema's labels.
    kinds: Vec<Name>,
}

impl Subscription {
    /// What tells its session from any other.
    pub fn session(&self) -> (&str, u16, &str) {
        (&self.config.url.host, self.config.url.port, &self.client_id)
    }

    pub fn of(config: &NodeConfig) -> Option<Self> {
        let source = config.source.as_ref()?;
        let mqtt = source.mqtt.as_ref()?;
        let lab = config.constants.lab.as_deref().unwrap_or_default();
        // Every broker must accept 23 letters and digits.
        let usual_id = || format!("dedn{:016x}", dedn_model::fingerprint(&[lab, &config.name]));
        Some(Self {
            config: mqtt.clone(),
            client_id: mqtt.client_id.clone().unwrap_or_else(usual_id),
            saves_state: config.state.is_some(),
            schema: Schema::of(&config.constants, source),
            kinds: source.streams.keys().cloned().collect(),
        })
    }
}

/// Feeds the node the broker's messages, until `lease` ends.
pub(crate) async fn keep_subscribed(subscription: Subscription, mailbox: Mailbox, lease: Lease) {
    let keep_calling = async {
        let mut connection = Connection {
            rows: RowMaker::new(&subscription),
            subscription: &subscription,
            mailbox: &mailbox,
            retry: FIRST_RETRY,
        };
        loop {
            let Err(reason) = connection.run().await;
            mailbox.tell(Event::Broker(BrokerEvent::Down(reason))).await;
            tokio::time::sleep(connection.retry).await;
            connection.retry = (connection.retry * 2).min(LAST_RETRY);
        }
    };
    tokio::select! {
        biased;
        _ = lease => {}
        () = keep_calling => {}
    }
}

struct Connection<'a> {
    subscription: &'a Subscription,
    mailbox: &'a Mailbox,
    rows: RowMaker,
    retry: Duration,
}

impl Connection<'_> {
    /// Serves one connection, and says why it has ended.
    async fn run(&mut self) -> Result<Infallible, String> {
        let subscription = self.subscription.clone();
        let options = in_background(move || options::of(&subscription)).await?;
        // Its queue holds a subscription, and the end of each filter that is no longer wanted.
        let (client, mut events) = AsyncClient::new(options, u16::MAX.into());
        loop {
            let (packets, failure) = next_packets(&mut events).await;
            let mut messages = Vec::new();
            for packet in packets {
                match packet {
                    Packet::ConnAck(ack) => self.subscribe(&client, ack.session_present).await?,
                    Packet::SubAck(ack) => self.confirm(&ack).await?,
                    Packet::Publish(message) => messages.push(message),
                    _ => {}
                }
            }
            // Those of QoS 0 will not come again, so they are taken even from a broken connection.
            self.hand_over(&messages).await?;
            match failure {
                Some(error) => return Err(explain(&error)),
                None => acknowledge(&mut events, &messages).await?,
            }
        }
    }

    async fn subscribe(&self, client: &AsyncClient, has_session: bool) -> Result<(), String> {
        let connected = |reply| Event::Broker(BrokerEvent::Connected { has_session, reply });
        let former = self.mailbox.try_ask(connected).await.unwrap_or_default();
        let topics = self.subscription.config.topics();
        for filter in former.iter().filter(|filter| !topics.contains(filter)) {
            let queued = client.try_unsubscribe(filter);
            queued.map_err(|error| error.to_string())?;
        }
        let filter = |topic: &String| SubscribeFilter::new(topic.clone(), QoS::AtLeastOnce);
        let queued = client.try_subscribe_many(topics.iter().map(filter));
        queued.map_err(|error| error.to_string())
    }

    async fn confirm(&mut self, ack: &SubAck) -> Result<(), String> {
        let mut answers = ack
            .return_codes
            .iter()
            .zip(self.subscription.config.topics());
        if let Some((_, topic)) = answers.find(|(code, _)| **code == SubscribeReasonCode::Failure) {
            return Err(format!("the broker refuses the topic {topic:?}"));
        }
        self.retry = FIRST_RETRY;
        let subscribed = Event::Broker(BrokerEvent::Subscribed);
        self.mailbox.tell(subscribed).await;
        Ok(())
    }

    /// Returns once the messages are in the log. The broker holds any further ones until then.
    async fn hand_over(&self, mut messages: &[Publish]) -> Result<(), String> {
        if messages.is_empty() {
            return Ok(());
        }
        loop {
            let (deliveries, rows) = self.rows.read(messages);
            let sender = Sender::Broker(deliveries);
            match self.mailbox.publish(rows, sender).await {
                Ok(_) => return Ok(()),
                Err(Unpublished::Unstored { is_held: true, .. }) => messages = &[],
                Err(Unpublished::Unstored { .. }) => {}
                Err(_) => {
                    return Err("the source is stopping, or its streams are being changed".into());
                }
            }
            tokio::time::sleep(STORAGE_RETRY).await;
        }
    }
}

/// Waits for a packet, and adds the others that have arrived. An error comes after them all.
async fn next_packets(events: &mut EventLoop) -> (Vec<Packet>, Option<ConnectionError>) {
    let (first, mut failure) = match events.poll().await {
        Ok(event) => (Some(event), None),
        Err(error) => (None, Some(error)),
    };
    // `poll` reads only a few at a time, and cannot be given up half-way as reading can.
    while failure.is_none()
        && events.state.events.len() < FULL_BATCH
        && let Some(network) = &mut events.network
        && let Some(outcome) = network.readb(&mut events.state).now_or_never()
    {
        failure = outcome.err().map(ConnectionError::from);
    }
    let all = first.into_iter().chain(events.state.events.drain(..));
    let incoming = all.filter_map(|event| match event {
        rumqttc::Event::Incoming(packet) => Some(packet),
        rumqttc::Event::Outgoing(_) => None,
    });
    (incoming.collect(), failure)
}

/// In one write. The client's own method would take one for each.
async fn acknowledge(events: &mut EventLoop, messages: &[Publish]) -> Result<(), String> {
    let Some(network) = &mut events.network else {
        return Ok(());
    };
    let write = async {
        for message in messages
            .iter()
            .filter(|message| message.qos != QoS::AtMostOnce)
        {
            let ack = Packet::PubAck(PubAck::new(message.pkid));
            network.write(ack).await?;
        }
        network.flush().await
    };
    match tokio::time::timeout(options::KEEP_ALIVE, write).await {
        Ok(written) => written.map_err(|error| root_cause(&error)),
        Err(_) => Err("the broker reads nothing".into()),
    }
}

fn explain(error: &ConnectionError) -> String {
    match error {
        ConnectionError::ConnectionRefused(
            ConnectReturnCode::BadUserNamePassword | ConnectReturnCode::NotAuthorized,
        ) => "the broker refuses this user or password".into(),
        _ => root_cause(error),
    }
}
