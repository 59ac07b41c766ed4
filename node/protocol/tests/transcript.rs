//! The bytes that three nodes in a line exchange, against those that the release's nodes exchanged.
//!
//! Released daemons expect these bytes, in this order. The fixtures were recorded from the release,
//! and are never to be recorded again: a difference means that a lab can no longer be upgraded.
//!
//! Gradients come from a few draws of the truncated estimator, so that no draw falls in the rare
//! branches of the samplers whose result depends on the C library.
#![cfg(test)]

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use dedn_model::{Covariance, Prior, Truncation};
use dedn_proto::{Frame, Phase, Shipment, message::Body};
use dedn_protocol::{
    Algorithm, Constants, Greeting, Name, Node, Offer, Output, Port, Setup, Source, Supply,
    SupplyKind, Timers, Tuning,
};
use prost::Message;

const NAMES: [&str; 3] = ["a", "b", "c"];

/// Both directions of both links, as (sender, receiver).
const DIRECTIONS: [(usize, usize); 4] = [(0, 1), (1, 0), (1, 2), (2, 1)];

const KIND: &str = "ozone";

#[test]
fn dfw_admm_sends_the_released_bytes() {
    let released = include_str!("fixtures/transcript-dfw-admm.txt");
    assert_same(&transcript(Algorithm::DfwAdmm), released);
}

#[test]
fn dfw_sends_the_released_bytes() {
    let released = include_str!("fixtures/transcript-dfw.txt");
    assert_same(&transcript(Algorithm::Dfw), released);
}

#[track_caller]
fn assert_same(sent: &[String], released: &str) {
    for (number, (sent, released)) in (1..).zip(sent.iter().zip(released.lines())) {
        assert_eq!(sent, released, "line {number} is not the release's");
    }
    assert_eq!(sent.len(), released.lines().count(), "the number of lines");
}

/// The line plans, carries a few rows from `a`, and then idles until each node has sent a heartbeat.
fn transcript(algorithm: Algorithm) -> Vec<String> {
    let mut line = Line::new(algorithm);
    line.connect();
    line.advance_to(Duration::from_millis(100));
    line.advance_to(Duration::from_millis(200));
    assert!(line.nodes.iter().all(|node| node.phase() == Phase::Steady));
    line.publish();
    line.advance_to(Duration::from_secs(3));
    line.transcript
}

fn name(text: &str) -> Name {
    Name::new(text).unwrap()
}

/// `a` and `b` are sources, and `b` and `c` learn. So the first link carries one stream to two
/// learners, and the second carries two streams to one.
fn setup(node: usize, algorithm: Algorithm) -> Setup {
    let (neighbours, source, prior) = match NAMES[node] {
        "a" => {
            let covariance = Covariance::Full(vec![vec![2.0, 1.0], vec![1.0, 2.0]]);
            (vec![("b", 4.0)], Some(source(&covariance, 11)), None)
        }
        "b" => {
            let covariance = Covariance::Scalar(0.5);
            let neighbours = vec![("a", 4.0), ("c", 3.0)];
            (neighbours, Some(source(&covariance, 12)), Some(prior(1.0)))
        }
        _ => (vec![("b", 3.0)], None, Some(prior(2.0))),
    };
    let tuning = Tuning {
        steps: Some(2),
        rounds: Some(20),
        step_size: (algorithm == Algorithm::Dfw).then_some(0.1),
        truncated: Some(Truncation {
            n1: 2,
            n2: 1,
            terms: Some(4),
        }),
        ..Tuning::default()
    };
    Setup {
        name: name(NAMES[node]),
        constants: Constants {
            dimension: 2,
            horizon: 1.0,
            seed: 7,
            algorithm,
            tuning,
        },
        timers: Timers::default(),
        neighbours: neighbours
            .into_iter()
            .map(|(neighbour, capacity)| (name(neighbour), capacity))
            .collect(),
        source,
        learners: prior.map(|prior| (name(KIND), prior)).into_iter().collect(),
    }
}

fn source(covariance: &Covariance, series: u64) -> Source {
    let offer = Offer {
        rate: 5.0,
        noise_variance: 0.5,
        series,
    };
    Source {
        factor: Arc::new(covariance.factor(2).unwrap()),
        streams: BTreeMap::from([(name(KIND), offer)]),
    }
}

fn prior(variance: f64) -> Arc<Prior> {
    Arc::new(Prior {
        mean: vec![0.0; 2],
        factor: Covariance::Scalar(variance).factor(2).unwrap(),
    })
}

/// A driver with no delays, which serves the nodes in turn.
struct Line {
    nodes: Vec<Node>,
    now: Duration,
    /// For each frame or shipment: who sent it to whom, what it holds, and its bytes in hexadecimal.
    transcript: Vec<String>,
}

