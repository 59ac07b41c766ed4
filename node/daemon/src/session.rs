//! The session of a link: calling, being called, and passing frames.

use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use dedn_proto::peer_client::PeerClient;
use dedn_proto::{CarryReply, Frame, Hello, Shipment, peer_server};
use dedn_protocol::{MAX_FRAME_BYTES, Name, Port};
use futures_util::stream::{self, BoxStream, Stream, StreamExt};
use rand::RngExt;
use tokio::sync::{oneshot, watch};
use tokio::time::timeout;
use tonic::{Code, Request, Response, Status, Streaming};
use tracing::{debug, info, warn};

use crate::carry;
use crate::error::root_cause;
use crate::hub::Hub;
use crate::tls::{Caller, HANDSHAKE_TIMEOUT, certificate_name, dial};

/// The wait between attempts doubles from the first of these to the second.
const FIRST_RETRY: Duration = Duration::from_millis(25);
pub(crate) const LAST_RETRY: Duration = Duration::from_secs(1);

struct Session {
    port: Port,
    number: u64,
    ended: watch::Receiver<()>,
}

fn begin(hub: &Arc<Hub>, port: Port) -> Session {
    hub.with(|core, now| {
        core.end_session(port, "it has called again");
        core.node.connected(port, now);
        let (alive, ended) = watch::channel(());
        let configured = core.node.port(core.node.neighbour(port)).is_some();
        info!(neighbour = %core.node.neighbour(port), "connected");
        let lane = core.lane(port);
        (lane.alive, lane.session, lane.error) =
            (configured.then_some(alive), lane.session + 1, String::new());
        Session {
            port,
            number: lane.session,
            ended,
        }
    })
}

/// The frames of a session, taken from the node only when the connection can send them.
fn frames(hub: Arc<Hub>, port: Port, session: u64) -> impl Stream<Item = Frame> {
    stream::poll_fn(move |context| {
        let mut core = hub.core();
        if !core.is_current(port, session) {
            return Poll::Ready(None);
        }
        let frame = core.node.take_frame(port);
        if frame.is_none() {
            core.lane(port).frames = Some(context.waker().clone());
        }
        frame.map_or(Poll::Pending, |frame| Poll::Ready(Some(frame)))
    })
}

/// Says why a stream broke, and counts it if that was a message too large or undecodable.
pub(crate) fn explain_break(hub: &Hub, status: &Status) -> String {
    let malformed = matches!(status.code(), Code::OutOfRange | Code::ResourceExhausted)
        || ["decode", "compress"]
            .iter()
            .any(|word| status.message().contains(word));
    hub.core().node.counters_mut().malformed += u64::from(malformed);
    root_cause(status)
}

/// Feeds the node until the session ends.
async fn listen(hub: &Arc<Hub>, mut session: Session, mut inbound: Streaming<Frame>) {
    let (port, number) = (session.port, session.number);
    let feed = async {
        loop {
            let frame = match inbound.message().await {
                Ok(Some(frame)) => frame,
                Ok(None) => return "it has hung up".into(),
                Err(status) => return explain_break(hub, &status),
            };
            let outcome = hub.with(|core, now| {
                core.is_current(port, number)
                    .then(|| core.node.receive(port, frame, now))
            });
            if let Some(Err(violation)) = outcome {
                return violation.to_string();
            }
        }
    };
    let reason: String = tokio::select! {
        biased;
        reason = feed => reason,
        _ = session.ended.changed() => return,
    };
    hub.with(|core, now| {
        if core.is_current(port, number) {
            core.end_session(port, &reason);
            core.node.disconnected(port, now);
        }
    });
}

/// Keeps a session open with a neighbour whose name is larger, for as long as it is configured.
pub(crate) async fn keep_calling(hub: Arc<Hub>, port: Port, neighbour: Name) {
    let mut rng = dedn_model::keyed_rng(std::process::id().into(), &[&hub.name, &neighbour]);
    let mut retry = FIRST_RETRY;
    loop {
        let mut moved = {
            let mut core = hub.core();
            let configured = core.node.port(&neighbour).is_some();
            let lane = core.lane(port);
            lane.dialling = configured;
            if !configured {
                return;
            }
            lane.address.subscribe()
        };
        let address = moved.borrow().clone();
        let attempt = tokio::select! {
            attempt = timeout(HANDSHAKE_TIMEOUT, call(&hub, port, &neighbour, &address)) => attempt,
            _ = moved.changed() => continue,
        };
        match attempt {
            Ok(Ok((session, inbound))) => {
                listen(&hub, session, inbound).await;
                retry = FIRST_RETRY;
            }
            Ok(Err(error)) => hub.core().note_error(port, format!("{address}: {error}")),
            Err(_) => hub.core().note_error(port, format!("{address}: no answer")),
        }
        tokio::time::sleep(retry.mul_f64(rng.random_range(0.5..1.0))).await;
        retry = (retry * 2).min(LAST_RETRY);
    }
}

