//! The launcher's connections to a lab's daemons.

use std::{
    cell::RefCell,
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use anyhow::{Context, Result, anyhow, ensure};
use dedn_input::TlsConfig;
use dedn_outcome::{Expected, Outcome};
use dedn_proto::current::{
    DescribeRequest, Description, ReloadRequest, Status, StatusRequest,
    control_client::ControlClient, models_client::ModelsClient,
};
use dedn_protocol::Name;
use dedn_runtime::Endpoints;
use futures_util::{StreamExt, stream};
use tonic::transport::Channel;

use super::{
    rpc::{self, within},
    snapshot::Snapshot,
};
use crate::lab::Lab;

/// Enough to hide the round trips, and few enough that calls do not time out waiting for each other.
const CONCURRENT_CALLS: usize = 128;

/// The time for a simple call is this, and [`TIMEOUT_PER_DAEMON`] for each daemon of the lab, because
/// they may all share a few processors.
const BASE_TIMEOUT: Duration = Duration::from_secs(3);
const TIMEOUT_PER_DAEMON: Duration = Duration::from_millis(30);

/// A watcher that looks again and again waits only this long for a daemon that all its neighbours have lost.
const BRIEF_WAIT: Duration = Duration::from_millis(500);

/// The time for a call that makes a daemon work: a detailed status, or a reload with its data file.
const WORK_TIMEOUT: Duration = Duration::from_secs(120);

/// The status of a hub, or of a learner with many features, can pass gRPC's usual limit of 4 MiB.
const MAX_STATUS_BYTES: usize = 1 << 30;

/// A client for each daemon, connected when it is first used.
pub(crate) struct Clients {
    pub(super) endpoints: Endpoints,
    pub(super) tls: Option<TlsConfig>,
    channels: RefCell<BTreeMap<Name, Channel>>,
}

impl Clients {
    pub fn new(endpoints: Endpoints, tls: Option<TlsConfig>) -> Self {
        Self {
            endpoints,
            tls,
            channels: RefCell::default(),
        }
    }

    pub fn of(lab: &Lab) -> Result<Self> {
        Ok(Self::new(lab.endpoints()?, lab.operator_credentials()))
    }

    /// How long a live daemon may take over a simple call.
    fn timeout(&self) -> Duration {
        BASE_TIMEOUT + TIMEOUT_PER_DAEMON * self.endpoints.len() as u32
    }

    pub async fn channel(&self, node: &Name) -> Result<Channel> {
        if let Some(channel) = self.channels.borrow().get(node) {
            return Ok(channel.clone());
        }
        let endpoint = self.endpoints.get(node).context("it is not running")?;
        let dial =
            async { Ok(dedn_daemon::connect(&endpoint.address, node, self.tls.as_ref()).await?) };
        let channel = within(self.timeout(), dial).await?;
        self.channels
            .borrow_mut()
            .insert(node.clone(), channel.clone());
        Ok(channel)
    }

    async fn status(&self, node: &Name, request: StatusRequest) -> Result<Status> {
        let channel = self.channel(node).await?;
        let mut client = ControlClient::new(channel).max_decoding_message_size(MAX_STATUS_BYTES);
        let limit = if request.detail {
            WORK_TIMEOUT
        } else if !request.neighbours.is_empty() {
            2 * self.timeout()
        } else {
            self.timeout() + Duration::from_secs_f64(request.wait_seconds)
        };
        let call = async { client.get_status(request).await.map_err(rpc::error) };
        let answer = within(limit, call).await;
        if answer.is_err() {
            // The connection may be dead, so the next call makes a new one.
            self.channels.borrow_mut().remove(node);
        }
        let status = answer?.into_inner();
        ensure!(
            status.name == node.as_str(),
            "{:?} answers at its address",
            status.name
        );
        Ok(status)
    }

    /// A node's status once its plan has ended, or after `limit`.
    pub(super) async fn await_plan(&self, node: &str, limit: Duration) -> Result<Status> {
        let request = StatusRequest {
            wait_seconds: limit.as_secs_f64(),
            ..StatusRequest::default()
        };
        self.status(&Name::new(node)?, request).await
    }

    /// A snapshot of every daemon.
    pub(super) async fn snapshot(&self) -> Snapshot {
        self.snapshot_of(self.endpoints.keys()).await
    }

    pub(super) async fn snapshot_of(&self, nodes: impl Iterator<Item = &Name>) -> Snapshot {
        let mut snapshot = self.ask(nodes, StatusRequest::default()).await;
        self.ask_neighbours(&mut snapshot).await;
        snapshot
    }

    /// A snapshot that is not held up by daemons that have gone. A container that has stopped refuses no call, so each
    /// would take the whole timeout, and the other answers would be that old.
    pub(super) async fn prompt_snapshot(&self) -> Snapshot {
        let mut snapshot = self
            .ask_until(
                self.endpoints.keys(),
                StatusRequest::default(),
                Some(BRIEF_WAIT),
            )
            .await;
        self.ask_neighbours(&mut snapshot).await;
        snapshot
    }

    /// Asks the neighbours of silent nodes what they know of them. A site behind NAT answers no call.
    async fn ask_neighbours(&self, snapshot: &mut Snapshot) {
        let ask = async |(witness, neighbours): (Name, Vec<String>)| {
            let answer = self
                .status(
                    &witness,
                    StatusRequest {
                        neighbours,
                        ..StatusRequest::default()
                    },
                )
                .await;
            (
                witness,
                answer.map(|status| status.neighbours).unwrap_or_default(),
            )
        };
        let answers: Vec<_> = stream::iter(snapshot.witnesses())
            .map(ask)
            .buffered(CONCURRENT_CALLS)
            .collect()
            .await;
        for (witness, reports) in answers {
            for report in reports {
                snapshot.take_report(&witness, report);
            }
        }
        snapshot.statuses.sort_by(|a, b| a.name.cmp(&b.name));
    }

    /// Asks the learners of `snapshot` again, for their models and their shares of the utility.
    pub(super) async fn with_models(&self, snapshot: Snapshot) -> Snapshot {
        let (learners, others): (Vec<Status>, Vec<Status>) = snapshot
            .statuses
            .into_iter()
            .partition(|status| !status.learners.is_empty());
        let names: Vec<Name> = learners
            .iter()
            .filter_map(|status| Name::new(&status.name).ok())
            .collect();
        let request = StatusRequest {
            detail: true,
            ..StatusRequest::default()
        };
        let mut detailed = self.ask(names.iter(), request).await;
        detailed.descriptions = self.descriptions(&detailed.statuses).await;
        detailed.statuses.extend(others);
        detailed.silent.extend(snapshot.silent);
        detailed.reported = snapshot.reported;
        detailed
    }

    /// Describes each model in `statuses`. A daemon that cannot, as one of release 0.1.0, is left out:
    /// its status has the coefficients.
    async fn descriptions(&self, statuses: &[Status]) -> Vec<(Name, Description)> {
        let models = statuses.iter().flat_map(|status| {
            let learners = status.learners.iter();
            learners.map(|learner| (&status.name, &learner.r#type))
        });
        let answers: Vec<_> = stream::iter(models)
            .map(|(node, kind)| self.describe(node, kind))
            .buffer_unordered(CONCURRENT_CALLS)
            .collect()
            .await;
        answers.into_iter().flatten().collect()
    }

    async fn describe(&self, node: &str, kind: &str) -> Result<(Name, Description)> {
        let node = Name::new(node)?;
        let channel = self.channel(&node).await?;
        let mut client = ModelsClient::new(channel).max_decoding_message_size(MAX_STATUS_BYTES);
        let request = DescribeRequest {
            r#type: kind.into(),
        };
        let call = async { client.describe(request).await.map_err(rpc::error) };
        Ok((node, within(WORK_TIMEOUT, call).await?.into_inner()))
    }

    async fn ask(&self, nodes: impl Iterator<Item = &Name>, request: StatusRequest) -> Snapshot {
        self.ask_until(nodes, request, None).await
    }

    /// After a `pause` with no answer, it gives up if all who have yet to answer have been lost by their neighbours.
    async fn ask_until(
        &self,
        nodes: impl Iterator<Item = &Name>,
        request: StatusRequest,
        pause: Option<Duration>,
    ) -> Snapshot {
        let mut awaited = BTreeSet::from_iter(nodes);
        let mut answers = stream::iter(awaited.clone())
            .map(async |node| (node, self.status(node, request.clone()).await))
            .buffer_unordered(CONCURRENT_CALLS);
        let mut snapshot = Snapshot::default();
        while !awaited.is_empty() {
            let Ok(Some((node, answer))) =
                tokio::time::timeout(pause.unwrap_or(Duration::MAX), answers.next()).await
            else {
                if awaited.iter().all(|node| snapshot.has_lost(node)) {
                    let lost = std::mem::take(&mut awaited).into_iter();
                    snapshot.silent.extend(
                        lost.map(|node| (node.clone(), "its neighbours have lost it too".into())),
                    );
                }
                continue;
            };
            awaited.remove(node);
            match answer {
                Ok(status) => snapshot.statuses.push(status),
                Err(error) => {
                    snapshot.silent.insert(node.clone(), format!("{error:#}"));
                }
            }
        }
        snapshot.statuses.sort_by(|a, b| a.name.cmp(&b.name));
        snapshot
    }

    /// Has each of `nodes` read its configuration again.
    pub async fn reload(&self, nodes: &[Name]) -> Vec<(Name, Result<()>)> {
        stream::iter(nodes)
            .map(async |node| (node.clone(), self.reload_one(node).await))
            .buffer_unordered(CONCURRENT_CALLS)
            .collect()
            .await
    }

    async fn reload_one(&self, node: &Name) -> Result<()> {
        // A simple call goes first, so that a frozen daemon costs its short timeout and not a reload's.
        self.status(node, StatusRequest::default()).await?;
        let mut client = ControlClient::new(self.channel(node).await?);
        let call = async {
            // The launcher wrote the configuration, so a refusal is never the user's mistake.
            let answer = client.reload(ReloadRequest {}).await;
            answer.map_err(|status| anyhow!("{}", status.message()))
        };
        within(WORK_TIMEOUT, call).await?;
        Ok(())
    }

    /// The result document for `snapshot`, with where each node runs.
    pub(super) fn outcome(&self, snapshot: &Snapshot, expected: &Expected) -> Outcome {
        let mut outcome = Outcome::gather(&snapshot.statuses, expected);
        for (node, description) in &snapshot.descriptions {
            outcome.describe(node, description, expected);
        }
        for node in &mut outcome.nodes {
            node.reported_by = snapshot.reported.get(&node.name).cloned();
            if let Some(endpoint) = self.endpoints.get(node.name.as_str()).cloned() {
                node.address = Some(endpoint.address).filter(|address| !address.is_empty());
                node.metrics = endpoint.metrics;
                node.pid = endpoint.pid.or(node.pid);
                node.container = endpoint.container;
                node.host = endpoint.host;
            }
        }
        for (node, reason) in &snapshot.silent {
            let warning = format!("{node} does not answer: {reason}");
            outcome.warnings.push(warning);
        }
        outcome
    }
}
