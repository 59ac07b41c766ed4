//! What has become of messages, rows and samples, from a broker to a model.

use dedn_proto::current as proto;
use serde::{Deserialize, Serialize};

/// One source's subscription, and its messages in all runs of the daemon.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Broker {
    /// The source's node.
    pub source: String,
    /// The broker's URL, without a user or a password.
    pub url: String,
    /// Whether messages can come now.
    pub subscribed: bool,
    /// Messages that gave a row.
    pub taken: u64,
    /// Messages that could not be read.
    pub bad: u64,
    /// Messages that had come before.
    pub repeated: u64,
    /// The times that the broker had forgotten the session, with whatever it held for it.
    pub lost_sessions: u64,
}

/// The rows that a live stream has been given in all runs of the daemon. Each counts in one field.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Intake {
    /// The rows that have left as samples.
    pub sent: u64,
    /// The rows that wait for a plan, or for room in it.
    pub waiting: u64,
    /// The rows that came faster than the plan can carry.
    pub thinned: u64,
    /// The rows that the source's log dropped before they could be sent to any learner.
    pub unreached: u64,
    /// The rows that lacked a needed value.
    pub skipped: u64,
}

/// The samples that one source's plans have meant one model to get.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Account {
    /// All the samples that were due: those learnt and those lost.
    pub due: u64,
    /// The samples that are in the model.
    pub learnt: u64,
    /// The others.
    pub lost: Losses,
}

/// Lost samples, by cause.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Losses {
    /// A link's queue was full.
    pub congestion: u64,
    /// The learner's queue was full.
    pub overload: u64,
    /// Nodes on the path held different plans for a moment.
    pub replan: u64,
    /// The learner stopped before it had learnt and recorded them.
    pub restart: u64,
    /// They vanished on the way, as when a connection breaks or a node fails.
    pub transit: u64,
    /// The source's log dropped them before the learner had acknowledged them.
    #[serde(default)]
    pub expired: u64,
}

impl Broker {
    pub(crate) fn of(status: &proto::Status) -> Option<Self> {
        let broker = status.broker.as_ref()?;
        let messages = broker.messages.unwrap_or_default();
        Some(Self {
            source: status.name.clone(),
            url: broker.url.clone(),
            subscribed: broker.subscribed,
            taken: messages.taken,
            bad: messages.bad,
            repeated: messages.repeated,
            lost_sessions: messages.lost_sessions,
        })
    }
}

impl Intake {
    pub(crate) fn of(intake: proto::Intake) -> Self {
        Self {
            sent: intake.sent,
            waiting: intake.waiting,
            thinned: intake.thinned,
            unreached: intake.unreached,
            skipped: intake.skipped,
        }
    }
}

impl Account {
    pub(crate) fn of(account: proto::Account) -> Self {
        Self {
            due: account.due,
            learnt: account.learnt,
            lost: Losses {
                congestion: account.congestion,
                overload: account.overload,
                replan: account.replan,
                restart: account.restart,
                transit: account.transit,
                expired: account.expired,
            },
        }
    }
}

impl Losses {
    /// The counts that are not 0, each with its cause in words.
    pub fn causes(&self) -> impl Iterator<Item = (u64, &'static str)> {
        let all = [
            (self.congestion, "at a full link"),
            (self.overload, "while the learner was too slow"),
            (self.replan, "in a change of plan"),
            (self.restart, "as the learner stopped"),
            (self.transit, "with a connection or a node that failed"),
            (self.expired, "when the source's log dropped them"),
        ];
        all.into_iter().filter(|&(count, _)| count > 0)
    }

    /// The number of samples lost to all causes together.
    pub fn total(&self) -> u64 {
        let counts = self.causes().map(|(count, _)| count);
        counts.fold(0, u64::saturating_add)
    }
}
