//! The connections that carry samples. One is opened when a link first has a sample to send, so a
//! link that no path uses costs only its heartbeats.

use std::sync::Arc;
use std::task::Poll;

use dedn_proto::Shipment;
use dedn_proto::peer_client::PeerClient;
use dedn_protocol::Port;
use futures_util::stream::{self, StreamExt};
use tokio::sync::oneshot;
use tonic::{Status, Streaming};
use tracing::{debug, warn};

use crate::error::root_cause;
use crate::hub::{Core, Hub};
use crate::session::{LAST_RETRY, explain_break};
use crate::tls::dial;

/// The node has samples for a neighbour.
pub(crate) fn wake(hub: &Arc<Hub>, core: &mut Core, port: Port) {
    let lane = core.lane(port);
    if let Some(waker) = lane.shipments.take() {
        waker.wake();
    }
    let Some(alive) = lane.alive.as_ref().filter(|_| !lane.carrying) else {
        return;
    };
    let (hub, session, mut ended) = (hub.clone(), lane.session, alive.subscribe());
    lane.carrying = true;
    tokio::spawn(async move {
        tokio::select! {
            _ = ended.changed() => {}
            () = keep_carrying(hub, port, session) => {}
        }
    });
}

/// While there is no connection, samples wait in the node's bounded queue.
async fn keep_carrying(hub: Arc<Hub>, port: Port, session: u64) {
    loop {
        if let Err(error) = carry(&hub, port, session).await {
            debug!(neighbour = %hub.core().node.neighbour(port), error, "no connection for samples");
        }
        tokio::time::sleep(LAST_RETRY / 4).await;
    }
}

async fn carry(hub: &Arc<Hub>, port: Port, session: u64) -> Result<(), String> {
    let (neighbour, address, patience) = {
        let mut core = hub.core();
        let address = core.lane(port).address.borrow().clone();
        (
            core.node.neighbour(port).clone(),
            address,
            core.node.setup().timers.timeout,
        )
    };
    let channel = dial(
        &address,
        &neighbour,
        hub.credentials.as_ref(),
        Some(patience),
    )
    .await?;
    // The body outlives a failed call, and must not take samples that the next call could carry.
    let (_calling, over) = oneshot::channel::<()>();
    let shipments = stream::poll_fn({
        let hub = hub.clone();
        move |context| {
            let mut core = hub.core();
            if !core.is_current(port, session) {
                return Poll::Ready(None);
            }
            let shipment = core.node.take_shipment(port);
            if shipment.is_none() {
                core.lane(port).shipments = Some(context.waker().clone());
            }
            shipment.map_or(Poll::Pending, |shipment| Poll::Ready(Some(shipment)))
        }
    });
    let hello = Shipment {
        hello: Some(hub.greeting.hello(&neighbour)),
        batches: Vec::new(),
    };
    let call = PeerClient::new(channel)
        .carry(stream::iter([hello]).chain(shipments.take_until(over)))
        .await;
    call.map(drop).map_err(|status| root_cause(&status))
}

/// Feeds the node a neighbour's samples, until they end or the neighbour opens another connection.
/// It never waits for a learner or a link further on: the node queues or drops.
pub(crate) async fn take_in(
    hub: &Arc<Hub>,
    port: Port,
    mut inbound: Streaming<Shipment>,
) -> Result<(), Status> {
    let (current, replaced) = oneshot::channel();
    hub.core().lane(port).intake = Some(current);
    let feed = async {
        while let Some(shipment) = inbound
            .message()
            .await
            .map_err(|status| Status::aborted(explain_break(hub, &status)))?
        {
            let outcome = hub.with(|core, _| {
                if core.stopping {
                    Ok(())
                } else {
                    core.node.receive_shipment(port, shipment)
                }
            });
            if let Err(violation) = outcome {
                warn!(neighbour = %hub.core().node.neighbour(port), %violation, "samples refused");
                return Err(Status::invalid_argument(violation.to_string()));
            }
            tokio::task::coop::consume_budget().await;
        }
        Ok(())
    };
    tokio::select! {
        biased;
        outcome = feed => outcome,
        _ = replaced => Ok(()),
    }
}
