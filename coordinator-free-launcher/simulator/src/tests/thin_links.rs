//! Links that are slow, metered or often down, with bytes counted on the wires.

use dedn_protocol::LinkOptions;

use super::streaming::{emulated, launch, live, set_link};
use super::*;

/// 9.6 kbit/s.
const MODEM: f64 = 1200.0;

/// The source `s`, which declares this `rate`, reaches the learner `a` by a link with these `options` and then a
/// fast one.
fn line(options: LinkOptions, rate: f64, dimension: usize) -> Vec<Setup> {
    let mut setups = network(
        &[("s", "hub", 10.0), ("hub", "a", 1e5)],
        &[("s", "t", rate)],
        &[("a", "t")],
    );
    let entry = |place: usize| {
        if place.is_multiple_of(dimension + 1) {
            1.0
        } else {
            (place as f64).sin() / 100.0
        }
    };
    let factor = Arc::new(
        Factor::from_values(
            dimension,
            Some(dimension),
            (0..dimension * dimension).map(entry).collect(),
        )
        .unwrap(),
    );
    for setup in &mut setups {
        (setup.constants.dimension, setup.is_encrypted) = (dimension, true);
        setup
            .source
            .iter_mut()
            .for_each(|source| source.factor = factor.clone());
        setup
            .learners
            .values_mut()
            .for_each(|learner| *learner = Arc::new(Assumptions::new(dimension, false)));
    }
    set_link(&mut setups, "s", "hub", options);
    setups
}

fn variants(options: LinkOptions, dimension: usize) -> impl Iterator<Item = Vec<Setup>> {
    let kinds = [
        (Algorithm::DfwAdmm, false),
        (Algorithm::JointAdmm, false),
        (Algorithm::DfwAdmm, true),
    ];
    kinds.into_iter().map(move |(algorithm, is_leaf)| {
        let mut setups = line(options, 2.0, dimension);
        set_algorithm(&mut setups, algorithm, Tuning::default());
        setups
            .iter_mut()
            .for_each(|setup| setup.is_leaf = is_leaf && setup.source.is_some());
        setups
    })
}

#[test]
fn the_first_row_crosses_a_modem_within_fifteen_seconds() {
    for setups in variants(emulated(MODEM, 0.3), 3) {
        let mut world = launch(setups, live(0.0));
        world.burst(1);
        world.until(15, |world| world.samples_at("a") == 1);
    }
}

#[test]
fn a_link_that_is_up_for_a_third_of_the_time_delivers_every_row() {
    for setups in variants(emulated(MODEM, 0.3), 3) {
        let mut world = launch(setups, live(0.0));
        for minute in 0..32 {
            let rows = u64::from(minute < 30);
            for (is_silent, seconds) in [(false, 20), (true, 40)] {
                world.silence("s", "hub", is_silent);
                world.feed(&[("s", rows)], seconds);
            }
        }
        assert_eq!(world.samples_at("a"), 1800);
    }
}

#[test]
fn a_covariance_that_takes_longer_than_the_timeout_is_no_silence() {
    for setups in variants(emulated(MODEM, 0.3), 50) {
        let mut world = launch(setups, live(0.0));
        world.burst(1);
        let seconds = world.until(900, |world| world.is_steady() && world.rate("s", "a") > 1.9);
        // The factor alone has 2,500 doubles.
        assert!(seconds > 20_000.0 / MODEM);
        assert_eq!(world.wires[world.end("s", "hub").wire].sessions_begun, 1);
        world.until(15, |world| world.samples_at("a") == 1);
    }
}

#[test]
fn an_idle_link_sends_one_request_and_one_receipt_in_each_timeout() {
    let options = LinkOptions {
        timeout: Some(Duration::from_secs(600)),
        ..LinkOptions::default()
    };
    for setups in variants(options, 3) {
        let mut world = launch(setups, live(0.0));
        world.feed(&[("s", 1)], 10);
        world.seconds(60);
        world.save(host(&world, "a"));
        world.seconds(3600);
        let frames = |world: &World| {
            End::both(world.end("s", "hub").wire).map(|end| world.socket(end).frames_sent)
        };
        let before = frames(&world);
        world.seconds(60_000);
        let after = frames(&world);
        assert!(
            (0..2).all(|side| (99..=100).contains(&(after[side] - before[side]))),
            "{before:?} {after:?}"
        );

        world.silence("s", "hub", true);
        let is_down = |world: &World| world.status("s").links[0].state() == LinkState::Down;
        assert!(world.until(751, is_down) >= 150.0);
    }
}

#[test]
fn rows_in_hourly_batches_share_a_frame_and_none_waits_longer() {
    let hour = Duration::from_secs(3600);
    let options = LinkOptions {
        batch: hour,
        timeout: Some(hour),
        ..LinkOptions::default()
    };
    for setups in variants(options, 3) {
        let mut world = launch(setups, live(0.0));
        world.seconds(60);
        let before = world.socket(world.end("s", "hub")).frames_sent;
        for minute in 1..=600_u64 {
            world.burst(1);
            world.seconds(60);
            assert!(world.samples_at("a") >= minute.saturating_sub(60));
        }
        let frames = world.socket(world.end("s", "hub")).frames_sent - before;
        // An hour's rows of three doubles take two frames, and a keep-alive may come between.
        assert!(frames <= 3 * 10, "{frames}");
    }
}

#[test]
fn a_busy_link_keeps_to_its_bandwidth_and_uses_most_of_it() {
    let cases = [
        (MODEM, 0),
        (5e6 / 86_400.0, 0),
        (5e6 / 86_400.0, 300),
        (20_000.0, 0),
    ];
    for ((bandwidth, batch), is_live) in cases
        .into_iter()
        .flat_map(|case| [(case, false), (case, true)])
    {
        let options = LinkOptions {
            bandwidth: Some(bandwidth),
            batch: Duration::from_secs(batch),
            ..LinkOptions::default()
        };
        // Twice as many rows as fit.
        let rate = bandwidth / 12.0;
        let mut setups = line(options, rate, 3);
        setups
            .iter_mut()
            .for_each(|setup| setup.is_leaf = is_live && setup.source.is_some());
        let mut world = launch(setups, if is_live { live(rate) } else { Feeds::Gaussian });
        let window = 600.max(10 * batch);
        let mut totals = vec![0];
        for _ in 0..(if bandwidth > MODEM { 25 } else { 100 }) {
            world.seconds(window / 20);
            totals.push(world.status("s").links[0].bytes);
        }
        let shares = Vec::from_iter(
            totals
                .windows(21)
                .map(|each| (each[20] - each[0]) as f64 / (bandwidth * window as f64)),
        );
        let case = format!("{bandwidth} {batch} {is_live}: {shares:.2?}");
        assert!(shares.iter().all(|&share| share <= 1.05), "{case}");

        assert!(
            shares[shares.len() / 2..].iter().all(|&share| share >= 0.8),
            "{case}"
        );
        // What the node has counted, against the frames on the wire and the rows in them.
        let (counted, on_wire) = (
            totals[totals.len() - 1],
            world.socket(world.end("s", "hub")).bytes_sent,
        );
        assert!(
            on_wire <= counted && counted as f64 <= 1.5 * on_wire as f64,
            "{counted} {on_wire}"
        );
        assert!(
            24 * world.samples_at("a") >= on_wire / 3,
            "{case}: {}",
            world.samples_at("a")
        );
    }
}
