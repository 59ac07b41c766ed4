//! The owner's side of the connections with neighbours: which tasks serve each, and which of them
//! wait for something to send.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use dedn_input::NeighbourConfig;
use dedn_input::current::NodeConfig;
use dedn_proto::current::{Frame, Shipment, Status};
use dedn_protocol::{Node, Port};
use tokio::sync::{oneshot, watch};
use tracing::{info, warn};

use super::strangers::Strangers;
use crate::error::CallError;
use crate::event::{Enquiry, Lease, Mailbox, Opener, PeerEvent, Reply, SessionId};
use crate::peer::{Callee, Calling, Contact, Identity, carry, session};

/// Two calls that cross end within this time of each other.
const CROSSING_TIME: Duration = Duration::from_secs(5);

pub(super) struct Neighbours {
    mailbox: Mailbox,
    identity: Arc<Identity>,
    by_port: BTreeMap<Port, Neighbour>,
    /// Those for which a waiting connection may now have something to send.
    to_flush: Vec<Port>,
    sessions_begun: u64,
    strangers: Strangers,
}

#[derive(Default)]
struct Neighbour {
    /// Set while it is configured. The task that calls it ends when this is dropped.
    contact: Option<watch::Sender<Contact>>,
    session: Option<Session>,
    /// Tells that task whether there is a session.
    has_session: watch::Sender<bool>,
    /// The lease of the task that takes in its samples.
    receiver: Option<oneshot::Sender<()>>,
    /// Why the last call failed, or the last session ended.
    error: String,
    /// That was because one end refused the other.
    is_refused: bool,
}

/// Dropping this ends the session's tasks.
struct Session {
    id: SessionId,
    opener: Opener,
    begun_at: Duration,
    /// The lease of the task that reads its frames.
    _reader: oneshot::Sender<()>,
    /// The lease of the task that sends samples, once there have been any.
    carrier: Option<oneshot::Sender<()>>,
    wants_frame: Option<Reply<Frame>>,
    wants_shipment: Option<Reply<Shipment>>,
}

impl Neighbours {
    pub fn new(mailbox: Mailbox, identity: Arc<Identity>) -> Self {
        Self {
            mailbox,
            identity,
            by_port: BTreeMap::new(),
            to_flush: Vec::new(),
            sessions_begun: 0,
            strangers: Strangers::default(),
        }
    }

    pub fn error(&self, port: Port) -> &str {
        self.by_port
            .get(&port)
            .map_or("", |neighbour| &neighbour.error)
    }

    /// A sentence for each link that is down because of a refusal.
    fn refusals(&self, node: &Node) -> impl Iterator<Item = String> {
        let refused = self.by_port.iter().filter(|&(&port, neighbour)| {
            neighbour.is_refused && neighbour.session.is_none() && is_configured(node, port)
        });
        refused.map(|(&port, neighbour)| {
            format!(
                "the link to {:?} is refused: {}",
                node.neighbour(port),
                neighbour.error
            )
        })
    }

    /// As [`Standing::is_refused`](crate::event::Standing::is_refused). A neighbour that fails the TLS
    /// handshake is a stranger.
    pub fn is_refused(&self, node: &Node, now: Duration) -> bool {
        node.is_cut_off()
            && (self.strangers.warning(now).is_some() || self.refusals(node).next().is_some())
    }

    pub fn warnings(&self, node: &Node, now: Duration) -> Vec<String> {
        let mut warnings: Vec<String> = self.refusals(node).collect();
        warnings.extend(self.strangers.warning(now).cloned());
        if node.is_cut_off() {
            warnings
                .push("it has no link to any of its neighbours, and plans for itself alone".into());
        }
        warnings
    }

    /// Takes up the addresses of a configuration that `node` has just been given, and begins to call its new neighbours.
    pub fn configure(&mut self, node: &Node, config: &NodeConfig) {
        for NeighbourConfig { name, address, .. } in &config.neighbours {
            let Some(port) = node.port(name) else {
                continue;
            };
            let contact = Contact {
                address: address.clone(),
                calling: Calling::of(config, name),
            };
            match &self.neighbour(port).contact {
                Some(known) if *known.borrow() == contact => {}
                Some(known) => {
                    known.send_replace(contact);
                }
                None => {
                    self.neighbour(port).contact = Some(watch::Sender::new(contact));
                    if let Some(callee) = self.callee(node, port) {
                        tokio::spawn(session::keep_calling(
                            callee,
                            port,
                            node.current_setup().timers.grace,
                            self.neighbour(port).has_session.subscribe(),
                        ));
                    }
                }
            }
        }
    }

