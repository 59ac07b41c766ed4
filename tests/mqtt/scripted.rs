//! Brokers that behave as Mosquitto does not, played by the test.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::thread::sleep;
use std::time::Duration;

use prost::bytes::BytesMut;
use rumqttc::{ConnAck, ConnectReturnCode, Packet, Publish, QoS, SubAck, SubscribeReasonCode};

use super::{await_subscription, await_warning};
use crate::harness::feed::{accounted, json_lines, line};
use crate::harness::{Sandbox, eventually};

const MAX_BYTES: usize = 1 << 20;
const GRANTED: SubscribeReasonCode = SubscribeReasonCode::Success(QoS::AtLeastOnce);

/// A lab whose source calls the listener for these `topics`.
fn lab(topics: &[&str]) -> (Sandbox, TcpListener) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    listener.set_nonblocking(true).unwrap();
    let keys = format!(
        "mqtt = {{ url = 'mqtt://{}', topic = {topics:?} }}",
        listener.local_addr().unwrap()
    );
    let sandbox = Sandbox::with(&line(&keys, ""));
    sandbox.ok("up net.toml --name t --steps 2");
    (sandbox, listener)
}

struct Session {
    socket: TcpStream,
    incoming: BytesMut,
}

impl Session {
    /// Takes the next call, and answers it after a `delay`.
    fn accept(listener: &TcpListener, delay: Duration) -> Self {
        let (socket, _) = eventually("a call", || listener.accept().ok());
        socket
            .set_read_timeout(Some(Duration::from_secs(180)))
            .unwrap();
        let mut session = Self {
            socket,
            incoming: BytesMut::new(),
        };
        assert!(matches!(session.receive(), Packet::Connect(_)));
        sleep(delay);
        session.send(Packet::ConnAck(ConnAck::new(
            ConnectReturnCode::Success,
            true,
        )));
        session
    }

    /// The same at once, and grants its one subscription.
    fn subscribed(listener: &TcpListener) -> Self {
        let mut session = Self::accept(listener, Duration::ZERO);
        session.answer(|_| GRANTED);
        session
    }

    fn send(&mut self, packet: Packet) {
        self.socket.write_all(&encoded(&packet)).unwrap();
    }

    /// The next packet that is no ping.
    fn receive(&mut self) -> Packet {
        loop {
            match Packet::read(&mut self.incoming, MAX_BYTES) {
                Ok(Packet::PingReq) => self.send(Packet::PingResp),
                Ok(packet) => return packet,
                Err(_) => {
                    let mut bytes = [0; 1024];
                    let count = self.socket.read(&mut bytes).unwrap();
                    assert!(count > 0, "the source has hung up");
                    self.incoming.extend(&bytes[..count]);
                }
            }
        }
    }

    /// Answers the next subscription, and gives the number of its filters.
    fn answer(&mut self, code: impl Fn(&str) -> SubscribeReasonCode) -> usize {
        let Packet::Subscribe(wanted) = self.receive() else {
            panic!("no subscription")
        };
        let codes = wanted
            .filters
            .iter()
            .map(|filter| code(&filter.path))
            .collect();
        self.send(Packet::SubAck(SubAck::new(wanted.pkid, codes)));
        wanted.filters.len()
    }

    fn deliver(&mut self, payload: &str) {
        self.send(message(payload));
        assert!(matches!(self.receive(), Packet::PubAck(_)));
    }
}

fn encoded(packet: &Packet) -> BytesMut {
    let mut bytes = BytesMut::new();
    packet.write(&mut bytes, MAX_BYTES).unwrap();
    bytes
}

/// Every one has the same packet identifier.
fn message(payload: &str) -> Packet {
    Packet::Publish(Publish {
        pkid: 1,
        ..Publish::new("a", QoS::AtLeastOnce, payload)
    })
}

#[test]
fn a_reused_identifier_makes_no_repeat() {
    let (sandbox, listener) = lab(&["a"]);
    for _ in 0..2 {
        let mut session = Session::subscribed(&listener);
        (0..300).for_each(|_| session.deliver(r#"{"x": 1, "y": 7}"#));
    }
    assert_eq!(accounted(&sandbox, 600)["brokers"][0]["repeated"], 0);
}

#[test]
fn filters_go_eight_at_a_time_and_a_refusal_ends_no_other() {
    let (sandbox, listener) = lab(&["a", "b", "c", "d", "e", "f", "g", "h", "i", "j"]);
    let mut session = Session::accept(&listener, Duration::ZERO);
    let code = |filter: &str| match filter {
        "b" => SubscribeReasonCode::Failure,
        "j" => SubscribeReasonCode::Success(QoS::AtMostOnce),
        _ => GRANTED,
    };
    assert_eq!([session.answer(code), session.answer(code)], [8, 2]);
    await_warning(&sandbox, "refuses the topic");
    await_warning(&sandbox, "grants only QoS 0");
    session.deliver(&json_lines(0..1));
    accounted(&sandbox, 1);
}

/// The waits are the broker's own slowness.
#[test]
fn a_slow_answer_and_a_slow_message_both_arrive() {
    let (sandbox, listener) = lab(&["a"]);
    let mut session = Session::accept(&listener, Duration::from_secs(6));
    session.answer(|_| GRANTED);
    await_subscription(&sandbox);
    let padded = format!(r#"{{"x": 1, "y": 7, "pad": "{}"}}"#, "p".repeat(100_000));
    for part in encoded(&message(&padded)).chunks(400) {
        session.socket.write_all(part).unwrap();
        sleep(Duration::from_millis(100));
    }
    assert!(matches!(session.receive(), Packet::PubAck(_)));
    accounted(&sandbox, 1);
}

#[test]
fn a_source_that_is_thrown_off_again_and_again_suspects_its_id() {
    let (sandbox, listener) = lab(&["a"]);
    (0..3).for_each(|_| drop(Session::subscribed(&listener)));
    await_warning(&sandbox, "another client has the same id");
}
