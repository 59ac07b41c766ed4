//! The connection with a live source's MQTT broker.
//!
//! A message is acknowledged only once it is in the source's log, and the broker keeps the session
//! while the source is away. So neither a restart nor a full disk loses what was sent with QoS 1.

mod connection;
mod filters;
mod rows;
mod tls;
mod wire;

use std::sync::Arc;
use std::time::Duration;

use dedn_input::current::{MqttConfig, NodeConfig, Schema};
use rumqttc::Packet;

use crate::event::{Lease, Mailbox};
use crate::source::FeedLayout;
use connection::Connection;
use wire::Wire;

/// The wait for a broker that is to forget a session.
const FORGETTING: Duration = Duration::from_secs(10);

/// All that the task depends on.
#[derive(Clone, PartialEq)]
pub(crate) struct Subscription {
    pub config: MqttConfig,
    client_id: String,
    /// The daemon will want the session again after a restart.
    pub saves_state: bool,
    layout: Arc<FeedLayout>,
}

impl Subscription {
    /// What tells its session from any other.
    pub fn session(&self) -> (&str, u16, &str) {
        (&self.config.url.host, self.config.url.port, &self.client_id)
    }

    /// What the broker is asked for.
    pub fn filters(&self) -> Vec<String> {
        filters::disjoint(self.config.topics())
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
            layout: Arc::new(FeedLayout {
                schema: Schema::of(&config.constants, source),
                kinds: source.streams.keys().cloned().collect(),
            }),
        })
    }
}

/// Feeds the node the broker's messages, until `lease` ends.
pub(crate) async fn keep_subscribed(subscription: Subscription, mailbox: Mailbox, lease: Lease) {
    tokio::select! {
        biased;
        _ = lease => {}
        () = Connection::new(subscription, mailbox).keep_calling() => {}
    }
}

/// Ends the session that the broker of a stopped daemon's source keeps for it, if there is one. The broker would
/// otherwise queue messages for it without end.
#[doc(hidden)]
pub async fn forget_session(config: &NodeConfig) -> Result<(), String> {
    let Some(subscription) = Subscription::of(config).filter(|each| each.saves_state) else {
        return Ok(());
    };
    let forget = async {
        Wire::open(&subscription, true)
            .await?
            .0
            .send([Packet::Disconnect])
            .await
    };
    tokio::time::timeout(FORGETTING, forget)
        .await
        .or(Err("the broker does not answer"))?
}
