use std::{collections::BTreeSet, path::Path};

use dedn_network::{Link, Network};
use dedn_protocol::{Algorithm, Name, Tuning};
use proptest::prelude::*;

use crate::{damaged, read, seeded};

const FIXTURE: &str = include_str!("../fixtures/network-v1.toml");

#[test]
fn version_1_reads_and_writes_back() {
    let directory = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures");
    let network = Network::read(&directory.join("network-v1.toml")).unwrap();
    assert_eq!(
        network.nodes().iter().map(Name::as_str).collect::<Vec<_>>(),
        ["Zürich roof", "hub", "lab", "mast"]
    );
    assert_eq!(
        (
            network.dimension(),
            network.horizon,
            network.links[1].capacity
        ),
        (2, 2.5, [4.0, 0.0])
    );
    assert_eq!(
        network.sources["mast"].data,
        Some(directory.join("mast.csv"))
    );
    assert_eq!(network.positions["hub"], [8.5, 47.4]);
    assert_eq!(
        network.paths(),
        5,
        "the source at lab cannot get out, but reaches its own learner"
    );
    assert_eq!(network.warnings(), [""; 0]);
    assert_eq!(read(network.to_toml()).unwrap(), network);
}

#[test]
fn a_resaved_file_is_the_same_network() {
    let text = FIXTURE.replace("mast.csv", "/mast.csv");
    let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let copies = [
        windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        windows.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        windows.into_bytes(),
        text.chars().map(|c| c as u8).collect(),
        text.replacen('ü', "u\u{308}", 1)
            .replacen('é', "e\\u0301", 1)
            .into_bytes(),
    ];
    for copy in copies {
        assert_eq!(read(copy), read(&text));
    }
}

#[test]
fn mistakes_name_their_line_and_cause() {
    let features = r#"features = ["wind", "heat"]"#;
    let cases = [
        (
            "version = 1",
            "version = 2\nnovelty = 1",
            ":2: the file has version 2",
        ),
        ("version = 1", "", ":1: `version` is missing"),
        (
            features,
            "dimension = 1000000000",
            ":3: the dimension is 1000000000, but must be from 1 to 2048",
        ),
        (
            features,
            "dimension = -1",
            ":3: found integer `-1`, but expected a whole number",
        ),
        (features, "", "`dimension` or `features` is needed"),
        (
            "\"heat\"",
            "\"wind\"",
            ":3: `features` holds \"wind\" twice",
        ),
        ("horizon = 2.5", "horizon = 0", ":5: `horizon` is 0.0"),
        (
            "horizon = 2.5",
            "horizon = 2,5",
            "write numbers with a decimal point",
        ),
        (
            "capacity = 6",
            "capacty = 6",
            ":9: unknown key \"capacty\"; did you mean \"capacity\"?",
        ),
        ("capacity = 6", "", ":7: missing key `capacity`"),
        ("capacity = 6", "capacity = inf", ":9: `capacity` is inf"),
        (
            "[4, 0]",
            "[4, -1]",
            ":13: `capacity` is -1.0, but cannot be negative",
        ),
        (
            "[4, 0]",
            "[4, 1, 1]",
            ":13: `capacity` must be a number, or a list of two",
        ),
        (
            "[\"mast\", \"hub\"]",
            "[\"lab\", \"hub\"]",
            ":16: `between` repeats the link",
        ),
        (
            "[\"mast\", \"hub\"]",
            "[\"hub\", \"hub\"]",
            ":16: `between` joins \"hub\" to itself",
        ),
        (
            "[\"mast\", \"hub\"]",
            "[\"mast\"]",
            ":16: `between` must name two nodes",
        ),
        (
            "[[2, 1], [1, 2]]",
            "[[2, 1], [0, 2]]",
            ":21: `covariance` is not symmetric",
        ),
        (
            "[[2, 1], [1, 2]]",
            "[[1, 2], [2, 1]]",
            ":21: `covariance` is not positive semi-definite",
        ),
        (
            "[[2, 1], [1, 2]]",
            "[1, 2, 3]",
            ":21: `covariance` has length 3, but the dimension is 2",
        ),
        (
            "[[2, 1], [1, 2]]",
            "\"2\"",
            ":21: expected a number, a list of variances",
        ),
        (
            "covariance = [[2, 1], [1, 2]]",
            "",
            ":19: a source needs a `covariance`",
        ),
        ("rate = 3", "rate = nan", ":23: `rate` is NaN"),
        ("rate = 3", "rate = \"3\"", ":23: \"3\" is no rate"),
        (
            ", noise_variance = 1 ",
            "",
            ":23: a stream needs a `noise_variance`",
        ),
        (
            "noise_variance = 0.7",
            "noise_variance = 0",
            ":22: `noise_variance` is 0.0",
        ),
        (
            "node = \"mast\"",
            "node = \"Mast\"",
            ":26: no link names the node \"Mast\"; did you mean \"mast\"?",
        ),
        (
            "node = \"mast\"",
            "node = \"lab\"",
            ":32: \"lab\" has a second [[source]]",
        ),
        (
            "node = \"hub\"",
            "node = \"lab\"",
            ":44: \"lab\" has a second learner of \"ozone\"",
        ),
        (
            "prior_mean = [1, 0]",
            "prior_mean = [1]",
            ":40: `prior_mean` has length 1",
        ),
        (
            "\"fumée\" = [1, -1]",
            "ozon = [1, -1]",
            ":51: `ozon` is not the type of any stream or learner; did you",
        ),
        (
            "[8.5, 47.4]",
            "[8.5]",
            ":54: `hub` must be two finite numbers",
        ),
    ];
    for (old, new, expected) in cases {
        let message = read(FIXTURE.replacen(old, new, 1)).unwrap_err().to_string();
        assert!(
            message.contains(expected) && message.contains("network.toml"),
            "{new}: {message}"
        );
    }
}