    pub fn handle(
        &mut self,
        node: &mut Node,
        event: PeerEvent,
        takes_samples: bool,
        now: Duration,
    ) {
        match event {
            PeerEvent::FindPort(name, reply) => {
                let _ = reply.send(node.port(&name));
            }
            PeerEvent::Refused { port, from, reason } => {
                node.counters_mut().refused += 1;
                match port {
                    Some(port) => self.note_error(
                        node,
                        port,
                        CallError {
                            cause: reason,
                            is_refusal: true,
                        },
                    ),
                    None => self.strangers.note(from, &reason, now),
                }
            }
            PeerEvent::HandshakeFailed { from, reason } => {
                node.counters_mut().refused += 1;
                self.strangers
                    .note(from, &format!("the TLS handshake failed: {reason}"), now);
            }
            PeerEvent::Unreachable { port, error } => {
                node.note_failed_call(port, error.is_refusal, now);
                // The neighbour's own call may have got through meanwhile.
                if self.neighbour(port).session.is_none() {
                    self.note_error(node, port, error);
                }
            }
            PeerEvent::CallWait(port, reply) => {
                let _ = reply.send(
                    node.call_time(port, now)
                        .map(|time| time.saturating_sub(now)),
                );
            }
            PeerEvent::Describe(enquiry, reply) => {
                let _ = reply.send(self.describe(node, enquiry, now));
            }
            PeerEvent::Malformed => node.counters_mut().malformed += 1,
            PeerEvent::Connected(port, opener, reply) => {
                if node.call_time(port, now).is_none()
                    || self.yields_to_session(node, port, opener, now)
                {
                    node.note_failed_call(port, true, now);
                } else {
                    let _ = reply.send(self.begin_session(node, port, opener, now));
                }
            }
            PeerEvent::Disconnected { session, reason } => {
                if self.session(session).is_some() {
                    self.end_session(node, session.port, &reason);
                    node.disconnected(session.port, now);
                }
            }
            PeerEvent::Frame(session, frame) => {
                let frame = *frame;
                if self.session(session).is_some()
                    && let Err(violation) = node.handle_frame(session.port, frame, now)
                {
                    self.end_session(node, session.port, &violation.to_string());
                }
            }
            PeerEvent::NextFrame(id, reply) => {
                if let Some(session) = self.session(id) {
                    session.wants_frame = Some(reply);
                    self.to_flush.push(id.port);
                }
            }
            PeerEvent::NextShipment(id, reply) => {
                if let Some(session) = self.session(id) {
                    session.wants_shipment = Some(reply);
                    self.to_flush.push(id.port);
                }
            }
            PeerEvent::Receiving(port, reply) => {
                let (granted, lease) = oneshot::channel();
                self.neighbour(port).receiver = Some(granted);
                let _ = reply.send(lease);
            }
            PeerEvent::Shipment(port, shipment, reply) => {
                let outcome = if takes_samples {
                    node.handle_shipment(port, shipment)
                } else {
                    Ok(())
                };
                let _ = reply.send(outcome);
            }
        }
    }

    /// The node has frames for a neighbour.
    pub fn frames_ready(&mut self, port: Port) {
        self.to_flush.push(port);
    }

    /// The node has samples for a released daemon. The first of a session open the connection for them, so
    /// a link that no path uses costs only its heartbeats.
    pub fn samples_ready(&mut self, node: &Node, port: Port) {
        self.to_flush.push(port);
        if self
            .neighbour(port)
            .session
            .as_ref()
            .is_some_and(|session| session.carrier.is_none())
            && let Some(callee) = self.callee(node, port)
            && let Some(session) = &mut self.neighbour(port).session
        {
            let (granted, lease) = oneshot::channel();
            session.carrier = Some(granted);
            let patience = node.current_setup().timers.timeout;
            tokio::spawn(carry::keep_sending(callee, session.id, lease, patience));
        }
    }

    /// Gives each connection that waits for a frame or a shipment what the node has for it.
    pub fn flush(&mut self, node: &mut Node) {
        for port in self.to_flush.drain(..) {
            if let Some(session) = self
                .by_port
                .get_mut(&port)
                .and_then(|neighbour| neighbour.session.as_mut())
            {
                supply(&mut session.wants_frame, || node.next_frame(port));
                supply(&mut session.wants_shipment, || node.next_shipment(port));
            }
        }
    }

    /// The node has given a neighbour up.
    pub fn close(&mut self, node: &Node, port: Port) {
        if is_configured(node, port) {
            self.end_session(node, port, "it has been silent for too long");
        } else {
            self.end_session(node, port, "it is no longer configured");
            self.neighbour(port).contact = None;
        }
        self.neighbour(port).receiver = None;
    }

    fn neighbour(&mut self, port: Port) -> &mut Neighbour {
        self.by_port.entry(port).or_default()
    }

    /// The session with this `id`, unless it has ended.
    fn session(&mut self, id: SessionId) -> Option<&mut Session> {
        self.neighbour(id.port)
            .session
            .as_mut()
            .filter(|session| session.id == id)
    }

