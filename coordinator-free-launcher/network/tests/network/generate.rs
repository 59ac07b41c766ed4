use std::collections::BTreeMap;

use dedn_input::Mean;
use dedn_model::Covariance;
use dedn_network::{Family, Kind, Network, Roles, assign_roles, generate};

use crate::read;

const SMALL: Roles = Roles {
    sources: 2,
    learners: 2,
    types: 1,
    dimension: 2,
    seed: 0,
    capacity: [5.0, 10.0],
    rate: [5.0, 8.0],
};

fn sized(family: Family, nodes: usize) -> Network {
    generate(
        Kind {
            nodes,
            ..family.into()
        },
        &SMALL,
    )
    .unwrap()
}

fn max_degree(network: &Network) -> usize {
    let mut degrees = BTreeMap::<_, usize>::new();
    network
        .links
        .iter()
        .flat_map(|link| &link.between)
        .for_each(|node| *degrees.entry(node).or_default() += 1);
    degrees.into_values().max().unwrap()
}

/// The paper's Table II counts each link twice.
#[test]
fn the_default_sizes_are_the_papers() {
    let cases = [
        ("BT", 341, 680, 5),
        ("HC", 128, 896, 7),
        ("star", 100, 198, 99),
        ("grid_2d", 100, 360, 4),
    ];
    for (name, nodes, edges, degree) in cases {
        let network = generate(name.parse::<Family>().unwrap().into(), &Roles::default()).unwrap();
        assert_eq!(
            (
                network.nodes().len(),
                2 * network.links.len(),
                max_degree(&network)
            ),
            (nodes, edges, degree)
        );
        assert_eq!(network.paths(), 50);
        assert_eq!(read(network.to_toml()).unwrap(), network);
    }
}

#[test]
fn random_graphs_have_their_expected_shapes() {
    let random = sized(Family::ErdosRenyi, 2000);
    assert!((random.links.len() as f64 - 9900.0).abs() < 4.0 * 9900_f64.sqrt());
    assert!(max_degree(&random) < 30);
    let scale_free = sized(Family::BarabasiAlbert, 2000);
    assert_eq!(scale_free.links.len(), 2 * 1998);
    assert!(
        max_degree(&scale_free) > 50,
        "without preferential attachment it would be about 20"
    );

    // The chance of a length d falls as 1/d, so 2 is twice as common as 4, and more so near the edges.
    let world = sized(Family::SmallWorld, 10_000);
    let of_length = |length: f64| {
        let ends = world
            .links
            .iter()
            .map(|link| link.between.each_ref().map(|end| world.positions[end]));
        ends.filter(|[a, b]| (a[0] - b[0]).abs() + (a[1] - b[1]).abs() == length)
            .count() as f64
    };
    assert!((1.7..2.4).contains(&(of_length(2.0) / of_length(4.0))));
}

#[test]
fn every_family_is_connected_at_any_size() {
    let sparse = Kind {
        family: Family::ErdosRenyi,
        nodes: 200,
        degree: Some(1.0),
    };
    let kinds = Family::ALL.into_iter().flat_map(|family| {
        [2, 3, 7, 30].map(|nodes| Kind {
            nodes,
            ..family.into()
        })
    });
    for kind in kinds.chain([sparse]) {
        let network = generate(
            kind,
            &Roles {
                sources: kind.nodes,
                ..SMALL
            },
        )
        .unwrap();
        assert_eq!(
            (network.nodes().len(), network.paths()),
            (kind.nodes, 2 * kind.nodes),
            "{kind:?}"
        );
        assert_eq!(read(network.to_toml()).unwrap(), network);
    }
}

#[test]
fn parameters_follow_the_papers_distributions() {
    let network = generate(Family::Ring.into(), &Roles::default()).unwrap();
    let large = |covariance: &Covariance, range: std::ops::RangeInclusive<f64>| {
        let Covariance::Diagonal(variances) = covariance else {
            panic!("not diagonal")
        };
        assert!(
            variances
                .iter()
                .all(|variance| range.contains(variance) || (0.0..=0.01).contains(variance))
        );
        (0..100)
            .filter(|&at| range.contains(&variances[at]))
            .collect::<Vec<_>>()
    };
    let mut blocks: Vec<_> = network
        .sources
        .values()
        .map(|s| large(s.covariance.as_ref().unwrap(), 10.0..=20.0))
        .collect();
    blocks.sort();
    assert!(blocks.iter().all(|block| block.len() == 10) && blocks.concat().into_iter().eq(0..100));
    let second = &network.learners[1].config;
    assert!(
        large(&second.prior_covariance, 1.0..=2.0)
            .into_iter()
            .eq(33..66)
    );
    assert_eq!(
        second.prior_mean,
        Some(Mean::List(
            [[0.0; 33].as_slice(), &[1.0; 33], &[0.0; 34]].concat()
        ))
    );
    for stream in network
        .sources
        .values()
        .flat_map(|source| source.streams.values())
    {
        assert!(
            (5.0..=8.0).contains(&stream.rate)
                && (0.5..=1.0).contains(&stream.noise_variance.unwrap())
        );
    }
    assert!(
        network
            .links
            .iter()
            .flat_map(|link| link.capacity)
            .all(|capacity| (5.0..=10.0).contains(&capacity))
    );
    assert!(
        network
            .learners
            .iter()
            .all(|learner| !network.sources.contains_key(&learner.node))
    );
}

#[test]
fn more_roles_extend_the_earlier_choice() {
    let few = sized(Family::SmallWorld, 100);
    let many = assign_roles(
        &few,
        &Roles {
            sources: 9,
            learners: 7,
            ..SMALL
        },
    )
    .unwrap();
    assert_eq!(
        (&many.links, &many.learners[..2]),
        (&few.links, &few.learners[..])
    );
    assert!(
        few.sources
            .iter()
            .all(|(node, source)| many.sources[node].streams == source.streams)
    );
    assert_ne!(
        assign_roles(&few, &Roles { seed: 1, ..SMALL })
            .unwrap()
            .learners,
        few.learners
    );
}

#[test]
fn impossible_requests_are_refused_before_any_work() {
    let ring = Kind::from(Family::Ring);
    let cases = [
        (
            Kind {
                nodes: usize::MAX,
                ..ring
            },
            SMALL,
            "must be from 2 to 1000000",
        ),
        (
            Kind {
                nodes: 1_000_000,
                ..Family::Hypercube.into()
            },
            SMALL,
            "limit of 2000000 links",
        ),
        (
            Kind {
                degree: Some(f64::NAN),
                ..Family::ErdosRenyi.into()
            },
            SMALL,
            "the degree is NaN",
        ),
        (
            Kind {
                degree: Some(3.0),
                ..ring
            },
            SMALL,
            "no degree to set",
        ),
        (
            ring,
            Roles {
                sources: 101,
                ..SMALL
            },
            "101 sources do not fit on 100",
        ),
        (
            ring,
            Roles {
                types: usize::MAX,
                ..SMALL
            },
            "more than the limit",
        ),
        (
            ring,
            Roles {
                rate: [8.0, 5.0],
                ..SMALL
            },
            "the rate range is 8 to 5",
        ),
    ];
    for (kind, roles, expected) in cases {
        let message = generate(kind, &roles).unwrap_err().to_string();
        assert!(message.contains(expected), "{message}");
    }
}