#[test]
fn a_long_file_is_read_like_a_short_one() {
    let links: String = (0..4000)
        .map(|at| format!("[[link]]\nbetween = ['hub', 'n{at}']\ncapacity = 1\n"))
        .collect();
    let text = format!("{FIXTURE}{links}");
    let network = read(&text).unwrap();
    assert_eq!(
        (
            network.links.len(),
            network.paths(),
            network.positions.len()
        ),
        (4003, 5, 1)
    );

    let late_stream = read(format!(
        "{text}[source.streams.late]\nrate = 1\nnoise_variance = 1\n"
    ))
    .unwrap();
    assert!(late_stream.sources["lab"].streams.contains_key("late"));
    for (tail, expected) in [
        ("[positions]\nlab = [0, 0]", ":12055: duplicate key"),
        ("speed = 1", ":12055: unknown key"),
    ] {
        let message = read(format!("{text}{tail}")).unwrap_err().to_string();
        assert!(message.contains(expected), "{message}");
    }
}

#[test]
fn an_unreachable_learner_is_a_warning() {
    let network = read(FIXTURE.replace("= 6", "= [0, 6]").replace("= 1e3", "= 0")).unwrap();
    assert_eq!(network.paths(), 1);
    assert_eq!(
        network.warnings()[0],
        "no source can reach the learner of \"ozone\" at \"hub\""
    );
    let network = read(FIXTURE.replacen("type = \"ozone\"", "type = \"Ozone\"", 1)).unwrap();
    assert!(network.warnings()[0].ends_with("none offers that type; did you mean \"ozone\"?"));
}

