//! A line of three nodes, whose messages are tampered with on the way.
#![cfg(test)]

use std::sync::Arc;
use std::time::Duration;

use dedn_model::{Covariance, Prior, Truncation};
use dedn_proto::{Batch, Frame, PathStatus, Phase, Shipment, message::Body};
use dedn_protocol::*;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;
use prost::Message;

const NAMES: [&str; 3] = ["a", "b", "c"];
const CAPACITY: f64 = 30.0;

fn name(text: &str) -> Name {
    Name::new(text).unwrap()
}

/// `a` is the source, and `b` and `c` learn.
fn setup(node: usize, algorithm: Algorithm) -> Setup {
    let factor = Covariance::Full(vec![vec![2.0, 1.0], vec![1.0, 2.0]])
        .factor(2)
        .unwrap();
    let truncated = Some(Truncation {
        n1: 1,
        n2: 1,
        terms: Some(2),
    });
    let streams = ["t", "u"]
        .map(|kind| {
            (
                name(kind),
                Offer {
                    rate: 50.0,
                    noise_variance: 1.0,
                    series: 0,
                },
            )
        })
        .into();
    let prior = Arc::new(Prior {
        mean: vec![0.0; 2],
        factor: factor.clone(),
    });
    Setup {
        name: name(NAMES[node]),
        constants: Constants {
            dimension: 2,
            horizon: 1.0,
            seed: 0,
            algorithm,
            tuning: Tuning {
                steps: Some(2),
                rounds: Some(3),
                truncated,
                ..Tuning::default()
            },
        },
        timers: Timers::default(),
        neighbours: (0..3)
            .filter(|other| node.abs_diff(*other) == 1)
            .map(|other| (name(NAMES[other]), CAPACITY))
            .collect(),
        source: (node == 0).then(|| Source {
            factor: Arc::new(factor),
            streams,
        }),
        learners: ["t", "u"][..node]
            .iter()
            .map(|kind| (name(kind), prior.clone()))
            .collect(),
    }
}

struct Line {
    nodes: Vec<Node>,
    now: Duration,
    trainer: Trainer,
}

impl Line {
    fn new(algorithm: Algorithm) -> Self {
        let nodes = (0..3)
            .map(|node| Node::new(setup(node, algorithm), node as u64, Duration::ZERO))
            .collect();
        let mut line = Self {
            nodes,
            now: Duration::ZERO,
            trainer: Trainer::new(2),
        };
        line.reconnect();
        line
    }

    fn reconnect(&mut self) {
        for (from, to) in [(0, 1), (1, 0), (1, 2), (2, 1)] {
            let port = self.nodes[from].port(NAMES[to]).unwrap();
            self.nodes[from].connected(port, self.now);
        }
    }

    /// Runs for a second, with no delays. `tamper` may change each frame.
    fn run(&mut self, mut tamper: impl FnMut(&mut Frame)) {
        for _ in 0..10 {
            self.now += Duration::from_millis(100);
            self.nodes.iter_mut().for_each(|node| node.tick(self.now));
            while (0..3).filter(|&node| self.serve(node, &mut tamper)).count() > 0 {}
        }
    }

    fn serve(&mut self, node: usize, tamper: &mut impl FnMut(&mut Frame)) -> bool {
        let Some(output) = self.nodes[node].poll(self.now) else {
            return false;
        };
        match output {
            Output::Transmit(port) => {
                let to = NAMES
                    .iter()
                    .position(|name| **name == **self.nodes[node].neighbour(port))
                    .unwrap();
                while let Some(mut frame) = self.nodes[node].take_frame(port) {
                    tamper(&mut frame);
                    let back = self.nodes[to].port(NAMES[node]).unwrap();
                    let _ = self.nodes[to].receive(back, frame, self.now);
                }
            }
            Output::Job(job) => self.nodes[node].finish(job.run()),
            Output::Deliver => {
                while let Some(batch) = self.nodes[node].take_delivery() {
                    let _ = self.trainer.learn(&batch);
                }
            }
            Output::Ship(_) | Output::Close(_) => {}
        }
        true
    }

