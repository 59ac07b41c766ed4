//! Messages and batches that are changed, repeated or lost on the way.

use dedn_proto::{Batch, Frame, Phase, message::Body};
use dedn_protocol::{Algorithm, Trainer};
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;
use prost::Message;

use crate::line::{CAPACITY, Line, batch};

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
