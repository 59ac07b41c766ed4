//! Four nodes whose messages and samples are tampered with. None may panic or overload a link, and once the
//! tampering stops they must plan again.

use std::{sync::Arc, time::Duration};

use dedn_model::{Assumptions, Covariance, Pooling, Readings, Truncation};
use dedn_proto::current::{Acknowledgement, Batch, Frame, Parcel, Phase, Shipment, message::Body};
use dedn_protocol::current::Setup;
use dedn_protocol::{
    Algorithm, Capabilities, Constants, LogExtent, Model, Name, Node, Offer, Output, Port, Source,
    StreamSummary, SumsExtent, Supply, SupplyKind, Tuning,
};

/// The source, two relays and the learner.
const NAMES: [&str; 4] = ["a", "b", "c", "d"];
const LINKS: [(usize, usize); 4] = [(0, 1), (0, 2), (1, 3), (2, 3)];
const CAPACITY: f64 = 40.0;
const TICK: Duration = Duration::from_millis(100);

/// The rows of a recorded file, and those that a live source takes in at each tick.
const RECORDED_ROWS: u64 = 5000;
const LIVE_ROWS: u64 = 10;

/// A node that asks for more than this at one moment will never stop asking.
const MOST_STEPS: u32 = 100_000;

/// Bits of a setting.
pub const RECORDED: u8 = 1 << 1;
pub const DELIVERY: u8 = 1 << 3;
pub const LIVE: u8 = 1 << 4;

/// What is edited, by the top three bits of a setting.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Part {
    Any,
    Parcel,
    Assignment,
    Piece,
    Summary,
    Acknowledgement,
    /// A whole frame, with its receipts and its parts.
    Frame,
    /// What a leaf and its neighbour say. The source is then a leaf.
    Leaf,
}

impl Part {
    pub const OF_DELIVERY: [Self; 7] = [
        Self::Parcel,
        Self::Assignment,
        Self::Piece,
        Self::Summary,
        Self::Acknowledgement,
        Self::Frame,
        Self::Leaf,
    ];

    pub fn bits(self) -> u8 {
        (self as u8) << 5
    }

    pub fn of(setting: u8) -> Self {
        let mut parts = Self::OF_DELIVERY.into_iter();
        parts
            .find(|part| part.bits() >> 5 == setting >> 5)
            .unwrap_or(Self::Any)
    }

    pub fn is_in(self, message: &Message<'_>) -> bool {
        match (self, message) {
            (Self::Piece | Self::Summary, Message::Parcel(parcel)) => parcel.piece.is_some(),
            (Self::Frame, Message::Frame(_)) => true,
            (_, Message::Frame(_)) => false,
            (Self::Leaf, Message::Step(body)) => matches!(
                body,
                Body::Offer(_) | Body::FactorRequest(_) | Body::Profile(_) | Body::Grant(_)
            ),
            (Self::Any, _)
            | (Self::Parcel | Self::Assignment, Message::Parcel(_))
            | (Self::Acknowledgement, Message::Acknowledgement(_)) => true,
            _ => false,
        }
    }
}

