//! The connections that carry samples to and from a released daemon.

use std::time::Duration;

use dedn_proto::current::Shipment;
use dedn_protocol::{Name, Port};
use futures_util::stream::{self, StreamExt};
use prost::Message;
use tokio::sync::mpsc;
use tonic::{Status, Streaming};
use tracing::warn;

use super::identity::Callee;
use super::inbound;
use crate::error::root_cause;
use crate::event::{Lease, Mailbox, PeerEvent, SessionId};

/// Between calls. The session is up, so a failure is brief, and samples queue while it lasts.
const RETRY: Duration = Duration::from_millis(250);

/// After a shipment smaller than this, samples gather for a moment. A neighbour of release 0.1.0 ends
/// the connection once it has some 2,000 small frames unread, which at this pace takes 20 s. It also
/// spares a fast sensor's rows a wake-up each.
const SMALL_BYTES: usize = 512;
const GATHERING: Duration = Duration::from_millis(10);

/// Sends a neighbour its samples until `session` ends. While there is no connection, they wait in
/// the node's bounded queue. A connection that answers no ping for `patience` is made anew.
pub(crate) async fn keep_sending(
    callee: Callee,
    session: SessionId,
    lease: Lease,
    patience: Duration,
) {
    let keep_calling = async {
        let mut known = String::new();
        loop {
            if let Err(error) = send(&callee, session, patience).await
                && error != known
            {
                warn!(neighbour = %callee.name, error, "the connection for samples has failed, and any on it are lost");
                known = error;
            }
            tokio::time::sleep(RETRY).await;
        }
    };
    tokio::select! {
        _ = lease => {}
        () = keep_calling => {}
    }
}

async fn send(callee: &Callee, session: SessionId, patience: Duration) -> Result<(), String> {
    let mut client = callee
        .dial(Some(patience))
        .await
        .map_err(|error| error.cause)?;
    // A request's body outlives a failed call, and must not take samples that the next call could
    // carry. So it does not ask for them itself, but is fed for as long as the call lasts.
    let (to_body, mut body) = mpsc::channel(1);
    let feed = async {
        while let Ok(room) = to_body.reserve().await
            && let Some(shipment) = callee
                .mailbox
                .try_ask(|reply| PeerEvent::NextShipment(session, reply))
                .await
        {
            let is_small = shipment.encoded_len() < SMALL_BYTES;
            room.send(shipment);
            if is_small {
                tokio::time::sleep(GATHERING).await;
            }
        }
    };
    let hello = Shipment {
        hello: Some(callee.hello()),
        ..Shipment::default()
    };
    let shipments =
        stream::iter([hello]).chain(stream::poll_fn(move |context| body.poll_recv(context)));
    tokio::select! {
        biased;
        reply = client.carry(shipments) => match reply {
            Ok(_) => Ok(()),
            Err(status) => Err(root_cause(&status)),
        },
        () = feed => Ok(()),
    }
}

/// Feeds the node a neighbour's samples, until they end or the neighbour opens another connection.
/// It never waits for a learner or a link further on: the node queues or drops.
pub(super) async fn receive(
    mailbox: &Mailbox,
    port: Port,
    neighbour: &Name,
    mut shipments: Streaming<Shipment>,
) -> Result<(), Status> {
    let lease = mailbox.ask(|reply| PeerEvent::Receiving(port, reply)).await;
    let feed = async {
        while let Some(shipment) = inbound::next(&mut shipments, mailbox)
            .await
            .map_err(Status::aborted)?
        {
            let outcome = mailbox
                .ask(|reply| PeerEvent::Shipment(port, shipment, reply))
                .await;
            if let Err(violation) = outcome {
                warn!(%neighbour, %violation, "samples refused");
                return Err(Status::invalid_argument(violation.to_string()));
            }
        }
        Ok(())
    };
    tokio::select! {
        biased;
        outcome = feed => outcome,
        _ = lease => Ok(()),
    }
}
