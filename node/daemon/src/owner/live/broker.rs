//! The owner's side of a subscription to a broker: its task and its state.

use dedn_input::current::NodeConfig;
use dedn_proto::current::{BrokerStatus, Status};
use tokio::sync::oneshot;
use tracing::{info, warn};

use crate::event::{BrokerEvent, Mailbox};
use crate::mqtt::{self, Subscription};
use crate::source::MessageReport;

pub(super) struct Broker {
    mailbox: Mailbox,
    /// With the lease of its task.
    subscription: Option<(Subscription, oneshot::Sender<()>)>,
    subscribed: bool,
    /// Why it is not, once there has been an attempt.
    error: Option<String>,
    /// How the subscription falls short, while it stands.
    shortfalls: Vec<String>,
}

impl Broker {
    pub fn new(mailbox: Mailbox) -> Self {
        Self {
            mailbox,
            subscription: None,
            subscribed: false,
            error: None,
            shortfalls: Vec::new(),
        }
    }

    /// Connects anew only if `config` asks for another subscription. If that replaces one, it returns
    /// whether the two have the same session.
    pub fn configure(&mut self, config: &NodeConfig) -> Option<bool> {
        let wanted = Subscription::of(config);
        let running = self.subscription.as_ref().map(|(running, _)| running);
        if wanted.as_ref() == running {
            return None;
        }
        let session = wanted.as_ref().map(Subscription::session);
        let is_same_session = running.map(|running| Some(running.session()) == session);
        (self.subscribed, self.error) = (false, None);
        self.subscription = wanted.map(|subscription| {
            let (granted, lease) = oneshot::channel();
            let mailbox = self.mailbox.clone();
            tokio::spawn(mqtt::keep_subscribed(subscription.clone(), mailbox, lease));
            (subscription, granted)
        });
        is_same_session
    }

    /// Gives the subscription's topic filters.
    pub fn handle(&mut self, event: &BrokerEvent) -> Vec<String> {
        let Some((subscription, _)) = &self.subscription else {
            return Vec::new();
        };
        let broker = &subscription.config.url;
        match event {
            BrokerEvent::Connected { .. } => {}
            BrokerEvent::Subscribed(shortfalls) => {
                info!(%broker, "subscribed");
                for shortfall in shortfalls
                    .iter()
                    .filter(|&each| !self.shortfalls.contains(each))
                {
                    warn!(%broker, "{shortfall}");
                }
                self.shortfalls.clone_from(shortfalls);
                (self.subscribed, self.error) = (true, None);
            }
            BrokerEvent::Down(reason) => {
                if self.error.as_ref() != Some(reason) {
                    warn!(%broker, reason, "no subscription");
                }
                (self.subscribed, self.error) = (false, Some(reason.clone()));
            }
        }
        subscription.filters()
    }

    pub fn report(&self, messages: &MessageReport, status: &mut Status) {
        let Some((subscription, _)) = &self.subscription else {
            return;
        };
        let url = subscription.config.url.to_string();
        if let Some(error) = &self.error {
            let warning = format!("no subscription at {url}: {error}. The daemon keeps trying");
            status.warnings.push(warning);
        }
        let shortfalls = self.shortfalls.iter().filter(|_| self.subscribed);
        status.warnings.extend(
            shortfalls
                .chain(&messages.doubts)
                .map(|doubt| format!("at {url}, {doubt}")),
        );
        if let Some((count, cause)) = &messages.bad {
            let warning = format!(
                "bad messages from {url} are passed over ({count} so far); the last was {cause}"
            );
            status.warnings.push(warning);
        }
        if messages.lost_session {
            let advice = match subscription.saves_state {
                true => "Turn on the broker's persistence",
                false => "Only a daemon with a `state` directory asks for one to be kept",
            };
            let warning = format!(
                "{url} had forgotten this source's session, so what was published while they were apart is lost, uncounted. {advice}"
            );
            status.warnings.push(warning);
        }
        status.broker = Some(BrokerStatus {
            url,
            subscribed: self.subscribed,
            messages: Some(messages.counts),
        });
    }
}
