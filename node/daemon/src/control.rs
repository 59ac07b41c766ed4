//! The `Control` service.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use dedn_proto::{
    self as proto, LinkState, LinkStatus, Phase, ReloadReply, ReloadRequest, StatusRequest,
    control_server,
};
use tonic::{Request, Response, Status};

use crate::hub::{Core, aside};
use crate::roles::Keeper;

const LONGEST_WAIT: f64 = 60.0;

/// The node's status, with what only the daemon knows.
pub(crate) fn status(core: &mut Core, now: Duration) -> proto::Status {
    let mut status = core.node.status(now);
    status.pid = std::process::id();
    status.warnings = core.warnings.values().cloned().collect();
    for link in &mut status.links {
        link.error = core
            .node
            .port(&link.neighbour)
            .map(|port| core.lane(port).error.clone())
            .unwrap_or_default();
    }
    status.links.extend(
        core.config
            .neighbours
            .iter()
            .filter(|neighbour| neighbour.disabled)
            .map(|neighbour| LinkStatus {
                neighbour: neighbour.name.to_string(),
                state: LinkState::Disabled.into(),
                capacity: neighbour.capacity,
                ..LinkStatus::default()
            }),
    );
    status.links.sort_by(|a, b| a.neighbour.cmp(&b.neighbour));
    for (learner, model) in status.learners.iter_mut().zip(core.models.values()) {
        learner.queued += model.learning.load(Relaxed);
        learner.samples = model.samples.load(Relaxed);
    }
    status
}

pub(crate) struct Control(pub Arc<Keeper>);

#[tonic::async_trait]
impl control_server::Control for Control {
    async fn get_status(
        &self,
        request: Request<StatusRequest>,
    ) -> Result<Response<proto::Status>, Status> {
        let (hub, request) = (&self.0.hub, request.into_inner());
        if request.wait_seconds > 0.0 {
            let wait = Duration::from_secs_f64(request.wait_seconds.min(LONGEST_WAIT));
            let _ = tokio::time::timeout(
                wait,
                hub.phase
                    .subscribe()
                    .wait_for(|&phase| phase >= Phase::Steady),
            )
            .await;
        }
        let (mut status, learners) = {
            let mut core = hub.core();
            let models = core
                .models
                .values()
                .cloned()
                .zip(core.node.setup().learners.values().cloned());
            let learners: Vec<_> = if request.detail {
                models.zip(core.node.appraisers()).collect()
            } else {
                Vec::new()
            };
            (status(&mut core, hub.now()), learners)
        };
        for (learner, ((model, prior), appraiser)) in status.learners.iter_mut().zip(learners) {
            let (appraisal, belief, history) = aside(move || {
                (
                    model.appraise(appraiser),
                    model.belief(&prior),
                    model.history(),
                )
            })
            .await;
            (learner.appraisal, learner.posterior) =
                (Some(appraisal), Some(belief.summary.clone()));
            (learner.samples, learner.history) = (belief.samples, history);
        }
        Ok(Response::new(status))
    }

    async fn reload(&self, _: Request<ReloadRequest>) -> Result<Response<ReloadReply>, Status> {
        // In a task of its own, so that a caller who hangs up cannot stop it half-way.
        let keeper = self.0.clone();
        let outcome = tokio::spawn(async move { keeper.reload().await })
            .await
            .map_err(|_| Status::unavailable("stopping"))?;
        outcome
            .map(|()| Response::new(ReloadReply {}))
            .map_err(|error| Status::invalid_argument(error.to_string()))
    }
}
