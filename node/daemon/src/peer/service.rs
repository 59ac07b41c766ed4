//! The `Peer` service: being called by a neighbour.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use dedn_proto::current::{CarryReply, Frame, Hello, Shipment, peer_server};
use dedn_protocol::{Name, Port};
use futures_util::stream::{BoxStream, StreamExt};
use tokio::time::timeout;
use tonic::{Request, Response, Status, Streaming};

use super::identity::Identity;
use super::{carry, inbound, session};
use crate::event::{Mailbox, Opener, PeerEvent};
use crate::tls::{Caller, HANDSHAKE_TIMEOUT, certificate_name};

pub(crate) struct Peer {
    pub identity: Arc<Identity>,
    pub mailbox: Mailbox,
}

/// Why a caller is turned away.
struct Refusal {
    status: Status,
    /// Set if the caller has proved to be this neighbour.
    port: Option<Port>,
}

impl Peer {
    /// Reads a call's first message, and finds which neighbour is calling.
    async fn admit<T>(
        &self,
        request: Request<Streaming<T>>,
        hello_in: fn(T) -> Option<Hello>,
    ) -> Result<(Port, Name, Streaming<T>), Status> {
        let caller = Caller::of(&request);
        let mut messages = request.into_inner();
        let first = timeout(
            HANDSHAKE_TIMEOUT,
            inbound::next(&mut messages, &self.mailbox),
        )
        .await;
        let first = first
            .unwrap_or(Ok(None))
            .map_err(Status::invalid_argument)?;
        match self.identify(&caller, first.and_then(hello_in)).await {
            Ok((port, name)) => Ok((port, name, messages)),
            Err(Refusal { status, port }) => {
                let reason = status.message().into();
                self.mailbox
                    .tell(PeerEvent::Refused {
                        port,
                        from: caller.address,
                        reason,
                    })
                    .await;
                Err(status)
            }
        }
    }

    async fn identify(
        &self,
        caller: &Caller,
        hello: Option<Hello>,
    ) -> Result<(Port, Name), Refusal> {
        let stranger = |status: Status| Refusal { status, port: None };
        let Some(hello) = hello else {
            return Err(stranger(Status::invalid_argument(
                "a call must begin with a hello",
            )));
        };
        let proven = self.identity.credentials.is_none()
            || Name::new(&hello.name).is_ok_and(|name| caller.is(&certificate_name(&name)));
        if !proven {
            return Err(stranger(Status::permission_denied(
                "the certificate is not that of the node named",
            )));
        }
        let port = self
            .mailbox
            .ask(|reply| PeerEvent::FindPort(hello.name.clone(), reply))
            .await;
        let status = match (
            self.identity.greeting.check(&hello, |_| port.is_some()),
            port,
        ) {
            (Ok(name), Some(port)) => return Ok((port, name)),
            (Ok(_), None) => Status::permission_denied("the caller is no neighbour"),
            (Err(refusal), None) if hello.peer == *self.identity.name => {
                Status::permission_denied(refusal.to_string())
            }
            (Err(refusal), _) => Status::failed_precondition(refusal.to_string()),
        };
        Err(Refusal { status, port })
    }
}

#[tonic::async_trait]
impl peer_server::Peer for Peer {
    type PlanStream = BoxStream<'static, Result<Frame, Status>>;

    async fn plan(
        &self,
        request: Request<Streaming<Frame>>,
    ) -> Result<Response<Self::PlanStream>, Status> {
        let caller = Caller::of(&request);
        let (port, neighbour, frames) = self.admit(request, |frame| frame.hello).await?;
        caller.is_session.store(true, Ordering::Relaxed);
        let hello = self.identity.greeting.hello(&neighbour);
        let (starter, outbound) = session::outbound(self.mailbox.clone(), hello);
        tokio::spawn(session::run(
            self.mailbox.clone(),
            port,
            Opener::Neighbour,
            frames,
            starter,
        ));
        Ok(Response::new(outbound.map(Ok).boxed()))
    }

    async fn carry(
        &self,
        request: Request<Streaming<Shipment>>,
    ) -> Result<Response<CarryReply>, Status> {
        let (port, neighbour, shipments) = self.admit(request, |shipment| shipment.hello).await?;
        carry::receive(&self.mailbox, port, &neighbour, shipments).await?;
        Ok(Response::new(CarryReply {}))
    }
}
