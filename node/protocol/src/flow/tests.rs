//! Tests of the parts of a flow, each against a closed form or a count made here.

use std::collections::BTreeMap;
use std::time::Duration;

use dedn_model::keyed_rng;

use super::queue::Queue;
use super::*;
use crate::batch::tests::{batch, claim};
use crate::plan::TreePlan;

fn emitter(kind: SupplyKind, rate: f64) -> Emitter {
    let supply = Supply {
        kind,
        next: 0,
        skipped: 0,
        seconds: None,
    };
    let mut emitter = Emitter::new(supply, 0, 0, keyed_rng(1, &["test"]));
    emitter.set_rate(rate, Duration::ZERO);
    emitter
}

/// What an emitter gives in each tenth of a second.
fn emissions(emitter: &mut Emitter, seconds: u64) -> Vec<Vec<Marked>> {
    let times = (1..=10 * seconds).map(|tenth| Duration::from_micros(100_000 * tenth + 2));
    times.map(|now| emitter.take(now, 1000)).collect()
}

#[test]
fn the_samples_under_a_level_are_a_poisson_process_at_that_rate() {
    let emissions = emissions(&mut emitter(SupplyKind::Endless, 200.0), 1000);
    for level in [200.0, 30.0] {
        let under = |due: &Vec<Marked>| due.iter().filter(|sample| sample.mark < level).count();
        let counts = Vec::from_iter(emissions.iter().map(|due| under(due) as f64));
        let (tenths, expected) = (counts.len() as f64, level / 10.0);
        let mean = counts.iter().sum::<f64>() / tenths;
        let variance = counts
            .iter()
            .map(|count| (count - mean).powi(2))
            .sum::<f64>()
            / tenths;
        assert!(
            (mean - expected).abs() < 4.0 * (expected / tenths).sqrt(),
            "{mean}"
        );
        assert!((variance / expected - 1.0).abs() < 0.06, "{variance}");
    }
}

#[test]
fn a_recorded_stream_gives_each_number_once_and_ends() {
    let mut emitter = emitter(SupplyKind::Rows(50), 100.0);
    let numbers = emissions(&mut emitter, 5).concat().into_iter();
    assert!(numbers.map(|sample| sample.sequence).eq(0..50));
    assert_eq!(emitter.deadline(1000), None);
}

#[test]
fn a_source_that_falls_behind_does_not_flood_its_links() {
    let mut emitter = emitter(SupplyKind::Endless, 100.0);
    assert!(emitter.take(Duration::from_secs(60), 10_000).is_empty());
    assert!((5990..=6000).contains(&emitter.status().thinned));
}

#[test]
fn each_tree_takes_a_band_of_marks_as_wide_as_its_rate() {
    let tree = |local| TreePlan {
        is_contended: false,
        upstream: None,
        levels: Vec::new(),
        local,
        paths: 1,
        recipients: BTreeMap::new(),
        untrimmed: local,
    };
    let stream = StreamPlan {
        trees: [(16, tree(1.0)), (33, tree(3.0))].into(),
    };
    // The marks were drawn under twice the rate that the plan has now.
    let parts = split(batch(0, &[7.0, 1.0, 2.0, 0.0], Vec::new()), 8.0, &stream);
    let parts = parts
        .into_iter()
        .map(|part| (part.address.tree, part.sequences, part.marks));
    assert_eq!(
        Vec::from_iter(parts),
        [
            (16, vec![1, 3], vec![0.5, 0.0]),
            (33, vec![0, 2], vec![2.5, 0.0])
        ]
    );
}

#[test]
fn a_full_queue_states_what_it_has_dropped_before_any_later_sample() {
    let mut queue = Queue::default();
    let push = |queue: &mut Queue, first: u64| {
        let batch = batch(first, &[0.0; 1000], vec![claim(1.0, first, first + 1000)]);
        queue.push(StreamMessage::Batch(batch), Cause::Congestion);
    };
    (0..200).for_each(|number| push(&mut queue, 1000 * number));
    assert!(queue.dropped > 0 && queue.queued + queue.dropped == 200_000);
    let mut messages = vec![queue.pop().unwrap()];
    push(&mut queue, 200_000);
    messages.extend(std::iter::from_fn(|| queue.pop()));

    let mut heard = 0;
    for message in messages {
        let claim = message.claims().each[0];
        assert_eq!(claim.since, heard);
        assert_eq!(
            claim.due - claim.since,
            message.samples() + claim.congestion
        );
        heard = claim.due;
    }
    assert_eq!(heard, 201_000);
}

#[test]
fn a_source_that_a_late_sample_leaves_behind_is_found_out_once() {
    let mut links = Links::default();
    let constants = crate::Constants {
        dimension: 1,
        horizon: 1.0,
        seed: 0,
        algorithm: Default::default(),
        tuning: Default::default(),
    };
    let mut setup = Setup::new(Name::new("n").unwrap(), constants);
    setup.neighbours.insert(Name::new("up").unwrap(), 1.0);
    links.configure(&setup, Duration::ZERO);
    let port = links.port("up").unwrap();
    let of_run = |run: u64, first| {
        let mut batch = batch(first, &[0.0], vec![claim(1.0, 0, 1)]);
        batch.claims.count = run << 32 | 1;
        StreamMessage::Batch(batch)
    };
    let tree = TreePlan {
        upstream: Some(port),
        levels: Vec::new(),
        local: 1.0,
        paths: 1,
        recipients: BTreeMap::new(),
        untrimmed: 1.0,
        is_contended: false,
    };
    let mut plan = Plan::default();
    let stream = of_run(1, 0).address().stream.clone();
    plan.streams
        .entry(stream)
        .or_default()
        .trees
        .insert(0, tree);
    let mut arrivals = Arrivals::default();
    arrivals.follow(&plan, |_| true);

    // The first run's sample 90 comes after the subscription that has told the second to go on from 50.
    let needs_epoch = [(1, 49), (1, 90), (1, 90), (2, 50), (2, 51)].map(|(run, first)| {
        arrivals.enter(port, &of_run(run, first));
        std::mem::take(&mut arrivals.needs_epoch)
    });
    assert_eq!(needs_epoch, [false, false, false, true, false]);
}
