//! The entries of the result document's lists.

use std::borrow::Cow;
use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{Intake, State};

/// One path and its rate.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Rate {
    /// Where it starts.
    pub source: String,
    /// Where it ends.
    pub learner: String,
    /// What it carries.
    pub r#type: String,
    /// Samples a second.
    pub rate: f64,
    /// Its nodes, from the source to the learner. Of several routes, those of the busiest.
    pub path: Vec<String>,
    /// Under `joint-admm`, the routes whose rates add up to `rate`, sorted by tree.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub routes: Vec<Route>,
}

/// One tree's way to a learner.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Route {
    /// Numbers the trees of one stream, in the same way for all of its learners.
    pub tree: u64,
    /// Samples a second.
    pub rate: f64,
    /// Its nodes, from the source to the learner.
    pub path: Vec<String>,
}

impl Rate {
    pub(crate) fn is_of_same_stream(&self, other: &Self) -> bool {
        self.source == other.source && self.r#type == other.r#type
    }

    /// Its routes. Where none is listed, the path itself is the only one, on tree 0.
    pub fn all_routes(&self) -> Cow<'_, [Route]> {
        if !self.routes.is_empty() {
            return Cow::Borrowed(&self.routes);
        }
        Cow::Owned(vec![Route {
            tree: 0,
            rate: self.rate,
            path: self.path.clone(),
        }])
    }
}

/// A plan that an epoch has put in force.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Commit {
    /// The rounds and gradients that the epoch had taken.
    pub turn: u32,
    /// The sum of the estimates by which the learners judged it.
    pub utility: f64,
}

/// One direction of a link.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Link {
    /// The sending node, which reports it.
    pub from: String,
    /// The receiving node.
    pub to: String,
    /// Samples a second that it can carry: the lesser of what is declared and what has been measured.
    pub capacity: f64,
    /// Samples a second that the plan puts on it.
    pub load: f64,
    /// Objective gained for each unit of capacity added.
    pub price: f64,
    /// `up`, `down`, `held` or `disabled`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub state: Option<String>,
    /// Samples handed to the connection.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sent: Option<u64>,
    /// Samples lost to a full queue or a broken connection.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dropped: Option<u64>,
    /// The IP bytes that it has sent, planning and heartbeats included, with an allowance for TLS and TCP.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bytes: Option<u64>,
    /// The samples a second that it has really carried of late.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub delivered_rate: Option<f64>,
    /// The bytes a second that it has sent of late.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub byte_rate: Option<f64>,
    /// The bytes a second that it may send, if its capacity is in bytes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bandwidth: Option<f64>,
    /// Why it is down.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
}

impl Link {
    /// Whether its sender reports it as anything but up. A plan made without daemons reports no
    /// state.
    pub(crate) fn is_out_of_service(&self) -> bool {
        self.state.as_ref().is_some_and(|state| state != "up")
    }
}

/// One source's samples of one type.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Stream {
    /// Where it starts.
    pub source: String,
    /// What it carries.
    pub r#type: String,
    /// The most that the source can make, in samples a second.
    pub limit: f64,
    /// What the plan asks of it.
    pub rate: f64,
    /// The variance of its noise, as declared or as estimated from its file.
    pub noise_variance: f64,
    /// `idle`, `flowing`, `finished` or `exhausted`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub state: Option<String>,
    /// Samples sent.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub emitted: Option<u64>,
    /// Usable rows in its recorded file.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rows: Option<u64>,
    /// Rows that lacked a needed value.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub skipped: Option<u64>,
    /// Samples that the plan had no room for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub thinned: Option<u64>,
    /// What has become of a live stream's rows.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub intake: Option<Intake>,
    /// The most rows that one learner within reach has yet to acknowledge.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub unacknowledged: Option<u64>,
    /// The rows a second that have come to a live stream of late.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub arrival_rate: Option<f64>,
    /// The time since its last row, or else since its daemon started.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub silent_seconds: Option<f64>,
}

/// One daemon. The runtime that started it fills in where it is.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Node {
    /// Its name.
    pub name: String,
    /// `up` if it answered, else `down`.
    pub state: String,
    /// Its `host:port`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub address: Option<String>,
    /// Its process.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pid: Option<u32>,
    /// Its container.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub container: Option<String>,
    /// Its machine.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub host: Option<String>,
    /// Where it serves Prometheus metrics.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub metrics: Option<String>,
    /// The neighbour whose word is all that is known of it, where it cannot be reached.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reported_by: Option<String>,
    /// How far its epoch has come.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub phase: Option<String>,
    /// What it waits for, in words.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub waiting: Vec<String>,
}

impl Node {
    pub(crate) fn is_down(&self) -> bool {
        self.state != "up"
    }
}

/// Live nodes that working links join. Each part plans for itself.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Part {
    /// Sorted by name.
    pub nodes: Vec<String>,
    /// How far this part has come.
    pub state: State,
    /// The highest epoch among them.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub epoch: Option<Epoch>,
}

/// One attempt at a plan.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Epoch {
    /// Rises with each change.
    pub counter: u64,
    /// The node that began it.
    pub origin: String,
}

/// Who waits for whom, and for what.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Wait {
    /// The node that waits.
    pub node: String,
    /// The neighbour that it waits for, unless it waits for itself.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub neighbour: Option<String>,
    /// What is being waited for.
    pub what: String,
}

impl fmt::Display for Wait {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.neighbour {
            Some(neighbour) => write!(f, "{} waits for {neighbour}: {}", self.node, self.what),
            None => write!(f, "{} waits: {}", self.node, self.what),
        }
    }
}

/// Totals since the daemons started.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Counters {
    /// The most epochs that one node has joined.
    pub epochs: u64,
    /// Frames sent, heartbeats included.
    pub frames: u64,
    /// Messages of an epoch that had been overtaken.
    pub stale: u64,
    /// Frames and batches refused.
    pub malformed: u64,
    /// Callers turned away at the handshake.
    pub refused: u64,
    /// Samples that came twice.
    pub duplicates: u64,
    /// Samples that no plan expected.
    pub strays: u64,
}