impl Line {
    fn new(algorithm: Algorithm) -> Self {
        let start = |node| Node::new(setup(node, algorithm), 100 + node as u64, Duration::ZERO);
        Self {
            nodes: (0..NAMES.len()).map(start).collect(),
            now: Duration::ZERO,
            transcript: Vec::new(),
        }
    }

    fn connect(&mut self) {
        for (from, to) in DIRECTIONS {
            let hello = Greeting::new(self.nodes[from].setup(), []).hello(&name(NAMES[to]));
            let frame = Frame {
                hello: Some(hello),
                ..Frame::default()
            };
            self.record(from, to, "hello", &frame);
            let port = self.port(from, to);
            self.nodes[from].connected(port, self.now);
        }
    }

    fn publish(&mut self) {
        let supply = Supply {
            kind: SupplyKind::Live,
            next: 40,
            skipped: 0,
            seconds: None,
        };
        let rows: [(&[f64], _); 2] = [(&[1.0, 2.0], Some(3.0)), (&[-0.5, 0.25], Some(8.0))];
        self.nodes[0].supply(&name(KIND), supply, self.now);
        let published = self.nodes[0].publish(&name(KIND), &rows, self.now);
        assert_eq!(published.unwrap().sent, 2);
        self.settle();
    }

    fn advance_to(&mut self, now: Duration) {
        self.now = now;
        for node in &mut self.nodes {
            node.tick(now);
        }
        self.settle();
    }

    /// Serves the nodes until none has anything to ask.
    fn settle(&mut self) {
        let mut busy = true;
        while busy {
            busy = false;
            for node in 0..NAMES.len() {
                while let Some(output) = self.nodes[node].poll(self.now) {
                    self.serve(node, output);
                    busy = true;
                }
            }
        }
    }

    fn serve(&mut self, node: usize, output: Output) {
        match output {
            Output::Transmit(port) => {
                while let Some(frame) = self.nodes[node].take_frame(port) {
                    self.pass_frame(node, self.neighbour(node, port), frame);
                }
            }
            Output::Ship(port) => {
                while let Some(shipment) = self.nodes[node].take_shipment(port) {
                    self.pass_shipment(node, self.neighbour(node, port), shipment);
                }
            }
            Output::Deliver => while self.nodes[node].take_delivery().is_some() {},
            Output::Job(job) => self.nodes[node].finish(job.run()),
            Output::Close(_) => panic!("{} gave up a neighbour", NAMES[node]),
        }
    }

    fn pass_frame(&mut self, from: usize, to: usize, frame: Frame) {
        self.record(from, to, &contents(&frame), &frame);
        let port = self.port(to, from);
        self.nodes[to].receive(port, frame, self.now).unwrap();
    }

    fn pass_shipment(&mut self, from: usize, to: usize, shipment: Shipment) {
        self.record(from, to, "shipment", &shipment);
        let port = self.port(to, from);
        self.nodes[to].receive_shipment(port, shipment).unwrap();
    }

    fn record(&mut self, from: usize, to: usize, contents: &str, message: &impl Message) {
        let bytes = message.encode_to_vec();
        let hexadecimal: String = bytes.iter().map(|byte| format!("{byte:02x}")).collect();
        let (from, to) = (NAMES[from], NAMES[to]);
        self.transcript
            .push(format!("{from} > {to}  {contents}: {hexadecimal}"));
    }

    fn port(&self, node: usize, neighbour: usize) -> Port {
        self.nodes[node].port(NAMES[neighbour]).unwrap()
    }

    fn neighbour(&self, node: usize, port: Port) -> usize {
        let neighbour = self.nodes[node].neighbour(port).as_str();
        NAMES.iter().position(|&name| name == neighbour).unwrap()
    }
}

/// A frame's messages in words, for whoever has to read a difference.
fn contents(frame: &Frame) -> String {
    let bodies = frame.messages.iter().flat_map(|message| &message.body);
    let mut words: Vec<String> = bodies.map(describe).collect();
    if frame.timeout_millis > 0 {
        words.push("heartbeat".into());
    }
    words.join(", ")
}

fn describe(body: &Body) -> String {
    match body {
        Body::Ready(_) => "ready".into(),
        Body::Enter(epoch) => format!("enter {} of {}", epoch.counter, epoch.origin),
        Body::Route(_) => "route".into(),
        Body::Subscription(subscription) => format!("subscription of {}", subscription.learner),
        Body::Begin(phase) => format!("begin {phase}"),
        Body::Ack(_) => "ack".into(),
        Body::Profile(_) => "profile".into(),
        Body::Rates(turn) => format!("rates {}", turn.turn),
        Body::Prices(turn) => format!("prices {}", turn.turn),
    }
}