    fn plan(&self) -> Vec<PathStatus> {
        self.nodes
            .iter()
            .flat_map(|node| node.status(self.now).learners)
            .flat_map(|learner| learner.paths)
            .collect()
    }

    fn malformed(&self) -> u64 {
        self.nodes
            .iter()
            .map(|node| node.status(self.now).counters.unwrap().malformed)
            .sum()
    }

    /// Hands `b` samples, as if from `a`.
    fn ship(&mut self, batch: Batch) -> Result<(), Violation> {
        let port = self.nodes[1].port("a").unwrap();
        let outcome = self.nodes[1].receive_shipment(
            port,
            Shipment {
                hello: None,
                batches: vec![batch],
            },
        );
        while self.serve(1, &mut |_| {}) {}
        outcome
    }
}

fn steady() -> Line {
    let mut line = Line::new(Algorithm::DfwAdmm);
    line.run(|_| {});
    assert!(line.nodes.iter().all(|node| node.phase() == Phase::Steady));
    line
}

fn batch(sequences: std::ops::Range<u64>, value: f64) -> Batch {
    let count = sequences.clone().count();
    let (source, r#type, rows) = (
        "a".into(),
        "t".into(),
        value.to_le_bytes().repeat(3 * count).into(),
    );
    Batch {
        source,
        r#type,
        series: 0,
        noise_variance: 1.0,
        sequences: sequences.collect(),
        marks: vec![0.0; count],
        rows,
    }
}

fn numbers(body: &mut Body) -> Vec<&mut f64> {
    match body {
        Body::Route(route) => vec![&mut route.bottleneck],
        Body::Subscription(subscription) => vec![&mut subscription.bottleneck],
        Body::Profile(profile) => profile
            .values
            .iter_mut()
            .chain([&mut profile.noise_variance])
            .collect(),
        Body::Rates(turn) | Body::Prices(turn) => {
            turn.values.iter_mut().chain(&mut turn.penalties).collect()
        }
        _ => Vec::new(),
    }
}

#[derive(Clone, Debug)]
enum Tampering {
    Byte(Index, u8),
    Number(Index, f64),
    Repeat,
    Lose,
    Replay(Index),
}

impl Tampering {
    fn apply(&self, frame: &mut Frame, earlier: &[Frame]) {
        match self {
            Self::Byte(place, byte) => {
                let mut bytes = frame.encode_to_vec();
                let at = place.index(bytes.len());
                bytes[at] = *byte;
                *frame = Frame::decode(&*bytes).unwrap_or_default();
            }
            Self::Number(place, value) => {
                let mut all: Vec<&mut f64> = frame
                    .messages
                    .iter_mut()
                    .flat_map(|message| &mut message.body)
                    .flat_map(numbers)
                    .collect();
                if !all.is_empty() {
                    *all.swap_remove(place.index(all.len())) = *value;
                }
            }
            Self::Repeat => frame.messages.extend(frame.messages.clone()),
            Self::Lose => drop(frame.messages.pop()),
            Self::Replay(place) => frame.messages.extend(place.get(earlier).messages.clone()),
        }
    }
}

