//! The result document.

use dedn_proto::current::Description;
use dedn_protocol::Algorithm;
use serde::{Deserialize, Serialize};

use crate::accounts::Broker;
use crate::entries::{Commit, Counters, Link, Node, Part, Rate, Stream, Wait};
use crate::expected::Expected;
use crate::models::Model;
use crate::state::State;

/// The version of the document that this release writes.
pub const VERSION: u32 = 1;

/// A price under this share of the highest is taken for 0. An iteration that stops early leaves
/// such traces on links that do not bind.
const NEGLIGIBLE_PRICE: f64 = 1e-4;

/// A link counts as full from this share of its capacity, since the trim leaves some a little under
/// it.
const FULL_LOAD: f64 = 0.9;

/// A plan, and what came of it. What does not apply is left out of the JSON.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Outcome {
    /// The version of the format.
    pub version: u32,
    /// The algorithm's name.
    pub algorithm: String,
    /// The seed of every random draw.
    pub seed: u64,
    /// Whether the plan is final.
    pub state: State,
    /// What to try when it diverged.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hint: Option<String>,
    /// A link carries each path's samples separately.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub unicast: bool,
    /// The round that planning has reached, while it goes on.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub round: Option<u32>,
    /// Primal-dual rounds in a whole plan.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rounds: Option<u32>,
    /// Messages of rates and prices.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub messages: Option<u64>,
    /// The time to plan.
    pub seconds: f64,
    /// Where the simulator has had the links' figures: the time from the nodes' start to their plan on such links.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub network_seconds: Option<f64>,
    /// The bytes that all links have then sent.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bytes: Option<u64>,
    /// The sum of the learners' utilities.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub utility: Option<f64>,
    /// Its standard error.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub utility_error: Option<f64>,
    /// What it gains over a plan for throughput, where that has been worked out.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub gain: Option<Gain>,
    /// The largest load over capacity.
    pub max_load: f64,
    /// The plan before the trim.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub untrimmed: Option<Untrimmed>,
    /// A rough estimate of the utility at the start of each step.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub convergence: Vec<f64>,
    /// Under `joint-admm`, each plan that the epoch has put in force.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub commits: Vec<Commit>,
    /// Every path, sorted by source, type and learner. Always feasible.
    pub rates: Vec<Rate>,
    /// Each direction of each link.
    pub links: Vec<Link>,
    /// What the sources offer and send.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub streams: Vec<Stream>,
    /// The sources' subscriptions to MQTT brokers.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub brokers: Vec<Broker>,
    /// The daemons, sorted by name.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub nodes: Vec<Node>,
    /// What the learners have learnt.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub models: Vec<Model>,
    /// The connected parts, the largest first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub parts: Vec<Part>,
    /// What keeps the state from being steady.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub waiting: Vec<Wait>,
    /// Trouble that a person should hear of.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
    /// Totals over the daemons that answered.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub counters: Option<Counters>,
}

impl Outcome {
    /// Completes a model of the learner at `node` from its description. A model that no status gave is
    /// added, and so are its doubts.
    pub fn describe(&mut self, node: &str, description: &Description, expected: &Expected) {
        let kind = &description.r#type;
        let is_it = |model: &Model| model.learner == node && model.r#type == *kind;
        let place = self.models.iter().position(is_it).unwrap_or_else(|| {
            let doubts = description.doubts.iter();
            self.warnings
                .extend(doubts.map(|doubt| format!("{node}: {doubt}")));
            self.models.push(Model {
                learner: node.into(),
                r#type: kind.clone(),
                ..Model::default()
            });
            self.models.len() - 1
        });
        self.models[place].take(description.clone(), expected);
    }

    /// Whether the plan chooses its own routes, and so is not held to shortest paths.
    pub fn has_routes(&self) -> bool {
        Algorithm::all().any(|each| each.has_routes() && each.name() == self.algorithm)
    }

    /// The full links where more capacity would help, the most helpful first.
    pub fn bottlenecks(&self) -> Vec<&Link> {
        let highest_price = self.links.iter().map(|link| link.price).fold(0.0, f64::max);
        let binds = |link: &&Link| {
            link.price > NEGLIGIBLE_PRICE * highest_price && link.load >= FULL_LOAD * link.capacity
        };
        let mut links: Vec<&Link> = self.links.iter().filter(binds).collect();
        links.sort_by(|a, b| b.price.total_cmp(&a.price));
        links
    }
}

/// A plan beside the one that delivers the most samples on the shortest paths.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Gain {
    /// How many times as long the other would need to reach this one's utility. That is also the factor by
    /// which its links and sensors would have to be faster.
    pub factor: f64,
    /// The model error to expect after one horizon, and the same under the other plan. They are means over
    /// the learners and over true models drawn from their priors, and are left out for real data.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub errors: Option<[f64; 2]>,
}

/// The paper's view of a plan: as the iteration left it, perhaps a little over its limits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Untrimmed {
    /// Its utility.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub utility: Option<f64>,
    /// The mean violation over the paths, streams and links in use.
    pub infeasibility: f64,
    /// The largest load over capacity.
    pub max_load: f64,
}
