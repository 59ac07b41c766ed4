//! Short, seeded runs of the fuzz targets. `scripts/fuzz` runs the same targets under libFuzzer.

mod targets;

use dedn_model::keyed_rng;
use prost::encoding;
use rand::{RngExt, seq::IndexedRandom};
use targets::diamond::{DELIVERY, Diamond, LIVE, Message, Part, RECORDED};
use targets::peers;

/// Bytes that end, quote, nest or overflow something.
const TELLING: &[u8] = b"\0\x01\x7f\x80\xff\n\r\t \"',;.-e09[]{}<>#\\";

/// Runs the target on each of its seeds, and then on so many changed ones.
fn fuzz(name: &str, cases: u32) {
    let (target, rng) = (targets::named(name).unwrap(), &mut keyed_rng(0, &[name]));
    let seeds = (target.seeds)();
    seeds.iter().for_each(|seed| (target.run)(seed));
    for _ in 0..cases {
        let mut bytes = seeds.choose(rng).unwrap().clone();
        for _ in 0..rng.random_range(1..4) {
            let start = rng.random_range(0..=bytes.len());
            let end = bytes.len().min(start + rng.random_range(0..3));
            let other = seeds.choose(rng).unwrap();
            let new = match rng.random_range(0..4) {
                0 => Vec::from_iter(
                    other
                        .iter()
                        .copied()
                        .skip(rng.random_range(0..other.len()))
                        .take(12),
                ),
                1 => vec![rng.random(); end - start],
                _ => vec![*TELLING.choose(rng).unwrap(); end - start],
            };
            bytes.splice(start..end, new);
        }
        (target.run)(&bytes);
    }
}

#[test]
fn no_rows_break_a_reader() {
    fuzz("rows", 1500);
}

#[test]
fn no_message_breaks_a_source() {
    fuzz("messages", 1000);
}

#[test]
fn no_term_breaks_the_parser() {
    fuzz("terms", 3000);
}

#[test]
fn no_topology_breaks_the_importer() {
    fuzz("topologies", 1000);
}

#[test]
fn no_state_file_breaks_a_daemon() {
    fuzz("state", 150);
}

#[test]
fn no_log_breaks_a_daemon() {
    fuzz("logs", 150);
}

#[test]
fn no_message_breaks_a_node() {
    fuzz("peers", 150);
}

#[test]
#[ignore = "tries 16,000 cases"]
fn long_no_message_or_file_breaks_a_node() {
    for (name, cases) in [("peers", 10_000), ("state", 3000), ("logs", 3000)] {
        fuzz(name, cases);
    }
}

/// Without this, the target could pass by sending none of them.
#[test]
fn nodes_with_all_capabilities_exchange_parcels_summaries_and_acknowledgements() {
    for source in [RECORDED, LIVE] {
        let (mut diamond, mut counts) = (Diamond::new(DELIVERY | source), [0; 3]);
        diamond.run(64, &mut |message| match message {
            Message::Parcel(parcel) => counts[usize::from(parcel.piece.is_some())] += 1,
            Message::Acknowledgement(_) => counts[2] += 1,
            _ => {}
        });
        assert!(
            !counts.contains(&0) && diamond.covered() > diamond.learnt(),
            "{counts:?}"
        );
    }
}

/// Encodings of the field `tag` with extreme values, of each type that it may have.
fn extreme_fields(tag: u32) -> Vec<Vec<u8>> {
    let encoded = |encode: &dyn Fn(&mut Vec<u8>)| {
        let mut bytes = Vec::new();
        encode(&mut bytes);
        bytes
    };
    let mut fields = Vec::new();
    for number in [0, 1 << 40, 999_999_999_999_999_990, u64::MAX] {
        fields.push(encoded(&|bytes| {
            encoding::uint64::encode(tag, &number, bytes)
        }));
        let range = dedn_proto::current::NumberRange {
            start: 1,
            length: number,
        };
        fields.push(encoded(&|bytes| {
            encoding::message::encode(tag, &range, bytes)
        }));
    }
    for number in [1e-40, 1e38, f32::INFINITY, f32::NAN] {
        fields.push(encoded(&|bytes| {
            encoding::float::encode(tag, &number, bytes)
        }));
    }
    for number in [1e-300, 1e300, f64::NAN] {
        fields.push(encoded(&|bytes| {
            encoding::double::encode(tag, &number, bytes)
        }));
    }
    fields
}

#[test]
#[ignore = "tries 3,000 cases"]
fn long_no_extreme_field_of_a_parcel_or_an_acknowledgement_breaks_a_node() {
    for part in Part::OF_DELIVERY {
        for field in (1..=14).flat_map(extreme_fields) {
            let edit = [&[2, 0, u8::MAX, field.len() as u8], &field[..]].concat();
            for source in [0, RECORDED, LIVE] {
                let input = [vec![DELIVERY | source | part.bits()], edit.repeat(3)].concat();
                let outcome = std::panic::catch_unwind(|| peers::run(&input));
                assert!(outcome.is_ok(), "the input was {input:?}");
            }
        }
    }
}

#[test]
fn a_far_ahead_sequence_number_shuts_no_stream_out() {
    for (setting, wrong) in (0..4).flat_map(|setting| {
        [1 << 20, 1 << 40, 999_999_999_999_999_990].map(|wrong| (setting, wrong))
    }) {
        let mut diamond = Diamond::new(setting);
        diamond.run(10, &mut |_| {});
        let mut is_first = true;
        diamond.run(5, &mut |message| {
            if let Message::Batch(batch) = message
                && !batch.sequences.is_empty()
                && std::mem::take(&mut is_first)
            {
                batch.length = 0;
                *batch.sequences.last_mut().unwrap() = wrong;
            }
        });
        diamond.reconnect();
        diamond.run(10, &mut |_| {});
        let before = diamond.learnt();
        diamond.run(20, &mut |_| {});
        assert!(
            !is_first && diamond.learnt() > before + 40,
            "setting {setting}, number {wrong}"
        );
    }
}