fn tampering() -> impl Strategy<Value = Tampering> {
    let odd = select(vec![
        f64::NAN,
        f64::INFINITY,
        -1.0,
        0.0,
        5e-324,
        1e-99,
        1e11,
        -1e19,
        1e29,
        1e99,
        f64::MAX,
    ]);
    prop_oneof![
        4 => (any::<Index>(), prop_oneof![0..8u8, any::<u8>()]).prop_map(|(place, byte)| Tampering::Byte(place, byte)),
        4 => (any::<Index>(), odd).prop_map(|(place, value)| Tampering::Number(place, value)),
        1 => Just(Tampering::Repeat),
        1 => Just(Tampering::Lose),
        2 => any::<Index>().prop_map(Tampering::Replay),
    ]
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 3000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn no_message_breaks_a_node_or_outlasts_its_epoch(
        algorithm in select(Algorithm::ALL.to_vec()),
        attacks in prop::collection::btree_map(prop_oneof![0..50usize, 0..450usize], tampering(), 1..3),
    ) {
        let (mut line, mut clean) = (Line::new(algorithm), Line::new(algorithm));
        clean.run(|_| {});
        prop_assert!(!clean.plan().is_empty());
        let mut earlier = Vec::new();
        line.run(|frame| {
            earlier.push(frame.clone());
            attacks.get(&(earlier.len() - 1)).into_iter().for_each(|attack| attack.apply(frame, &earlier));
        });
        for status in line.nodes.iter().map(|node| node.status(line.now)) {
            prop_assert!(status.links.iter().all(|link| (0.0..=CAPACITY).contains(&link.load) && link.price.is_finite()));
        }
        prop_assert!(line.plan().iter().all(|path| path.rate.is_finite() && path.rate >= 0.0));

        line.reconnect();
        line.run(|_| {});
        prop_assert_eq!(line.plan(), clean.plan());
    }

    #[test]
    fn no_batch_poisons_a_model(changes in prop::collection::vec((any::<Index>(), select(vec![0, 1, 3, 0x7f, 0xf0, 0xff])), 1..6)) {
        let mut bytes = batch(0..3, 1.5).encode_to_vec();
        changes.iter().for_each(|(place, byte)| *place.get_mut(&mut bytes) = *byte);
        let mut trainer = Trainer::new(2);
        if trainer.learn(&Batch::decode(&*bytes).unwrap_or_default()).is_err() {
            prop_assert_eq!(&trainer, &Trainer::new(2));
        }
        prop_assert_eq!(Trainer::from_state(trainer.to_state(""), 2), Some(trainer));
    }
}

#[test]
fn a_price_that_is_no_number_is_refused_and_counted() {
    let mut line = Line::new(Algorithm::DfwAdmm);
    line.run(|frame| {
        if let Some(Body::Prices(turn)) = frame
            .messages
            .first_mut()
            .and_then(|message| message.body.as_mut())
        {
            turn.values[0] = f64::NAN;
        }
    });
    assert!(line.malformed() > 0 && line.plan().iter().all(|path| path.rate.is_finite()));
}

#[test]
fn messages_of_an_old_epoch_are_counted_and_change_nothing() {
    let (mut line, mut old) = (Line::new(Algorithm::DfwAdmm), Vec::new());
    line.run(|frame| {
        old.extend(
            frame
                .messages
                .iter()
                .filter(|message| !matches!(message.body, Some(Body::Ready(_))))
                .cloned(),
        )
    });
    line.reconnect();
    line.run(|_| {});
    let (plan, port, count) = (
        line.plan(),
        line.nodes[1].port("a").unwrap(),
        old.len() as u64,
    );
    let stale = |line: &Line| line.nodes[1].status(line.now).counters.unwrap().stale;
    let before = stale(&line);
    line.nodes[1]
        .receive(
            port,
            Frame {
                messages: old,
                ..Frame::default()
            },
            line.now,
        )
        .unwrap();
    line.run(|_| {});
    assert_eq!(
        (stale(&line) - before, line.plan(), line.nodes[1].phase()),
        (count, plan, Phase::Steady)
    );
}

