//! The launcher's connections to a lab's daemons.

use std::{cell::RefCell, collections::BTreeMap, time::Duration};

use anyhow::{Context, Result, anyhow, ensure};
use dedn_input::TlsConfig;
use dedn_proto::{LinkState, ReloadRequest, Status, StatusRequest, control_client::ControlClient};
use dedn_protocol::Name;
use dedn_study::{Expected, Outcome, State};
use futures_util::{StreamExt, stream};
use tonic::{Code, transport::Channel};

use super::Lab;
use crate::{
    failure::Usage,
    runtime::{Endpoints, Runtime},
};

/// Calls in flight at once.
const WIDTH: usize = 128;

/// For calls that make a daemon work: an appraisal, or a reload with its data file.
const WORK: Duration = Duration::from_secs(120);

pub struct Fleet {
    pub endpoints: Endpoints,
    tls: Option<TlsConfig>,
    channels: RefCell<BTreeMap<Name, Channel>>,
}

/// One answer from each daemon.
#[derive(Default)]
pub struct Survey {
    pub statuses: Vec<Status>,
    /// Those that gave none, and why.
    pub silent: BTreeMap<Name, String>,
}

impl Fleet {
    pub fn new(endpoints: Endpoints, tls: Option<TlsConfig>) -> Self {
        Self {
            endpoints,
            tls,
            channels: RefCell::default(),
        }
    }

    pub fn of(lab: &Lab, runtime: &dyn Runtime) -> Result<Self> {
        Ok(Self::new(runtime.endpoints(lab)?, lab.operator()))
    }

    /// How long a live daemon may take over a simple call. They may all share a few processors.
    fn patience(&self) -> Duration {
        Duration::from_secs(3) + Duration::from_millis(30) * self.endpoints.len() as u32
    }

    pub async fn channel(&self, node: &Name) -> Result<Channel> {
        if let Some(channel) = self.channels.borrow().get(node) {
            return Ok(channel.clone());
        }
        let endpoint = self.endpoints.get(node).context("it is not running")?;
        let dial =
            async { Ok(dedn_daemon::connect(&endpoint.address, node, self.tls.as_ref()).await?) };
        let channel = within(self.patience(), dial).await?;
        self.channels
            .borrow_mut()
            .insert(node.clone(), channel.clone());
        Ok(channel)
    }

    async fn status(&self, node: &Name, request: StatusRequest) -> Result<Status> {
        let mut client =
            ControlClient::new(self.channel(node).await?).max_decoding_message_size(1 << 30);
        let limit = if request.detail {
            WORK
        } else {
            self.patience() + Duration::from_secs_f64(request.wait_seconds)
        };
        let answer = within(limit, async {
            Ok(client
                .get_status(request)
                .await
                .map_err(refusal)?
                .into_inner())
        })
        .await;
        let status = answer.inspect_err(|_| drop(self.channels.borrow_mut().remove(node)))?;
        ensure!(
            status.name == node.as_str(),
            "{:?} answers at its address",
            status.name
        );
        Ok(status)
    }

    /// A node's status once its plan has ended, or after `limit`.
    pub async fn watch(&self, node: &str, limit: Duration) -> Result<Status> {
        self.status(
            &Name::new(node)?,
            StatusRequest {
                detail: false,
                wait_seconds: limit.as_secs_f64(),
            },
        )
        .await
    }

    pub async fn survey(&self) -> Survey {
        self.ask(self.endpoints.keys(), false).await
    }

    /// Adds to `survey` the learners' models and appraisals, by asking them again.
    pub async fn detail(&self, survey: Survey) -> Survey {
        let (learners, others): (Vec<Status>, _) = survey
            .statuses
            .into_iter()
            .partition(|s| !s.learners.is_empty());
        let names: Vec<Name> = learners
            .iter()
            .filter_map(|status| Name::new(&status.name).ok())
            .collect();
        let mut detailed = self.ask(names.iter(), true).await;
        detailed.statuses.extend(others);
        detailed.silent.extend(survey.silent);
        detailed
    }