pub enum Message<'a> {
    Frame(&'a mut Frame),
    Step(&'a mut Body),
    Batch(&'a mut Batch),
    Parcel(&'a mut Parcel),
    Acknowledgement(&'a mut Acknowledgement),
}

pub struct Diamond {
    nodes: Vec<Node>,
    now: Duration,
    assumptions: Arc<Assumptions>,
    model: Model,
    is_live: bool,
    /// The rows that summaries cover, and their sums.
    rows: u64,
    sums: Readings,
}

/// The feature and the label of a row.
fn row(number: u64) -> (f64, f64) {
    ((number % 7) as f64, (number % 5) as f64)
}

fn name(text: &str) -> Name {
    Name::new(text).unwrap()
}

fn neighbours(node: usize) -> impl Iterator<Item = usize> {
    LINKS
        .into_iter()
        .flat_map(|(a, b)| [(a, b), (b, a)])
        .filter_map(move |(from, to)| (from == node).then_some(to))
}

impl Diamond {
    /// The bits of `setting` choose the algorithm, the kind of source, the pooling, and whether the nodes have
    /// all capabilities.
    pub fn new(setting: u8) -> Self {
        let is_set = |bit: u8| setting >> bit & 1 == 1;
        let truncated = Some(Truncation {
            n1: 1,
            n2: 1,
            terms: Some(2),
        });
        let constants = Constants {
            dimension: 1,
            horizon: 0.05,
            seed: 0,
            algorithm: if is_set(0) {
                Algorithm::JointAdmm
            } else {
                Algorithm::DfwAdmm
            },
            tuning: Tuning {
                steps: Some(1),
                rounds: Some(2),
                truncated,
                ..Tuning::default()
            },
        };
        let (kind, factor) = (name("t"), Covariance::Scalar(1.0).factor(1).unwrap());
        let mut assumptions = Assumptions::new(1, false);
        assumptions.pooling = if is_set(2) {
            Pooling::Partial
        } else {
            Pooling::Complete
        };
        let assumptions = Arc::new(assumptions);

        let mut setups = NAMES.map(|node| Setup::new(name(node), constants.clone()));
        for (node, setup) in setups.iter_mut().enumerate() {
            setup.neighbours = neighbours(node)
                .map(|other| (name(NAMES[other]), CAPACITY))
                .collect();
            setup.timers.max_hold = Duration::ZERO;
            if setting & DELIVERY != 0 {
                setup.capabilities = Capabilities::ALL;
            }
        }
        let offer = Offer {
            rate: 60.0,
            noise_variance: 1.0,
            series: 1,
        };
        setups[0].source = Some(Source {
            factor: Arc::new(factor),
            streams: [(kind.clone(), offer)].into(),
        });
        if Part::of(setting) == Part::Leaf {
            setups[0].is_leaf = true;
            setups[0].neighbours.remove("c");
            setups[2].neighbours.remove("a");
        }
        setups[3].learners.insert(kind.clone(), assumptions.clone());
        setups[3].accounts.insert(kind.clone(), 7);
        let mut nodes: Vec<Node> = setups
            .into_iter()
            .zip(1..)
            .map(|(setup, run)| Node::start(setup, run << 8, Duration::ZERO))
            .collect();
        let is_live = setting & DELIVERY != 0 && setting & LIVE != 0;
        let supply = Supply {
            kind: if is_live {
                SupplyKind::Live
            } else if setting & RECORDED != 0 {
                SupplyKind::Rows(RECORDED_ROWS)
            } else {
                SupplyKind::Endless
            },
            next: 0,
            skipped: 0,
            seconds: None,
        };
        nodes[0].supply(&kind, supply, Duration::ZERO);

        let mut diamond = Self {
            nodes,
            now: Duration::ZERO,
            assumptions,
            model: Model::default(),
            is_live,
            rows: 0,
            sums: Readings::default(),
        };
        if setting & DELIVERY != 0 && matches!(supply.kind, SupplyKind::Rows(_)) {
            let sums = diamond.add_rows(RECORDED_ROWS);
            diamond.nodes[0].offer_summaries(&kind, sums, Duration::ZERO);
        }
        diamond.reconnect();
        diamond
    }

    fn add_rows(&mut self, rows: u64) -> SumsExtent {
        for (feature, label) in (self.rows..self.rows + rows).map(row) {
            self.sums.add(&[feature], label, 0);
        }
        self.rows += rows;
        SumsExtent {
            from: 0,
            rows: self.rows,
        }
    }

    fn take_in_rows(&mut self) {
        let sums = self.add_rows(LIVE_ROWS);
        let log = LogExtent {
            issued: (0..self.rows).into(),
            retained_from: 0,
            sums,
            is_provisional: false,
        };
        self.nodes[0].follow_log(&name("t"), &log, self.now);
    }

    /// Fills and sends one order of the source, if it has any.
    fn fill_order(&mut self) -> bool {
        let Some(mut order) = self.nodes[0].take_order(self.now) else {
            return false;
        };
        order.fill_summary(|_| {
            let summary = StreamSummary {
                rows: self.rows,
                covers: (0..self.rows).into(),
                contents: self.sums.summary()?,
            };
            Some((summary, 0))
        });
        order.fill(|number, features| {
            let label;
            (features[0], label) = row(number);
            label
        });
        self.nodes[0].emit(order);
        true
    }

    pub fn reconnect(&mut self) {
        for (place, node) in self.nodes.iter_mut().enumerate() {
            for port in
                Vec::from_iter(neighbours(place).filter_map(|other| node.port(NAMES[other])))
            {
                node.connected(port, self.now);
            }
        }
    }

    /// Runs for so many tenths of a second, with no delays.
    pub fn run(&mut self, ticks: u32, tamper: &mut dyn FnMut(Message<'_>)) {
        for _ in 0..ticks {
            self.now += TICK;
            self.nodes.iter_mut().for_each(|node| node.tick(self.now));
            if self.is_live {
                self.take_in_rows();
            }
            assert!(
                (0..MOST_STEPS).any(|_| !self.fill_order()),
                "the orders do not end"
            );
            let mut is_quiet = || {
                (0..NAMES.len())
                    .filter(|&node| self.serve(node, tamper))
                    .count()
                    == 0
            };
            assert!(
                (0..MOST_STEPS).any(|_| is_quiet()),
                "the messages do not end"
            );
        }
    }

    pub fn learnt(&self) -> u64 {
        self.model.samples()
    }

    pub fn covered(&self) -> u64 {
        self.model.covered()
    }

    /// The node beyond a port, and its own port for that link.
    fn far_end(&self, node: usize, port: Port) -> (usize, Port) {
        let other = NAMES
            .iter()
            .position(|name| **name == **self.nodes[node].neighbour(port))
            .unwrap();
        (other, self.nodes[other].port(NAMES[node]).unwrap())
    }

    /// Does one thing that the node asks for, if there is any.
    fn serve(&mut self, node: usize, tamper: &mut dyn FnMut(Message<'_>)) -> bool {
        match self.nodes[node].poll(self.now) {
            Some(Output::Transmit(port)) => {
                let (other, back) = self.far_end(node, port);
                while let Some(mut frame) = self.nodes[node].next_frame(port) {
                    frame
                        .messages
                        .iter_mut()
                        .flat_map(|message| &mut message.body)
                        .for_each(|body| tamper(Message::Step(body)));
                    frame
                        .acknowledgements
                        .iter_mut()
                        .for_each(|each| tamper(Message::Acknowledgement(each)));
                    frame
                        .shipment
                        .iter_mut()
                        .for_each(|shipment| tamper_with_samples(shipment, tamper));
                    tamper(Message::Frame(&mut frame));
                    let _ = self.nodes[other].handle_frame(back, frame, self.now);
                }
            }
            Some(Output::Ship(port)) => {
                let (other, back) = self.far_end(node, port);
                while let Some(mut shipment) = self.nodes[node].next_shipment(port) {
                    tamper_with_samples(&mut shipment, tamper);
                    let _ = self.nodes[other].handle_shipment(back, shipment);
                }
            }
            Some(Output::Deliver) => {
                let (terms, now) = (
                    self.nodes[node].current_setup().terms(),
                    self.now.as_secs_f64(),
                );
                while let Some(message) = self.nodes[node].next_for_learner() {
                    let _ = self.model.take(&message, &terms, &self.assumptions, now);
                    if let Some(answer) = self.model.answer(&message, None, Some(&self.assumptions))
                    {
                        self.nodes[node].acknowledge(answer, self.now);
                    }
                }
            }
            Some(Output::Job(job)) => self.nodes[node].finish(job.run()),
            Some(Output::Close(_)) => {}
            None => return false,
        }
        true
    }

    pub fn assert_planned(&self) {
        let status = self.nodes[3].current_status(self.now);
        assert!(
            status.phase() == Phase::Steady && status.learners[0].paths.len() == 1,
            "{status:?}"
        );
    }

    pub fn assert_sound(&self) {
        for status in self.nodes.iter().map(|node| node.current_status(self.now)) {
            assert!(
                status
                    .links
                    .iter()
                    .all(|link| (0.0..=CAPACITY).contains(&link.load) && link.price.is_finite()),
                "{status:?}"
            );
            let mut paths = status.learners.iter().flat_map(|learner| &learner.paths);
            assert!(
                paths.all(|path| path.rate.is_finite() && path.rate >= 0.0),
                "{status:?}"
            );
        }
        assert!(self.model.is_sound(1), "{:?}", self.model);
    }
}

fn tamper_with_samples(shipment: &mut Shipment, tamper: &mut dyn FnMut(Message<'_>)) {
    shipment
        .batches
        .iter_mut()
        .chain(&mut shipment.statements)
        .for_each(|batch| tamper(Message::Batch(batch)));
    shipment
        .parcels
        .iter_mut()
        .for_each(|parcel| tamper(Message::Parcel(parcel)));
}
