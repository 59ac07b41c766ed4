//! The centralised routes against the ones that the nodes find by path vector.

use dedn_model::keyed_rng;
use dedn_network::current::generate;
use dedn_network::{Family, Kind, Roles};
use dedn_protocol::Tuning;
use rand::seq::IndexedRandom;

use super::{planned, request};
use crate::{Outcome, Request};

fn routes(outcome: Outcome) -> Vec<(String, Vec<String>)> {
    outcome
        .rates
        .into_iter()
        .map(|rate| (rate.r#type, rate.path))
        .collect()
}

#[test]
fn routes_equal_the_nodes_own_with_ties_and_closed_links() {
    // With one capacity all routes of a length tie. 1/2 = 1/3 + 1/6 = 1/4 + 1/4 ties unequal hops.
    let palettes: [&[f64]; 3] = [&[5.0], &[2.0, 3.0, 4.0, 6.0], &[0.0, 1.0, 2.0, 2.0]];
    for seed in 0..96 {
        let kind = Kind {
            nodes: 12 + seed as usize % 25,
            ..Family::ALL[seed as usize % 8].into()
        };
        let roles = Roles {
            sources: 4,
            learners: 9,
            types: 2,
            dimension: 1,
            seed,
            ..Roles::default()
        };
        let (mut network, rng) = (
            generate(kind, &roles).unwrap(),
            &mut keyed_rng(seed, &["ties"]),
        );
        for capacity in network.links.iter_mut().flat_map(|link| &mut link.capacity) {
            *capacity = *palettes[seed as usize % 3].choose(rng).unwrap();
        }
        let brief = Request {
            tuning: Tuning {
                rounds: Some(1),
                ..Tuning::default()
            },
            delay_seed: seed,
            ..request("dmaxtp")
        };
        assert_eq!(
            routes(planned(&network, request("maxtp"))),
            routes(planned(&network, brief)),
            "seed {seed}"
        );
    }
}