    pub async fn ask(&self, nodes: impl Iterator<Item = &Name>, detail: bool) -> Survey {
        let request = StatusRequest {
            detail,
            wait_seconds: 0.0,
        };
        let mut answers = stream::iter(nodes)
            .map(async |node| (node, self.status(node, request).await))
            .buffer_unordered(WIDTH);
        let mut survey = Survey::default();
        while let Some((node, answer)) = answers.next().await {
            match answer {
                Ok(status) => survey.statuses.push(status),
                Err(error) => drop(survey.silent.insert(node.clone(), format!("{error:#}"))),
            }
        }
        survey.statuses.sort_by(|a, b| a.name.cmp(&b.name));
        survey
    }

    pub async fn reload(&self, nodes: &[Name]) -> Vec<(Name, Result<()>)> {
        let reload = async |node: &Name| {
            // A frozen daemon fails this soon, and not after the long wait that a reload deserves.
            self.status(node, StatusRequest::default()).await?;
            let mut client = ControlClient::new(self.channel(node).await?);
            // The configuration is the launcher's own work, so a refusal is no fault of the user's.
            within(WORK, async {
                client
                    .reload(ReloadRequest {})
                    .await
                    .map(drop)
                    .map_err(|s| anyhow!("{}", s.message()))
            })
            .await
        };
        stream::iter(nodes)
            .map(async |node| (node.clone(), reload(node).await))
            .buffer_unordered(WIDTH)
            .collect()
            .await
    }

    /// The result document, with where each node is.
    pub fn outcome(&self, survey: &Survey, expected: &Expected) -> Outcome {
        let mut outcome = Outcome::from_statuses(&survey.statuses, expected);
        for node in &mut outcome.nodes {
            if let Some(endpoint) = self.endpoints.get(node.name.as_str()).cloned() {
                node.address = Some(endpoint.address).filter(|address| !address.is_empty());
                node.metrics = endpoint.metrics;
                node.pid = endpoint.pid.or(node.pid);
                (node.container, node.host) = (endpoint.container, endpoint.host);
            }
        }
        outcome.warnings.extend(
            survey
                .silent
                .iter()
                .map(|(node, why)| format!("{node} does not answer: {why}")),
        );
        outcome
    }
}

impl Survey {
    pub fn status(&self, node: &str) -> Option<&Status> {
        self.statuses.iter().find(|status| status.name == node)
    }

    /// A node whose plan has not ended, and best one that takes part in every round.
    pub fn witness(&self) -> Option<&Status> {
        self.statuses
            .iter()
            .filter(|status| !State::of(status).has_ended())
            .max_by_key(|status| (status.round, status.streams.len()))
    }

    /// Links that both ends answer for, that both want, and that have no session at one end or both.
    pub fn unmet(&self) -> Vec<(&str, &str)> {
        let links = self.statuses.iter().flat_map(|s| {
            s.links
                .iter()
                .map(|l| ((s.name.as_str(), l.neighbour.as_str()), l.state()))
        });
        let states: BTreeMap<(&str, &str), LinkState> = links.collect();
        let unmet = |&(a, b): &(&str, &str)| {
            let ends = [states.get(&(a, b)), states.get(&(b, a))];
            let wanted = ends
                .iter()
                .all(|end| end.is_some_and(|&state| state != LinkState::Disabled));
            a < b && wanted && ends.contains(&Some(&LinkState::Down))
        };
        states.keys().copied().filter(unmet).collect()
    }
}

/// A daemon's refusal in its own words. One that blames the request counts as bad input.
pub fn refusal(status: tonic::Status) -> anyhow::Error {
    match status.code() {
        Code::InvalidArgument | Code::NotFound => Usage(status.message().into()).into(),
        _ => {
            let causes =
                std::iter::successors(std::error::Error::source(&status), |cause| cause.source());
            causes.last().map_or_else(
                || anyhow!("{}", status.message()),
                |cause| anyhow!("{cause}"),
            )
        }
    }
}

pub async fn within<T>(limit: Duration, call: impl Future<Output = Result<T>>) -> Result<T> {
    tokio::time::timeout(limit, call)
        .await
        .map_err(|_| anyhow!("no answer in {} s", limit.as_secs()))?
}
