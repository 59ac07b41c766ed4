//! The bytes that three nodes exchange, against those that a release's nodes exchanged.
//!
//! Released daemons expect these bytes, in this order. The fixtures were recorded from the releases,
//! and are never to be recorded again: a difference means that a lab can no longer be upgraded.
//!
//! Gradients come from a few draws of the truncated estimator, so that no draw falls in the rare
//! branches of the samplers whose result depends on the C library.
#![cfg(test)]

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use dedn_model::{Assumptions, Covariance, Prior, Truncation};
use dedn_proto::current::{Batch, Frame, Phase, Shipment, message::Body};
use dedn_proto::reshaped;
use dedn_protocol::{
    Algorithm, Constants, Greeting, LiveRow, Name, Node, Offer, Output, Port, Setup, Source,
    Supply, SupplyKind, Timers, Tuning, current,
};
use prost::Message;

const NAMES: [&str; 3] = ["a", "b", "c"];

const KIND: &str = "ozone";

#[test]
fn dfw_admm_sends_the_released_bytes() {
    let released = include_str!("fixtures/transcript-dfw-admm.txt");
    assert_same(&line_transcript(Algorithm::DfwAdmm), released);
}

#[test]
fn dfw_sends_the_released_bytes() {
    let released = include_str!("fixtures/transcript-dfw.txt");
    assert_same(&line_transcript(Algorithm::Dfw), released);
}

#[test]
fn joint_admm_sends_the_released_bytes() {
    let released = include_str!("fixtures/transcript-joint-admm.txt");
    assert_same(&triangle_transcript(), released);
}

/// What one node sends to another.
#[allow(clippy::large_enum_variant, reason = "none is ever stored")]
enum Sent {
    Frame(Frame),
    Shipment(Shipment),
}

/// Without the fields that have been added since release d7b9d90, which it ignores.
fn as_d7b9d90_reads(sent: Sent) -> Sent {
    match sent {
        Sent::Frame(frame) => Sent::Frame(reshaped(&reshaped::<dedn_proto::Frame>(&frame))),
        Sent::Shipment(shipment) => {
            Sent::Shipment(reshaped(&reshaped::<dedn_proto::Shipment>(&shipment)))
        }
    }
}

/// Without the fields that have been added since release 4a51fe1, which it ignores.
fn as_4a51fe1_reads(mut sent: Sent) -> Sent {
    if let Sent::Frame(frame) = &mut sent {
        frame.capabilities = 0;
        for body in frame.messages.iter_mut().flat_map(|each| &mut each.body) {
            match body {
                Body::Ack(ack) => ack.capabilities = 0,
                Body::Stage(stage) => stage.capabilities = 0,
                _ => {}
            }
        }
    }
    sent
}

#[track_caller]
fn assert_same(sent: &[String], released: &str) {
    for (number, (sent, released)) in (1..).zip(sent.iter().zip(released.lines())) {
        assert_eq!(sent, released, "line {number} is not the release's");
    }
    assert_eq!(sent.len(), released.lines().count(), "the number of lines");
}

/// The line plans, carries a few rows from `a`, and then idles until each node has sent a heartbeat.
fn line_transcript(algorithm: Algorithm) -> Vec<String> {
    let start = |node| {
        Node::new(
            line_setup(node, algorithm),
            incarnation(node),
            Duration::ZERO,
        )
    };
    let mut line = Network::connected([0, 1, 2].map(start), as_d7b9d90_reads);
    line.plan();
    line.supply();
    let rows: [(&[f64], _); 2] = [(&[1.0, 2.0], Some(3.0)), (&[-0.5, 0.25], Some(8.0))];
    let published = line.nodes[0].publish(&name(KIND), &rows, line.now);
    assert_eq!(published.unwrap().sent, 2);
    line.settle();
    line.advance_to(Duration::from_secs(3));
    line.transcript
}

