//! All that can be said to the task that owns the node.

use std::net::SocketAddr;
use std::time::Duration;

use dedn_proto::current::{Frame, Phase, PublishReply, Row, Shipment, Status};
use dedn_protocol::{Acknowledgement, Appraiser, JobResult, Order, Port, Violation};
use tokio::sync::{mpsc, oneshot, watch};

use crate::error::CallError;
use crate::roles::{Configuration, Learner};
use crate::source::{LogReport, Sender, StreamViews, Unpublished};

/// Events that may wait for the owner. A task that finds no room stops reading its connection.
pub(crate) const MAILBOX_SIZE: usize = 256;

/// Where the owner puts its answer.
pub(crate) type Reply<T> = oneshot::Sender<T>;

/// One session with one neighbour. A task of an old session can no longer affect the node.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct SessionId {
    pub port: Port,
    pub number: u64,
}

/// The right of a task to serve a connection. The owner takes it back by dropping the other end.
pub(crate) type Lease = oneshot::Receiver<()>;

pub(crate) enum Event {
    /// From the connections with neighbours.
    Peer(PeerEvent),
    /// A gradient is ready.
    Computed(JobResult),
    /// The sources have given these orders their contents.
    Filled(Vec<Order>),
    /// The learners have been through their messages, have refused this many, and give these answers.
    Learnt {
        refused: u64,
        answers: Vec<Acknowledgement>,
    },
    /// Asks for the node's status, and for the means to work out more about each learner.
    Status(Reply<(Status, Vec<(Learner, Appraiser)>)>),
    /// Asks for the node's learners.
    Learners(Reply<Vec<Learner>>),
    /// Asks what the numbers in a row stand for.
    RowLayout(Reply<dedn_proto::current::RowLayout>),
    /// Offers rows to the node's live source. The reply comes once they are in its log.
    Publish(Offer),
    /// The live source's log has changed.
    Logged(Box<LogReport>),
    /// From the connection with the source's broker.
    Broker(BrokerEvent),
    /// Asks how far each of the node's streams has come.
    Streams(Reply<StreamViews>),
    /// Sets the warning about a subject or, with no text, takes it back.
    Warning {
        subject: String,
        text: Option<String>,
    },
    /// Puts a new configuration in force.
    Reload(Box<Configuration>, Reply<()>),
    /// No more samples are to be made or taken in. The reply comes once all that were are learnt.
    Stop(Reply<()>),
}

/// The end whose call a session came from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Opener {
    Here,
    Neighbour,
}

/// The neighbours that have yet to show that they are alive.
pub(crate) struct Enquiry {
    pub names: Vec<String>,
    /// When they were asked to, once they have been.
    pub asked_at: Option<Duration>,
}

pub(crate) enum PeerEvent {
    /// Asks for the port of a configured neighbour.
    FindPort(String, Reply<Option<Port>>),
    /// A caller was turned away. It has a port if it has proved to be that neighbour.
    Refused {
        port: Option<Port>,
        from: Option<SocketAddr>,
        reason: String,
    },
    /// A neighbour could not be called.
    Unreachable {
        port: Port,
        error: CallError,
    },
    /// A caller's connection was dropped before it could say who it is.
    HandshakeFailed {
        from: Option<SocketAddr>,
        reason: String,
    },
    /// A message was too large, or could not be decoded.
    Malformed,
    /// Asks how long to wait before calling a neighbour. `None` is for no call as things stand.
    CallWait(Port, Reply<Option<Duration>>),
    /// Hellos have been exchanged. The new session replaces any earlier one, or else gets no reply.
    Connected(Port, Opener, Reply<(SessionId, Lease)>),
    /// Asks what the node knows of neighbours that have called it.
    Describe(Enquiry, Reply<(Enquiry, Vec<Status>)>),
    /// A session's connection has ended.
    Disconnected {
        session: SessionId,
        reason: String,
    },
    Frame(SessionId, Box<Frame>),
    /// The connection has room for a frame. The reply waits for one, and is dropped if the session ends.
    NextFrame(SessionId, Reply<Frame>),
    /// A neighbour has opened a connection for its samples, which replaces any earlier one.
    Receiving(Port, Reply<Lease>),
    Shipment(Port, Shipment, Reply<Result<(), Violation>>),
    /// As `NextFrame`, for samples.
    NextShipment(SessionId, Reply<Shipment>),
}

impl From<PeerEvent> for Event {
    fn from(event: PeerEvent) -> Self {
        Self::Peer(event)
    }
}

pub(crate) enum BrokerEvent {
    /// The broker has taken the call. The reply has the filters that the session had until now.
    Connected {
        has_session: bool,
        reply: Reply<Vec<String>>,
    },
    /// With a sentence for each way in which it is less than was asked for.
    Subscribed(Vec<String>),
    Down(String),
}

/// Rows for the live source.
pub(crate) struct Offer {
    /// They have been checked.
    pub rows: Vec<Row>,
    pub sender: Sender,
    pub reply: Reply<Result<PublishReply, Unpublished>>,
}

/// The way to the owner.
#[derive(Clone)]
pub(crate) struct Mailbox {
    events: mpsc::Sender<Event>,
    standing: watch::Receiver<Standing>,
}

impl Mailbox {
    pub fn new(events: mpsc::Sender<Event>, standing: watch::Receiver<Standing>) -> Self {
        Self { events, standing }
    }

    pub async fn tell(&self, event: impl Into<Event>) {
        // The owner lasts as long as the runtime, and so as long as every task that could call this.
        let _ = self.events.send(event.into()).await;
    }

    /// Sends the event that `question` makes, and gives the answer, if the owner has one.
    pub async fn try_ask<T, E: Into<Event>>(
        &self,
        question: impl FnOnce(Reply<T>) -> E,
    ) -> Option<T> {
        let (reply, answer) = oneshot::channel();
        self.tell(question(reply).into()).await;
        answer.await.ok()
    }

    /// The same for a question that is always answered.
    pub async fn ask<T, E: Into<Event>>(&self, question: impl FnOnce(Reply<T>) -> E) -> T {
        match self.try_ask(question).await {
            Some(answer) => answer,
            // The runtime is shutting down, and is about to drop this task too.
            None => std::future::pending().await,
        }
    }

    /// Offers checked rows to the node's live source, and returns once they are in its log.
    pub async fn publish(
        &self,
        rows: Vec<Row>,
        sender: Sender,
    ) -> Result<PublishReply, Unpublished> {
        let offer = |reply| {
            Event::Publish(Offer {
                rows,
                sender,
                reply,
            })
        };
        self.ask(offer).await
    }

    /// Resolves once the node's current epoch is steady, or has diverged.
    pub async fn plan_ended(&self) {
        let mut standing = self.standing.clone();
        let _ = standing.wait_for(|now| now.phase >= Phase::Steady).await;
    }

    pub fn standing(&self) -> watch::Receiver<Standing> {
        self.standing.clone()
    }
}

/// How far a node has come with its plans.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Standing {
    pub phase: Phase,
    pub has_had_plan: bool,
    pub epoch_has_plan: bool,
    /// It has no link, and a refusal is to blame. Unlike an outage, that does not pass by itself.
    pub is_refused: bool,
}

impl Standing {
    pub fn is_healthy(self) -> bool {
        self.has_had_plan && !self.is_refused
    }
}
