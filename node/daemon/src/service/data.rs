//! The `Data` service: rows in; samples, models and predictions out.

use dedn_model::{MAX_MAGNITUDE, Terms};
use dedn_proto::current::{
    Posterior, PosteriorRequest, PredictAtReply, PredictReply, PredictRequest, PublishReply,
    PublishRequest, Row, Samples, SubscribeRequest, data_server,
};
use dedn_protocol::{MAX_TAG_BYTES, Name};
use futures_util::stream::BoxStream;
use tonic::{Request, Response, Status};

use super::samples::Readers;
use crate::event::{Event, Mailbox};
use crate::log::Cursor;
use crate::roles::Learner;
use crate::source::{Sender, Unpublished};
use crate::threads::in_background;

/// The level of an interval for which none is asked.
const USUAL_LEVEL: f64 = 0.95;

/// How much of a caller's text a refusal repeats. It travels in a header, which has a small limit.
const QUOTED_CHARS: usize = 100;

#[derive(Clone)]
pub(super) struct Data {
    pub node: Name,
    pub terms: Terms,
    pub readers: Readers,
    pub mailbox: Mailbox,
}

impl Data {
    fn check(&self, rows: &[Row]) -> Result<(), Status> {
        let expected = self.terms.width();
        for (row, number) in rows.iter().zip(1..) {
            let found = row.features.len();
            if found != expected {
                return Err(Status::invalid_argument(format!(
                    "row {number} has {found} features, and needs {expected}"
                )));
            }
            let mut values = row.features.iter().chain(row.labels.values());
            if let Some(value) =
                values.find(|value| !(-MAX_MAGNITUDE..=MAX_MAGNITUDE).contains(*value))
            {
                let limit = format!("values must be finite and at most {MAX_MAGNITUDE:e} in size");
                return Err(Status::invalid_argument(format!(
                    "row {number} holds {value:?}, but {limit}"
                )));
            }
            if row.tag.len() > MAX_TAG_BYTES {
                return Err(Status::invalid_argument(format!(
                    "the tag of row {number} has {} bytes, over the limit of {MAX_TAG_BYTES}",
                    row.tag.len()
                )));
            }
        }
        Ok(())
    }

    /// The learner of `kind`, which may be left empty where there is only one.
    pub(super) async fn learner(&self, kind: &str) -> Result<Learner, Status> {
        let learners = self.mailbox.ask(Event::Learners).await;
        let any_will_do = kind.is_empty() && learners.len() == 1;
        if let Some(learner) = learners
            .iter()
            .find(|learner| any_will_do || *learner.training.id.kind == *kind)
        {
            return Ok(learner.clone());
        }
        let (node, kinds) = (
            &self.node,
            Vec::from_iter(learners.iter().map(|learner| &learner.training.id.kind)),
        );
        Err(Status::not_found(if kinds.is_empty() {
            format!("{node:?} is no learner")
        } else {
            format!("name one of the types that {node:?} learns: {kinds:?}")
        }))
    }

    /// Predicts the readings of `source`. No source has an empty name, so that is a site never seen.
    pub(super) async fn predict_for(
        &self,
        source: String,
        request: PredictRequest,
    ) -> Result<PredictAtReply, Status> {
        let PredictRequest {
            r#type,
            rows,
            level,
        } = request;
        if !(0.0..1.0).contains(&level) {
            return Err(Status::invalid_argument(format!(
                "the level is {level}, but must be between 0 and 1"
            )));
        }
        let level = if level == 0.0 { USUAL_LEVEL } else { level };
        self.check(&rows)?;
        let learner = self.learner(&r#type).await?;
        Ok(in_background(move || {
            learner
                .belief()
                .predict_rows(&source, &learner.training.id.terms, &rows, level)
        })
        .await)
    }

    fn explain(&self, unpublished: Unpublished) -> Status {
        let node = &self.node;
        match unpublished {
            Unpublished::NotLive => {
                Status::failed_precondition(format!("{node:?} is no live source"))
            }
            Unpublished::UnknownLabel { label, offered } => {
                let label: String = label.chars().take(QUOTED_CHARS).collect();
                Status::invalid_argument(format!("{node:?} offers {offered:?}, and not {label:?}"))
            }
            Unpublished::Stopping => Status::unavailable("the daemon is stopping"),
            Unpublished::Reconfigured => {
                Status::unavailable("the source's streams are being changed")
            }
            Unpublished::Unstored { cause, .. } => {
                Status::unavailable(format!("{node:?} has taken none of the rows: {cause}"))
            }
        }
    }
}

#[tonic::async_trait]
impl data_server::Data for Data {
    type SubscribeStream = BoxStream<'static, Result<Samples, Status>>;

    async fn publish(
        &self,
        request: Request<PublishRequest>,
    ) -> Result<Response<PublishReply>, Status> {
        let PublishRequest {
            rows,
            publisher,
            call,
            source,
        } = request.into_inner();
        if !source.is_empty() && source != *self.node {
            return Err(Status::unavailable(format!(
                "{:?} answers at its address",
                self.node
            )));
        }
        self.check(&rows)?;
        let sender = Sender::Caller { publisher, call };
        match self.mailbox.publish(rows, sender).await {
            Ok(reply) => Ok(Response::new(reply)),
            Err(unpublished) => Err(self.explain(unpublished)),
        }
    }

    async fn subscribe(
        &self,
        request: Request<SubscribeRequest>,
    ) -> Result<Response<Self::SubscribeStream>, Status> {
        let (node, request) = (&self.node, request.into_inner());
        let refuse =
            |cause| Status::failed_precondition(format!("{node:?} keeps no samples: {cause}"));
        let log = self.learner(&request.r#type).await?.training.log();
        let (segments, mut growth) = log.ok_or_else(|| refuse("it has no `state` directory"))?;
        let extent = *growth.borrow_and_update();
        if extent.keep == 0 {
            return Err(refuse("its learner has `keep = 0`"));
        }
        let cursor = Cursor::new(segments, extent, self.terms.clone(), &request)
            .map_err(|cause| Status::out_of_range(cause.to_string()))?;
        let growth = (!request.stop_at_end).then_some(growth);
        Ok(Response::new(self.readers.stream(cursor, growth)?))
    }

    async fn get_posterior(
        &self,
        request: Request<PosteriorRequest>,
    ) -> Result<Response<Posterior>, Status> {
        let request = request.into_inner();
        let learner = self.learner(&request.r#type).await?;
        let posterior = in_background(move || {
            let belief = learner.belief();
            let mut posterior = belief.summary();
            if request.covariance {
                posterior.covariance = belief.covariance();
            }
            posterior
        });
        Ok(Response::new(posterior.await))
    }

    async fn predict(
        &self,
        request: Request<PredictRequest>,
    ) -> Result<Response<PredictReply>, Status> {
        let at_new_site = self
            .predict_for(String::new(), request.into_inner())
            .await?;
        Ok(Response::new(at_new_site.reply.unwrap_or_default()))
    }
}
