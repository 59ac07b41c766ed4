//! The result of a lab that may be in trouble: nodes may be down, and links cut.

use std::{
    collections::BTreeSet,
    time::{Duration, Instant},
};

use anyhow::Result;
use dedn_outcome::{Atlas, Expected, Outcome};

use dedn_protocol::Name;
use serde_json::json;

use super::{backoff::Backoff, clients::Clients, snapshot::Snapshot};
use crate::lab::Lab;

/// Longer than a daemon waits between two calls to a neighbour. A link that is still down after this
/// long is not merely about to come up.
pub(super) const REDIAL_TIME: Duration = Duration::from_secs(3);

/// The longest wait on one daemon before all are asked again, since the lab may have changed.
const LONG_POLL: Duration = Duration::from_secs(5);

/// The daemons to ask, and the nodes and links that they should have between them.
#[non_exhaustive]
pub struct Monitor {
    pub(crate) clients: Clients,
    pub(crate) expected: Expected,
    pub(crate) atlas: Atlas,
}

impl Monitor {
    /// A monitor for the daemons that `lab` has now.
    pub fn of(lab: &Lab) -> Result<Self> {
        let network = lab.outline()?;
        Ok(Self {
            clients: Clients::of(lab)?,
            expected: Expected::of(&network, lab.record.settings.seed),
            atlas: Atlas::of(&network),
        })
    }

    /// What a client needs to call the daemons, as `dedn addresses` prints it.
    #[doc(hidden)]
    pub fn addresses(&self) -> serde_json::Value {
        let node = |name: &Name| {
            let address = self
                .clients
                .endpoints
                .get(name)
                .map(|endpoint| &endpoint.address)
                .filter(|address| !address.is_empty());
            (
                name.to_string(),
                json!({ "address": address, "server_name": dedn_daemon::certificate_name(name) }),
            )
        };
        let nodes = serde_json::Map::from_iter(self.expected.nodes.iter().map(node));
        json!({ "version": 1, "nodes": nodes, "tls": self.clients.tls })
    }

    /// The result as it stands.
    pub(super) async fn look(&self) -> Outcome {
        let snapshot = self.clients.prompt_snapshot().await;
        self.outcome(&self.clients.with_models(snapshot).await)
    }

    /// A link that is down at both ends is not expected in any plan, so a partitioned lab can be
    /// steady. Each such link gets a warning instead.
    fn outcome(&self, snapshot: &Snapshot) -> Outcome {
        let broken: BTreeSet<(&str, &str)> = snapshot
            .down_links()
            .into_iter()
            .filter(|link| link.at_both_ends)
            .map(|link| link.ends)
            .collect();
        let mut expected = self.expected.clone();
        expected
            .links
            .retain(|(a, b)| !broken.contains(&(a.min(b).as_str(), a.max(b).as_str())));
        let mut outcome = self.clients.outcome(snapshot, &expected);
        for (a, b) in broken {
            let warning = format!("{a} and {b} are up, but cannot reach each other");
            outcome.warnings.push(warning);
        }
        outcome
    }
}

/// The result once the plan has ended, or as it stands after `limit`. Other commands may change the lab
/// meanwhile, so `monitor` is called anew for each try.
pub async fn await_outcome(
    monitor: impl Fn() -> Result<Monitor>,
    limit: Duration,
) -> Result<Outcome> {
    let began = Instant::now();
    let mut backoff = Backoff::new();
    loop {
        let monitor = monitor()?;
        let snapshot = monitor.clients.snapshot().await;
        let left = limit.saturating_sub(began.elapsed());
        let out_of_time = left.is_zero();
        // At first, a plan without some node or link is not believed: they may be about to join.
        let all_connected = snapshot.down_links().is_empty() && snapshot.silent.is_empty();
        let believable = all_connected || began.elapsed() > REDIAL_TIME;
        if out_of_time || (believable && monitor.outcome(&snapshot).state.has_ended()) {
            let outcome = monitor.outcome(&monitor.clients.with_models(snapshot).await);
            // A new plan may have begun while the models were fetched.
            if out_of_time || outcome.state.has_ended() {
                return Ok(outcome);
            }
        } else if let Some(planner) = snapshot.leading_planner() {
            // Only the wait matters. The next snapshot shows what came of it.
            let wait = left.min(LONG_POLL);
            let _ = monitor.clients.await_plan(&planner.name, wait).await;
        }
        backoff.wait().await;
    }
}
