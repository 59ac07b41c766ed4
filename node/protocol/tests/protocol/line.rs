//! A line of three nodes, and a driver that carries their frames.

use std::sync::Arc;
use std::time::Duration;

use dedn_model::{Covariance, Prior, Truncation};
use dedn_proto::{Batch, Frame, PathStatus, Phase, Shipment};
use dedn_protocol::*;

const NAMES: [&str; 3] = ["a", "b", "c"];
pub const CAPACITY: f64 = 30.0;

pub fn name(text: &str) -> Name {
    Name::new(text).unwrap()
}

/// `a` is the source, and `b` and `c` learn.
pub fn setup(node: usize, algorithm: Algorithm) -> Setup {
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

pub struct Line {
    pub nodes: Vec<Node>,
    pub now: Duration,
    pub trainer: Trainer,
}

impl Line {
    pub fn new(algorithm: Algorithm) -> Self {
        let start = |node| Node::new(setup(node, algorithm), node as u64, Duration::ZERO);
        Self::of((0..3).map(start).collect())
    }

    pub fn of(nodes: Vec<Node>) -> Self {
        let mut line = Self {
            nodes,
            now: Duration::ZERO,
            trainer: Trainer::new(2),
        };
        line.reconnect();
        line
    }

    pub fn reconnect(&mut self) {
        for (from, to) in [(0, 1), (1, 0), (1, 2), (2, 1)] {
            let port = self.nodes[from].port(NAMES[to]).unwrap();
            self.nodes[from].connected(port, self.now);
        }
    }

    /// Runs for a second, with no delays. `tamper` may change each frame.
    pub fn run(&mut self, mut tamper: impl FnMut(&mut Frame)) {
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

    pub fn plan(&self) -> Vec<PathStatus> {
        self.nodes
            .iter()
            .flat_map(|node| node.status(self.now).learners)
            .flat_map(|learner| learner.paths)
            .collect()
    }

    pub fn malformed(&self) -> u64 {
        self.nodes
            .iter()
            .map(|node| node.status(self.now).counters.unwrap().malformed)
            .sum()
    }

    /// Hands `b` samples, as if from `a`.
    pub fn ship(&mut self, batch: Batch) -> Result<(), Violation> {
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

pub fn steady() -> Line {
    let mut line = Line::new(Algorithm::DfwAdmm);
    line.run(|_| {});
    assert!(line.nodes.iter().all(|node| node.phase() == Phase::Steady));
    line
}

pub fn batch(sequences: std::ops::Range<u64>, value: f64) -> Batch {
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
