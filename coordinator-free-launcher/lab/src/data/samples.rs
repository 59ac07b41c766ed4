//! Reading a learner's samples, from its daemon or else from its files.

use anyhow::{Context, Result, anyhow, bail};
use dedn_daemon::Cursor;
use dedn_proto::current::{Sample, Samples, SubscribeRequest, data_client::DataClient};
use dedn_protocol::Name;
use tonic::{Code, Status, Streaming};

use super::client::{self, BATCH_TIMEOUT, RETRY};
use super::predict::choose_type;
use crate::{
    error::Usage,
    lab::{Lab, find_node},
    reporter::Reporter,
    saved::SavedLearner,
    watch::rpc,
};

/// Which samples to read.
#[derive(Clone, Copy, Default)]
#[non_exhaustive]
pub struct SampleQuery<'a> {
    /// The learner's node, by its name or its label.
    pub node: &'a str,
    /// Needed where the node has several learners.
    pub r#type: Option<&'a str>,
    /// The offset to start after; by default that before the oldest sample that is kept.
    pub after: Option<u64>,
    /// There is no end. The reader waits for new samples, and for a daemon that has gone.
    pub follow: bool,
}

/// It gives each sample once, in order, and warns of any that it must leave out.
#[non_exhaustive]
pub struct SampleReader {
    /// The type that the learner learns.
    pub r#type: Name,
    /// The features' names, without the intercept.
    pub features: Vec<String>,
    /// For each feature, the names of its levels if they have any. A sample holds a place among them.
    pub levels: Vec<Vec<String>>,
    /// Some source of the network has a `tag`.
    pub has_tags: bool,
    lab: String,
    node: Name,
    /// For what is still to be read.
    request: SubscribeRequest,
    backend: Option<SampleBackend>,
    /// The daemon is away, the user has been told, and its files have been read.
    is_waiting: bool,
}

enum SampleBackend {
    Daemon(Box<Streaming<Samples>>),
    /// The files last as long as the second field. There is no cursor if nothing was ever saved.
    Files(Box<(Option<Cursor>, SavedLearner)>),
}

impl SampleReader {
    /// Finds the learner in the lab `name`.
    pub fn open(name: &str, query: SampleQuery<'_>) -> Result<Self> {
        let network = Lab::open(name)?.outline()?;
        let node = find_node(&network.nodes(), query.node)?;
        let r#type = choose_type(&network, &node, query.r#type)?;
        let keeps_none = network.learners.iter().any(|learner| {
            (&learner.node, &learner.config.r#type, learner.config.keep)
                == (&node, &r#type, Some(0))
        });
        if keeps_none {
            bail!(Usage::new(format!(
                "{node:?} keeps no samples: its learner has `keep = 0`"
            )));
        }
        let features = network.constants().terms().feature_names();
        let levels = |feature| {
            network
                .columns
                .get(feature)
                .into_iter()
                .flat_map(|column| column.level_names().map(String::from))
                .collect()
        };
        Ok(Self {
            request: SubscribeRequest {
                r#type: r#type.to_string(),
                after: query.after,
                log: 0,
                stop_at_end: !query.follow,
            },
            r#type,
            levels: features.iter().map(levels).collect(),
            features,
            has_tags: network.sources.values().any(|source| source.tag.is_some()),
            lab: name.into(),
            node,
            backend: None,
            is_waiting: false,
        })
    }

    /// The next samples, which may be none. There is no batch at the end.
    pub async fn next_batch(&mut self, reporter: &dyn Reporter) -> Result<Option<Vec<Sample>>> {
        loop {
            let reply = match &mut self.backend {
                Some(SampleBackend::Daemon(stream)) => stream.message().await,
                Some(SampleBackend::Files(files)) => match &mut files.0 {
                    Some(cursor) if cursor.has_more() => {
                        Ok(Some(cursor.read().context("cannot read the samples")?))
                    }
                    _ => Ok(None),
                },
                None => {
                    self.backend = self.connect(reporter).await?;
                    continue;
                }
            };
            match reply {
                Ok(Some(reply)) => return Ok(Some(self.take(reply, reporter))),
                Ok(None) if self.request.stop_at_end => return Ok(None),
                Err(status) if !client::is_interruption(&status) => {
                    return Err(self.refusal(status));
                }
                _ => self.backend = None,
            }
            tokio::time::sleep(RETRY).await;
        }
    }

    fn take(&mut self, reply: Samples, reporter: &dyn Reporter) -> Vec<Sample> {
        self.request.log = reply.log;
        if reply.missed > 0 {
            let next = reply
                .samples
                .first()
                .map(|first| first.offset.saturating_sub(1));
            let last = next.or(self
                .request
                .after
                .map(|after| after.saturating_add(reply.missed)));
            let place = last.map_or(String::new(), |last| format!(", up to offset {last}"));
            reporter.warn(&format!(
                "a gap: {} samples are no longer kept{place}. A larger `keep` holds more",
                reply.missed
            ));
            self.request.after = last;
        }
        if let Some(last) = reply.samples.last() {
            self.request.after = Some(last.offset);
        }
        reply.samples
    }

    /// Gives `None`, after a pause, if there is nothing to read from for now.
    async fn connect(&mut self, reporter: &dyn Reporter) -> Result<Option<SampleBackend>> {
        let (lab, node) = (Lab::open(&self.lab)?, &self.node);
        let call = async {
            let mut client = DataClient::new(client::channel(&lab, node).await?);
            Ok(client.subscribe(self.request.clone()).await)
        };
        let error = match rpc::within(BATCH_TIMEOUT, call).await {
            Ok(Ok(stream)) => {
                self.is_waiting = false;
                return Ok(Some(SampleBackend::Daemon(Box::new(stream.into_inner()))));
            }
            Ok(Err(status)) if !client::is_interruption(&status) => {
                return Err(self.refusal(status));
            }
            Ok(Err(status)) => rpc::error(status),
            Err(error) => error,
        };
        let may_be_running = || anyhow::Ok(lab.is_up() && lab.liveness()?.may_be_running(node));
        if !self.is_waiting && !may_be_running()? {
            self.is_waiting = true;
            reporter.note(&match self.request.stop_at_end {
                true => format!("{node} is not running, so these come from what it saved"),
                false => format!("{node} is not running; waiting for it to come back"),
            });
            let saved = lab.saved_learner(node, &self.r#type)?;
            let cursor = dedn_daemon::saved_samples(
                &saved.config,
                &saved.learner,
                &saved.directory,
                &self.request,
            )?;
            return Ok(Some(SampleBackend::Files(Box::new((cursor, saved)))));
        }
        if self.request.stop_at_end {
            return Err(error);
        }
        tokio::time::sleep(RETRY).await;
        Ok(None)
    }

    fn refusal(&self, status: Status) -> anyhow::Error {
        match status.code() {
            Code::OutOfRange | Code::FailedPrecondition => Usage::new(status.message()).into(),
            Code::Unimplemented => {
                anyhow!("the daemon of {} is too old to keep samples", self.node)
            }
            _ => rpc::error(status),
        }
    }
}