/// The triangle plans, carries tagged rows from `a`, and idles until `a` has stated its counts.
/// Then a link narrows. It plans again from the plan in force, and the next rows take two trees.
fn triangle_transcript() -> Vec<String> {
    let start = |node| Node::start(triangle_setup(node), incarnation(node), Duration::ZERO);
    let mut triangle = Network::connected([0, 1, 2].map(start), as_4a51fe1_reads);
    triangle.plan();
    triangle.supply();
    triangle.offer(&["12:00", "", "12:02"]);
    triangle.advance_to(Duration::from_secs(3));
    triangle.offer(&["12:03", "12:04", "12:05"]);
    triangle.advance_to(Duration::from_secs(6));
    triangle.advance_to(Duration::from_secs(9));

    let mut narrowed = triangle_setup(0);
    narrowed.neighbours.insert(name("c"), 1.0);
    triangle.nodes[0].configure(narrowed, triangle.now);
    triangle.plan();
    triangle.offer(&["12:06", "12:07"]);
    triangle.advance_to(Duration::from_secs(12));
    triangle.advance_to(Duration::from_secs(15));
    triangle.transcript
}

fn incarnation(node: usize) -> u64 {
    100 + node as u64
}

fn name(text: &str) -> Name {
    Name::new(text).unwrap()
}

