//! What joins the hosts of two neighbours, and what travels on it.

use std::fmt;
use std::ops::{Index, IndexMut};

use dedn_proto::current::{Frame, Shipment};
use dedn_protocol::{FrameReader, Port};

use crate::clock::Tick;
use crate::ids::{HostId, WireId};

/// A wire's longest delay until a fault changes it. With more than one tick to choose from, packets
/// on different wires overtake each other.
const INITIAL_DELAY: Tick = 3;

/// Which of a wire's two hosts.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Side {
    Caller,
    Callee,
}

impl Side {
    pub const BOTH: [Self; 2] = [Self::Caller, Self::Callee];
}

/// The log of a chaos simulation gives a side by its number, as it does hosts and wires.
impl fmt::Debug for Side {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", *self as usize)
    }
}

/// One end of a wire.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct End {
    pub wire: WireId,
    pub side: Side,
}

impl End {
    pub fn both(wire: WireId) -> [Self; 2] {
        Side::BOTH.map(|side| Self { wire, side })
    }

    pub fn other(self) -> Self {
        let side = match self.side {
            Side::Caller => Side::Callee,
            Side::Callee => Side::Caller,
        };
        Self { side, ..self }
    }
}

/// Tells a session from the earlier ones on its wire, whose packets may still be on their way.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct SessionId(u64);

pub(crate) enum Packet {
    /// The callee has taken the call.
    Accept(SessionId),
    Frame(SessionId, Box<Frame>),
    Close(SessionId),
    /// Samples for a released daemon have a connection of their own, so they belong to no session.
    Shipment(Box<Shipment>),
}

/// The state at one [`End`].
pub(crate) struct Socket {
    pub host: HostId,
    /// The port of the host's node that is plugged in here.
    pub port: Option<Port>,
    /// The session that is open, as far as this end knows.
    pub session: Option<SessionId>,
    /// `Some` while a cut keeps packets from this end: those that TCP will deliver once it heals.
    pub blocked: Option<Vec<Packet>>,
    /// The IP bytes that have left here, where samples are simulated, but for handshakes and TCP's acknowledgements.
    pub bytes_sent: u64,
    pub frames_sent: u64,
    /// Reads the frames that leave here in that session, to count their samples.
    pub tap: FrameReader,
    last_session_arrival: Tick,
    last_shipment_arrival: Tick,
}

impl Socket {
    fn new(host: HostId) -> Self {
        Self {
            host,
            port: None,
            session: None,
            blocked: None,
            bytes_sent: 0,
            frames_sent: 0,
            tap: FrameReader::default(),
            last_session_arrival: 0,
            last_shipment_arrival: 0,
        }
    }

    /// Fixes when `packet` arrives here: at `earliest`, or later if it would otherwise overtake a
    /// packet of the same connection.
    pub fn book_arrival(&mut self, packet: &Packet, earliest: Tick) -> Tick {
        let last = match packet {
            Packet::Shipment(_) => &mut self.last_shipment_arrival,
            _ => &mut self.last_session_arrival,
        };
        *last = earliest.max(*last);
        *last
    }
}

pub(crate) struct Wire {
    /// Each packet's delay is drawn from 1 to this.
    pub longest_delay: Tick,
    /// The caller's next attempt to connect is in the calendar.
    pub dial_is_scheduled: bool,
    sockets: [Socket; 2],
    pub sessions_begun: u64,
}

impl Wire {
    pub fn new(caller: HostId, callee: HostId) -> Self {
        Self {
            longest_delay: INITIAL_DELAY,
            dial_is_scheduled: false,
            sockets: [caller, callee].map(Socket::new),
            sessions_begun: 0,
        }
    }

    pub fn begin_session(&mut self) -> SessionId {
        self.sessions_begun += 1;
        SessionId(self.sessions_begun)
    }
}

impl Index<Side> for Wire {
    type Output = Socket;

    fn index(&self, side: Side) -> &Socket {
        &self.sockets[side as usize]
    }
}

impl IndexMut<Side> for Wire {
    fn index_mut(&mut self, side: Side) -> &mut Socket {
        &mut self.sockets[side as usize]
    }
}
