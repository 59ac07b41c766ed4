//! The `Control` service.

use std::time::Duration;

use dedn_proto::current::{
    self as proto, LearnerStatus, ReloadReply, ReloadRequest, StatusRequest, control_server,
};
use dedn_protocol::Appraiser;
use tonic::{Request, Response, Status};

use crate::event::{Enquiry, Event, Mailbox, PeerEvent};
use crate::roles::Learner;
use crate::storage::Storage;
use crate::threads::in_background;

/// The seconds for which a reply is held at most. Proxies end calls that are quiet for much longer.
const LONGEST_WAIT: f64 = 60.0;

/// A neighbour has two seconds to show that it is alive.
const LOOKS: u32 = 40;
const LOOK_INTERVAL: Duration = Duration::from_millis(50);

pub(super) struct Control {
    pub mailbox: Mailbox,
    pub storage: Storage,
}

/// Fills in the parts of a learner's status that take work.
fn add_detail(status: &mut LearnerStatus, learner: &Learner, appraiser: Appraiser) {
    let is_known = appraiser.has_utility() || status.paths.is_empty();
    status.appraisal = is_known.then(|| learner.appraise(appraiser));
    let belief = learner.belief();
    status.posterior = Some(belief.summary());
    status.samples = belief.samples();
    status.history = learner.history();
}

impl Control {
    /// What the node knows of those of its neighbours in `names` that show in time that they are alive.
    async fn describe(&self, names: Vec<String>) -> Vec<proto::Status> {
        let (mut enquiry, mut statuses) = (
            Enquiry {
                names,
                asked_at: None,
            },
            Vec::new(),
        );
        for look in 0..LOOKS {
            if enquiry.names.is_empty() {
                break;
            }
            if look > 0 {
                tokio::time::sleep(LOOK_INTERVAL).await;
            }
            let (rest, found) = self
                .mailbox
                .ask(|reply| PeerEvent::Describe(enquiry, reply))
                .await;
            enquiry = rest;
            statuses.extend(found);
        }
        statuses
    }
}

#[tonic::async_trait]
impl control_server::Control for Control {
    async fn get_status(
        &self,
        request: Request<StatusRequest>,
    ) -> Result<Response<proto::Status>, Status> {
        let StatusRequest {
            detail,
            wait_seconds,
            neighbours,
        } = request.into_inner();
        if wait_seconds > 0.0 {
            let wait = Duration::from_secs_f64(wait_seconds.min(LONGEST_WAIT));
            let _ = tokio::time::timeout(wait, self.mailbox.plan_ended()).await;
        }
        let neighbours = self.describe(neighbours).await;
        let (mut status, learners) = self.mailbox.ask(Event::Status).await;
        status.neighbours = neighbours;
        if !detail {
            // Looking for doubts takes work, so these are the last that were found.
            status
                .warnings
                .extend(learners.iter().flat_map(|(learner, _)| learner.warnings()));
            return Ok(Response::new(status));
        }
        let detailed = in_background(move || {
            for (entry, (learner, appraiser)) in status.learners.iter_mut().zip(learners) {
                add_detail(entry, &learner, appraiser);
                status.warnings.extend(learner.warnings());
            }
            status
        });
        Ok(Response::new(detailed.await))
    }

    async fn reload(&self, _: Request<ReloadRequest>) -> Result<Response<ReloadReply>, Status> {
        match self.storage.reload().await {
            Some(Ok(())) => Ok(Response::new(ReloadReply {})),
            Some(Err(error)) => Err(Status::invalid_argument(error.to_string())),
            None => Err(Status::unavailable("stopping")),
        }
    }
}