#[test]
fn a_misspelt_end_of_a_link_is_named() {
    let network = |relay: &str| {
        read(format!("version = 1\ndimension = 1
link = [{{ between = ['roof', 'hub'], capacity = 1 }}, {{ between = ['{relay}', 'lab'], capacity = 1 }}, {{ between = ['hub', 'spare'], capacity = 1 }}]
source = [{{ node = 'roof', covariance = 1, streams.y = {{ rate = 1, noise_variance = 1 }} }}]
learner = [{{ node = 'lab', type = 'y', prior_covariance = 1 }}]"))
    };
    assert_eq!(network("hub").unwrap().warnings(), [""; 0]);
    let said = network("hbu").unwrap().warnings().concat();
    assert!(
        said.contains("\"hbu\" is in one link, and has no role"),
        "{said}"
    );
}

#[test]
fn a_gaussian_intercept_should_have_a_square_of_1() {
    let text = FIXTURE
        .replace(", \"heat\"", "")
        .replace("intercept = false", "intercept = true");
    assert!(read(&text).unwrap().warnings()[0].contains("should end in 1"));
    assert_eq!(
        read(text.replace("[1, 2]]", "[1, 1]]")).unwrap().warnings(),
        [""; 0]
    );
}

#[test]
fn a_node_is_told_only_of_itself_and_its_neighbours() {
    let network = read(FIXTURE).unwrap();
    let split = |seed| network.split(seed, Algorithm::default(), Tuning::default());
    let [roof, hub, lab, _] = &split(3)[..] else {
        panic!("not four nodes")
    };
    let neighbours: Vec<_> = hub
        .neighbours
        .iter()
        .map(|next| (next.name.as_str(), next.capacity))
        .collect();
    assert_eq!(
        neighbours,
        [("Zürich roof", 6.0), ("lab", 4.0), ("mast", 1e3)]
    );
    assert_eq!(lab.neighbours[0].capacity, 0.0);
    assert!(!lab.to_toml().contains("roof") && !lab.to_toml().contains("truth"));

    let streams = &roof.source.as_ref().unwrap().streams;
    assert_eq!(streams["fumée"].truth, Some(vec![1.0, -1.0]));
    let drawn = streams["ozone"].truth.as_ref().unwrap();
    assert!(
        drawn[0] != 1.0 && drawn[1] == 0.0,
        "the first learner's prior has no doubt of the second entry"
    );
    assert_ne!(lab.learners[0].model, split(4)[2].learners[0].model);
}

#[test]
fn the_examples_load_without_a_warning() {
    for name in ["abilene.toml", "live.toml"] {
        let network = Network::read(
            &Path::new(env!("CARGO_MANIFEST_DIR"))
                .join("../../deploy/examples")
                .join(name),
        )
        .unwrap();
        assert_eq!(network.warnings(), [""; 0]);
        assert_eq!(
            network
                .setups(0, Algorithm::default(), Tuning::default())
                .unwrap()
                .len(),
            network.nodes().len()
        );
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn any_name_stays_text(name in "[ -~éß東]{1,20}", capacity in 1e-9..1e12) {
        let text = FIXTURE.replace("mast.csv", "/mast.csv");
        let (mut network, name) = (read(text).unwrap(), Name::new(&format!("{name}_")).unwrap());
        network.links.push(Link { between: [name.clone(), "hub".parse().unwrap()], capacity: [capacity, 0.0] });
        network.positions.insert(name.clone(), [-capacity, 1e-300]);
        network.learners[0].config.r#type = name;
        prop_assert_eq!(read(network.to_toml()).unwrap(), network);
    }

    #[test]
    fn a_damaged_file_is_refused_or_loads(bytes in damaged(FIXTURE)) {
        if let Ok(mut network) = read(bytes) {
            prop_assert_eq!(&read(network.to_toml()).unwrap(), &network);
            network.sources.retain(|_, source| source.data.is_none());
            prop_assert!(network.setups(0, Algorithm::default(), Tuning::default()).is_ok());
        }
    }

    #[test]
    fn paths_are_counted_as_a_plain_search_counts_them(open in prop::collection::vec(any::<[bool; 2]>(), 6)) {
        let mut network = read(FIXTURE).unwrap();
        let nodes = network.nodes();
        let pairs = (0..4).flat_map(|a| (0..a).map(move |b| [a, b]));
        let link = |(pair, open): ([usize; 2], [bool; 2])| Link { between: pair.map(|at| nodes[at].clone()), capacity: open.map(f64::from) };
        network.links = pairs.zip(open).map(link).collect();
        let mut paths = 0;
        for source in network.sources.keys() {
            let mut reached = BTreeSet::from([source]);
            for Link { between, capacity } in network.links.iter().cycle().take(24) {
                for from in [0, 1] {
                    if capacity[from] > 0.0 && reached.contains(&between[from]) {
                        reached.insert(&between[1 - from]);
                    }
                }
            }
            paths += network.learners.iter().filter(|learner| reached.contains(&learner.node)).count();
        }
        prop_assert_eq!(network.paths(), paths);
    }
}