#[test]
fn a_sample_counts_once_and_a_bad_one_not_at_all() {
    let mut line = steady();
    for sequences in [0..5, 3..8, 0..2] {
        line.ship(batch(sequences, 1.0)).unwrap();
    }
    assert_eq!(
        (
            line.trainer.samples(),
            line.nodes[1].status(line.now).counters.unwrap().duplicates
        ),
        (8, 4)
    );

    assert!(
        line.ship(Batch {
            noise_variance: 0.0,
            ..batch(8..9, 1.0)
        })
        .is_err()
    );
    assert!(
        line.ship(Batch {
            marks: Vec::new(),
            ..batch(8..9, 1.0)
        })
        .is_err()
    );
    assert!(line.ship(batch(500..501, f64::NAN)).is_err());
    line.ship(batch(8..9, 1.0)).unwrap();
    assert_eq!(
        (line.trainer.evidence().moment(), line.malformed()),
        (&[9.0, 9.0][..], 3)
    );

    let mut restored = Trainer::from_state(line.trainer.to_state(""), 2).unwrap();
    assert_eq!(restored.learn(&batch(6..10, 1.0)), Ok(1));
}

#[test]
fn a_slow_learner_or_link_costs_counted_drops_and_bounded_memory() {
    let mut line = steady();
    let port = line.nodes[1].port("a").unwrap();
    for start in (0..1_000_000).step_by(1000) {
        line.nodes[1]
            .receive_shipment(
                port,
                Shipment {
                    hello: None,
                    batches: vec![batch(start..start + 1000, 1.0)],
                },
            )
            .unwrap();
    }
    let status = line.nodes[1].status(line.now);
    for (queued, dropped) in [
        (status.learners[0].queued, status.learners[0].dropped),
        (status.links[1].queued, status.links[1].dropped),
    ] {
        assert!(
            queued + dropped == 1_000_000 && queued * 40 <= 4 << 20,
            "{queued} queued and {dropped} dropped"
        );
    }
}

#[test]
fn live_rows_beyond_the_planned_rate_are_thinned() {
    let (mut line, kind) = (steady(), name("t"));
    line.nodes[0].supply(
        &kind,
        Supply {
            kind: SupplyKind::Live,
            next: 0,
            skipped: 0,
            seconds: None,
        },
        line.now,
    );
    let mut rows = vec![(&[1.0, 2.0][..], Some(3.0)); 20];
    rows.push((&[1.0, 2.0], None));
    let replies: Vec<_> = (0..=1000)
        .map(|tick| {
            line.nodes[0]
                .publish(&kind, &rows, line.now + Duration::from_millis(100 * tick))
                .unwrap()
        })
        .collect();
    assert!(
        replies
            .iter()
            .all(|reply| reply.sent + reply.thinned == 20 && reply.skipped == 1)
    );
    // A hundred seconds, and the burst of one horizon at the start.
    let sent = replies.iter().map(|reply| reply.sent).sum::<u64>() as f64;
    assert!(
        (sent - 101.0 * replies[0].rate).abs() < 3.0,
        "{sent} were sent at {}",
        replies[0].rate
    );
}

#[test]
fn a_handshake_says_what_is_wrong() {
    let (ours, mut other) = (
        Greeting::new(&setup(1, Algorithm::Dfw), []),
        setup(0, Algorithm::Dfw),
    );
    let refusal = |hello| {
        ours.check(&hello, |name| **name == *"a")
            .unwrap_err()
            .to_string()
    };
    let hello = Greeting::new(&other, []).hello(&name("b"));
    assert_eq!(ours.check(&hello, |_| true), Ok(name("a")));
    assert!(
        refusal(dedn_proto::Hello {
            version: 2,
            ..hello.clone()
        })
        .contains("version 2")
    );
    assert!(
        refusal(dedn_proto::Hello {
            name: "x".into(),
            ..hello.clone()
        })
        .contains("neighbour named \"x\"")
    );
    assert!(
        refusal(dedn_proto::Hello {
            peer: "c".into(),
            ..hello
        })
        .contains("expected \"c\" but reached \"b\"")
    );
    other.constants.horizon = 2.5;
    let differs = refusal(Greeting::new(&other, []).hello(&name("b")));
    assert_eq!(
        differs,
        r#"the constant "horizon" differs: it is "1" at "b" and "2.5" at "a""#
    );
}