    fn callee(&self, node: &Node, port: Port) -> Option<Callee> {
        Some(Callee {
            name: node.neighbour(port).clone(),
            contact: self.by_port.get(&port)?.contact.as_ref()?.subscribe(),
            caller: self.identity.clone(),
            mailbox: self.mailbox.clone(),
        })
    }

    /// Whether a new session is to be dropped because both ends have called at once. Both then keep the one from the end
    /// with the smaller name.
    fn yields_to_session(
        &mut self,
        node: &Node,
        port: Port,
        opener: Opener,
        now: Duration,
    ) -> bool {
        let first = if self.identity.name < *node.neighbour(port) {
            Opener::Here
        } else {
            Opener::Neighbour
        };
        let rival = self
            .neighbour(port)
            .session
            .as_ref()
            .filter(|session| session.opener == first);
        // A neighbour that calls long after has lost that session.
        opener != first
            && rival
                .is_some_and(|rival| opener == Opener::Here || now < rival.begun_at + CROSSING_TIME)
    }

    /// Gives the statuses of the neighbours in `enquiry` that are known to be alive, and leaves in it those that may yet
    /// prove to be. One that is its link's only caller is taken at its session's word, which costs its link nothing.
    fn describe(
        &mut self,
        node: &mut Node,
        mut enquiry: Enquiry,
        now: Duration,
    ) -> (Enquiry, Vec<Status>) {
        let (asked_at, mut statuses) = (enquiry.asked_at, Vec::new());
        enquiry.names.retain(|name| {
            let Some(port) = node.port(name) else {
                return false;
            };
            let neighbour = self.neighbour(port);
            let has_called = neighbour
                .session
                .as_ref()
                .is_some_and(|session| session.opener == Opener::Neighbour);
            let only_calls = neighbour
                .contact
                .as_ref()
                .is_some_and(|contact| contact.borrow().calling == Calling::Never);
            let Some(heard_at) = node.heard_at(port).filter(|_| has_called) else {
                return false;
            };
            let is_alive = only_calls || asked_at.is_some_and(|time| heard_at > time);
            if is_alive {
                statuses.extend(node.neighbour_status(port));
            } else if asked_at.is_none() {
                node.request_receipt(port);
            }
            !is_alive
        });
        enquiry.asked_at.get_or_insert(now);
        (enquiry, statuses)
    }

    /// For a neighbour that has left the configuration meanwhile, the session is over as it begins.
    fn begin_session(
        &mut self,
        node: &mut Node,
        port: Port,
        opener: Opener,
        now: Duration,
    ) -> (SessionId, Lease) {
        self.end_session(node, port, "it has called again");
        node.connected(port, now);
        info!(neighbour = %node.neighbour(port), "connected");
        self.sessions_begun += 1;
        let id = SessionId {
            port,
            number: self.sessions_begun,
        };
        let (granted, lease) = oneshot::channel();
        let neighbour = self.neighbour(port);
        neighbour.error.clear();
        neighbour.is_refused = false;
        if is_configured(node, port) {
            neighbour.has_session.send_replace(true);
            neighbour.session = Some(Session {
                id,
                opener,
                begun_at: now,
                _reader: granted,
                carrier: None,
                wants_frame: None,
                wants_shipment: None,
            });
        }
        (id, lease)
    }

    /// Ends the tasks of a neighbour's session. The node is told separately.
    fn end_session(&mut self, node: &Node, port: Port, reason: &str) {
        let neighbour = self.neighbour(port);
        if neighbour.session.is_some() {
            neighbour.session = None;
            neighbour.has_session.send_replace(false);
            neighbour.error = reason.into();
            warn!(neighbour = %node.neighbour(port), reason, "link down");
        }
    }

    /// Notes why a link is not up, and logs it unless that was the reason last time too.
    fn note_error(&mut self, node: &Node, port: Port, error: CallError) {
        let neighbour = self.neighbour(port);
        neighbour.is_refused = error.is_refusal;
        if neighbour.error != error.cause {
            warn!(neighbour = %node.neighbour(port), error = error.cause, "no session");
            neighbour.error = error.cause;
        }
    }
}

fn is_configured(node: &Node, port: Port) -> bool {
    node.port(node.neighbour(port)).is_some()
}

/// Answers a connection that waits, if `take` has something. Nothing is taken for one that has gone.
fn supply<T>(waiting: &mut Option<Reply<T>>, take: impl FnOnce() -> Option<T>) {
    let Some(reply) = waiting.take() else { return };
    if reply.is_closed() {
        return;
    }
    match take() {
        Some(item) => {
            let _ = reply.send(item);
        }
        None => *waiting = Some(reply),
    }
}