async fn call(
    hub: &Arc<Hub>,
    port: Port,
    neighbour: &Name,
    address: &str,
) -> Result<(Session, Streaming<Frame>), String> {
    let channel = dial(address, neighbour, hub.credentials.as_ref(), None).await?;
    let (accept, accepted) = oneshot::channel::<u64>();
    let rest = stream::once(accepted).flat_map({
        let hub = hub.clone();
        // No session has the number 0, so a call that was given up ends at once.
        move |session| frames(hub.clone(), port, session.unwrap_or(0))
    });
    let mut client = PeerClient::new(channel).max_decoding_message_size(MAX_FRAME_BYTES);
    let response = client
        .plan(stream::iter([greeting(hub, neighbour)]).chain(rest))
        .await;
    let mut inbound = response.map_err(|status| root_cause(&status))?.into_inner();
    let first = inbound
        .message()
        .await
        .map_err(|status| explain_break(hub, &status))?;
    let hello = first
        .and_then(|frame| frame.hello)
        .ok_or("it did not say hello")?;
    hub.greeting
        .check(&hello, |name| name == neighbour)
        .map_err(|refusal| refusal.to_string())?;
    let session = begin(hub, port);
    let _ = accept.send(session.number);
    Ok((session, inbound))
}

fn greeting(hub: &Hub, neighbour: &Name) -> Frame {
    Frame {
        hello: Some(hub.greeting.hello(neighbour)),
        ..Frame::default()
    }
}

/// The `Peer` service.
pub(crate) struct Peer(pub Arc<Hub>);

impl Peer {
    /// Reads a call's first message, and finds which neighbour is calling.
    async fn admit<T>(
        &self,
        request: Request<Streaming<T>>,
        hello: fn(T) -> Option<Hello>,
    ) -> Result<(Port, Name, Streaming<T>), Status> {
        let (hub, caller, from) = (&self.0, Caller::of(&request), request.remote_addr());
        let mut inbound = request.into_inner();
        let first = timeout(HANDSHAKE_TIMEOUT, inbound.message())
            .await
            .unwrap_or(Ok(None));
        let hello = first
            .map_err(|status| Status::invalid_argument(explain_break(hub, &status)))?
            .and_then(hello);
        let mut core = hub.core();
        let proven = |hello: &Hello| {
            hub.credentials.is_none()
                || Name::new(&hello.name).is_ok_and(|name| caller.is(&certificate_name(&name)))
        };
        let refusal = match &hello {
            None => Status::invalid_argument("a call must begin with a hello"),
            Some(hello) if !proven(hello) => {
                Status::permission_denied("the certificate is not that of the node named")
            }
            Some(hello) => match hub
                .greeting
                .check(hello, |name| core.node.port(name).is_some())
            {
                Ok(name) => {
                    return core
                        .node
                        .port(&name)
                        .map(|port| (port, name, inbound))
                        .ok_or(Status::unavailable(""));
                }
                Err(refusal)
                    if core.node.port(&hello.name).is_none() && hello.peer == *hub.name =>
                {
                    Status::permission_denied(refusal.to_string())
                }
                Err(refusal) => Status::failed_precondition(refusal.to_string()),
            },
        };
        let refused = &mut core.node.counters_mut().refused;
        *refused += 1;
        // A caller that is refused tries again every second, for ever.
        let worth_logging = refused.is_power_of_two();
        match hello
            .filter(proven)
            .and_then(|hello| core.node.port(&hello.name))
        {
            Some(port) => core.note_error(port, refusal.message().into()),
            None if worth_logging => warn!(?from, reason = refusal.message(), "caller refused"),
            None => debug!(?from, reason = refusal.message(), "caller refused"),
        }
        Err(refusal)
    }
}

#[tonic::async_trait]
impl peer_server::Peer for Peer {
    type PlanStream = BoxStream<'static, Result<Frame, Status>>;

    async fn plan(
        &self,
        request: Request<Streaming<Frame>>,
    ) -> Result<Response<Self::PlanStream>, Status> {
        let (port, neighbour, inbound) = self.admit(request, |frame| frame.hello).await?;
        let hub = self.0.clone();
        let session = begin(&hub, port);
        let outbound = stream::iter([greeting(&hub, &neighbour)]).chain(frames(
            hub.clone(),
            port,
            session.number,
        ));
        tokio::spawn(async move { listen(&hub, session, inbound).await });
        Ok(Response::new(outbound.map(Ok).boxed()))
    }

    async fn carry(
        &self,
        request: Request<Streaming<Shipment>>,
    ) -> Result<Response<CarryReply>, Status> {
        let (port, _, inbound) = self.admit(request, |shipment| shipment.hello).await?;
        carry::take_in(&self.0, port, inbound)
            .await
            .map(|()| Response::new(CarryReply {}))
    }
}
