//! The `Models` service.

use dedn_proto::current::{
    CovariancePart, DescribeRequest, Description, PredictAtReply, PredictAtRequest, RowLayout,
    RowLayoutRequest, models_server,
};
use futures_util::stream::{self, BoxStream, StreamExt};
use tonic::{Request, Response, Status};

use super::data::Data;
use crate::event::Event;
use crate::threads::in_background;

/// The most entries in one part of a covariance. With the posterior's lists they stay under 1 MiB.
const PART_VALUES: usize = 100_000;

#[tonic::async_trait]
impl models_server::Models for Data {
    type GetCovarianceStream = BoxStream<'static, Result<CovariancePart, Status>>;

    async fn get_covariance(
        &self,
        request: Request<DescribeRequest>,
    ) -> Result<Response<Self::GetCovarianceStream>, Status> {
        let learner = self.learner(&request.get_ref().r#type).await?;
        let parts = in_background(move || {
            let belief = learner.belief();
            let width = learner.assumptions.dimension();
            let mut posterior = Some(belief.summary());
            let part = |values: &[f64]| {
                Ok(CovariancePart {
                    posterior: posterior.take(),
                    values: values.into(),
                })
            };
            Vec::from_iter(
                belief
                    .covariance()
                    .chunks(PART_VALUES / width * width)
                    .map(part),
            )
        });
        Ok(Response::new(stream::iter(parts.await).boxed()))
    }

    async fn describe(
        &self,
        request: Request<DescribeRequest>,
    ) -> Result<Response<Description>, Status> {
        let learner = self.learner(&request.get_ref().r#type).await?;
        let description = in_background(move || learner.belief().description().clone());
        Ok(Response::new(description.await))
    }

    async fn get_row_layout(
        &self,
        _: Request<RowLayoutRequest>,
    ) -> Result<Response<RowLayout>, Status> {
        Ok(Response::new(self.mailbox.ask(Event::RowLayout).await))
    }

    async fn predict_at(
        &self,
        request: Request<PredictAtRequest>,
    ) -> Result<Response<PredictAtReply>, Status> {
        let PredictAtRequest {
            request, source, ..
        } = request.into_inner();
        let reply = self
            .predict_for(source, request.unwrap_or_default())
            .await?;
        Ok(Response::new(reply))
    }
}
