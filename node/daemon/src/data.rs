//! The `Data` service: rows in, models and predictions out.

use std::sync::Arc;

use dedn_model::{MAX_MAGNITUDE, normal_interval};
use dedn_proto::{
    Posterior, PosteriorRequest, PredictReply, PredictRequest, Prediction, PublishReply,
    PublishRequest, Row, data_server,
};
use dedn_protocol::Name;
use tonic::{Request, Response, Status};

use crate::hub::{Hub, aside};
use crate::learning::Belief;

pub(crate) struct Data(pub Arc<Hub>);

impl Data {
    /// Checks every row, and gives each its intercept.
    fn complete(&self, rows: &mut [Row]) -> Result<(), Status> {
        let (dimension, intercept) = {
            let constants = &self.0.core().config.constants;
            (constants.dimension(), constants.intercept)
        };
        let expected = dimension - usize::from(intercept);
        for (row, number) in rows.iter_mut().zip(1..) {
            if row.features.len() != expected {
                let found = row.features.len();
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
            row.features.extend(intercept.then_some(1.0));
        }
        Ok(())
    }

    async fn belief(&self, kind: &str) -> Result<Arc<Belief>, Status> {
        let (model, prior) = {
            let core = self.0.core();
            let mut learners = core
                .models
                .values()
                .zip(core.node.setup().learners.values());
            let found = learners.find(|(model, _)| {
                *model.kind == *kind || kind.is_empty() && core.models.len() == 1
            });
            let (model, prior) =
                found.ok_or_else(|| match core.models.keys().collect::<Vec<_>>() {
                    kinds if kinds.is_empty() => {
                        Status::not_found(format!("{:?} is no learner", self.0.name))
                    }
                    kinds => Status::not_found(format!(
                        "name one of the types that {:?} learns: {kinds:?}",
                        self.0.name
                    )),
                })?;
            (model.clone(), prior.clone())
        };
        Ok(aside(move || model.belief(&prior)).await)
    }
}

#[tonic::async_trait]
impl data_server::Data for Data {
    async fn publish(
        &self,
        request: Request<PublishRequest>,
    ) -> Result<Response<PublishReply>, Status> {
        let (hub, mut rows) = (&self.0, request.into_inner().rows);
        self.complete(&mut rows)?;
        let streams = hub.with(|core, now| {
            let source = core.config.source.as_ref().filter(|source| source.live);
            let source = source.ok_or_else(|| {
                Status::failed_precondition(format!("{:?} is no live source", hub.name))
            })?;
            let kinds: Vec<Name> = source.streams.keys().cloned().collect();
            if let Some(label) = rows
                .iter()
                .flat_map(|row| row.labels.keys())
                .find(|&label| !source.streams.contains_key(&**label))
            {
                let label: String = label.chars().take(100).collect();
                return Err(Status::invalid_argument(format!(
                    "{:?} offers {kinds:?}, and not {label:?}",
                    hub.name
                )));
            }
            if core.stopping {
                return Err(Status::unavailable("the daemon is stopping"));
            }
            let published = kinds.iter().filter_map(|kind| {
                let rows: Vec<_> = rows
                    .iter()
                    .map(|row| (&*row.features, row.labels.get(kind.as_str()).copied()))
                    .collect();
                core.node.publish(kind, &rows, now)
            });
            Ok(published.collect())
        });
        Ok(Response::new(PublishReply { streams: streams? }))
    }

    async fn get_posterior(
        &self,
        request: Request<PosteriorRequest>,
    ) -> Result<Response<Posterior>, Status> {
        let request = request.into_inner();
        let belief = self.belief(&request.r#type).await?;
        let posterior = aside(move || {
            let covariance = if request.covariance {
                belief.posterior.covariance()
            } else {
                Vec::new()
            };
            Posterior {
                covariance,
                ..belief.summary.clone()
            }
        });
        Ok(Response::new(posterior.await))
    }

    async fn predict(
        &self,
        request: Request<PredictRequest>,
    ) -> Result<Response<PredictReply>, Status> {
        let PredictRequest {
            r#type,
            mut rows,
            level,
        } = request.into_inner();
        if !(0.0..1.0).contains(&level) {
            return Err(Status::invalid_argument(format!(
                "the level is {level}, but must be between 0 and 1"
            )));
        }
        self.complete(&mut rows)?;
        let belief = self.belief(&r#type).await?;
        let width = normal_interval(if level == 0.0 { 0.95 } else { level });
        let reply = aside(move || {
            let predictions = rows.iter().map(|row| {
                let (mean, variance) = belief.posterior.predict(&row.features);
                let (inner, outer) = (
                    width * variance.sqrt(),
                    width * (variance + belief.summary.noise_variance).sqrt(),
                );
                Prediction {
                    mean,
                    lower: mean - outer,
                    upper: mean + outer,
                    mean_lower: mean - inner,
                    mean_upper: mean + inner,
                }
            });
            PredictReply {
                predictions: predictions.collect(),
                samples: belief.samples,
            }
        });
        Ok(Response::new(reply.await))
    }
}