/// `a` and `b` are sources, and `b` and `c` learn. So the first link carries one stream to two
/// learners, and the second carries two streams to one.
fn line_setup(node: usize, algorithm: Algorithm) -> Setup {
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

/// The line with a link from `a` to `c`, and with learners that keep accounts.
fn triangle_setup(node: usize) -> current::Setup {
    let line = line_setup(node, Algorithm::JointAdmm);
    let mut setup = current::Setup::new(line.name, line.constants);
    setup.constants.tuning.rounds = Some(2);
    setup.routes = 2;
    // `a` has more than either of its links carries, and `b` leaves it room.
    setup.source = line.source.map(|mut source| {
        let rate = if NAMES[node] == "a" { 8.0 } else { 0.5 };
        source.streams.get_mut(KIND).unwrap().rate = rate;
        source
    });
    setup.neighbours = line.neighbours;
    if NAMES[node] != "b" {
        setup.neighbours.insert(name(NAMES[2 - node]), 2.0);
    }
    if NAMES[node] != "a" {
        let assumptions = Arc::new(Assumptions::new(2, false));
        setup.learners.insert(name(KIND), assumptions);
        setup.accounts.insert(name(KIND), 200 + node as u64);
    }
    setup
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
struct Network {
    nodes: [Node; 3],
    now: Duration,
    /// What a released node makes of a message. Only that is recorded and passed on.
    read: fn(Sent) -> Sent,
    /// For each frame or shipment: who sent it to whom, what it holds, and its bytes in hexadecimal.
    transcript: Vec<String>,
}

impl Network {
    fn connected(nodes: [Node; 3], read: fn(Sent) -> Sent) -> Self {
        let mut network = Self {
            nodes,
            now: Duration::ZERO,
            read,
            transcript: Vec::new(),
        };
        for (one, other) in [(0, 1), (1, 2), (0, 2)] {
            if network.nodes[one].port(NAMES[other]).is_some() {
                network.greet(one, other);
                network.greet(other, one);
            }
        }
        network
    }

    fn greet(&mut self, from: usize, to: usize) {
        let setup = self.nodes[from].current_setup();
        let greeting = Greeting::of(&setup.name, &setup.constants, setup.routes, []);
        let frame = Frame {
            hello: Some(greeting.hello(&name(NAMES[to]))),
            ..Frame::default()
        };
        self.record(from, to, &(self.read)(Sent::Frame(frame)));
        let port = self.port(from, to);
        self.nodes[from].connected(port, self.now);
    }

    fn plan(&mut self) {
        for _ in 0..2 {
            self.advance_to(self.now + Duration::from_millis(100));
        }
        assert!(self.nodes.iter().all(|node| node.phase() == Phase::Steady));
    }

    /// Makes the stream of `a` a live one.
    fn supply(&mut self) {
        let supply = Supply {
            kind: SupplyKind::Live,
            next: 40,
            skipped: 0,
            seconds: None,
        };
        self.nodes[0].supply(&name(KIND), supply, self.now);
    }

    /// Gives `a` one row for each tag.
    fn offer(&mut self, tags: &[&str]) {
        let row = |(label, &tag): (u8, _)| LiveRow {
            features: &[1.0, -0.5],
            label: Some(label.into()),
            tag,
        };
        let rows: Vec<LiveRow<'_>> = (1..).zip(tags).map(row).collect();
        let published = self.nodes[0].offer_rows(&name(KIND), &rows, self.now);
        assert_eq!(published.unwrap().sent, rows.len() as u64);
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
                while let Some(frame) = self.nodes[node].next_frame(port) {
                    self.pass(node, self.neighbour(node, port), Sent::Frame(frame));
                }
            }
            Output::Ship(port) => {
                while let Some(shipment) = self.nodes[node].next_shipment(port) {
                    self.pass(node, self.neighbour(node, port), Sent::Shipment(shipment));
                }
            }
            Output::Deliver => while self.nodes[node].next_delivery().is_some() {},
            Output::Job(job) => self.nodes[node].finish(job.run()),
            Output::Close(_) => panic!("{} gave up a neighbour", NAMES[node]),
        }
    }

    fn pass(&mut self, from: usize, to: usize, sent: Sent) {
        let (sent, port) = ((self.read)(sent), self.port(to, from));
        self.record(from, to, &sent);
        match sent {
            Sent::Frame(frame) => self.nodes[to].handle_frame(port, frame, self.now),
            Sent::Shipment(shipment) => self.nodes[to].handle_shipment(port, shipment),
        }
        .unwrap();
    }

    fn record(&mut self, from: usize, to: usize, sent: &Sent) {
        let (contents, bytes) = match sent {
            Sent::Frame(frame) => (frame_contents(frame), frame.encode_to_vec()),
            Sent::Shipment(shipment) => (shipment_contents(shipment), shipment.encode_to_vec()),
        };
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
fn frame_contents(frame: &Frame) -> String {
    let bodies = frame.messages.iter().flat_map(|message| &message.body);
    let mut words: Vec<String> = bodies.map(describe).collect();
    if frame.hello.is_some() {
        words.push("hello".into());
    }
    if frame.timeout_millis > 0 {
        words.push("heartbeat".into());
    }
    words.join(", ")
}

fn shipment_contents(shipment: &Shipment) -> String {
    let counts = |batch: &Batch| {
        let (tags, claims) = (batch.tags.len(), batch.claims.len());
        format!("tree {} with {tags} tags and {claims} claims", batch.tree)
    };
    // Release d7b9d90 has none of these.
    let on_trees = shipment.batches.iter().filter(|batch| batch.tree != 0);
    let batches = on_trees.map(|batch| format!(", batch on {}", counts(batch)));
    let statements = shipment.statements.iter();
    let statements = statements.map(|batch| format!(", statement on {}", counts(batch)));
    format!("shipment{}", String::from_iter(batches.chain(statements)))
}

fn describe(body: &Body) -> String {
    match body {
        Body::Ready(_) => "ready".into(),
        Body::Enter(epoch) => format!("enter {} of {}", epoch.counter, epoch.origin),
        Body::Route(_) => "route".into(),
        Body::Subscription(subscription) => format!("subscription of {}", subscription.learner),
        Body::Begin(phase) => format!("begin {phase}"),
        Body::Stage(stage) if stage.warm => format!("warm stage {}", stage.phase),
        Body::Stage(stage) => format!("stage {}", stage.phase),
        Body::Ack(_) => "ack".into(),
        Body::Profile(_) => "profile".into(),
        Body::Rates(turn) => format!("rates {}", turn.turn),
        Body::Prices(turn) => format!("prices {}", turn.turn),
        Body::Offer(_) | Body::FactorRequest(_) | Body::Grant(_) => panic!("no node is a leaf"),
    }
}
