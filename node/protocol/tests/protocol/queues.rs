//! Samples on their way through a node: which are counted, dropped and thinned.

use std::time::Duration;

use dedn_proto::{Batch, Shipment};
use dedn_protocol::{Supply, SupplyKind, Trainer};

use crate::line::{batch, name, steady};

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
