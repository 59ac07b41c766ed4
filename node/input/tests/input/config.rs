use std::{path::Path, time::Duration};

use dedn_input::{Feed, InputError, Mean, NodeConfig};
use dedn_protocol::Algorithm;
use proptest::prelude::*;

use crate::{seeded, with_file};

const FIXTURE: &str = include_str!("../fixtures/node-v1.toml");

const GAUSSIAN: &str = r#"version = 1
name = "roof"
constants = { dimension = 2 }
[source]
covariance = [4, 1]
streams.ozone = { rate = 8, noise_variance = 0.5, truth = [1, 2] }
"#;

fn read(text: impl AsRef<[u8]>) -> Result<NodeConfig, InputError> {
    with_file(text, NodeConfig::read)
}

#[test]
fn version_1_loads() {
    let directory = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures");
    let config = NodeConfig::read(&directory.join("node-v1.toml")).unwrap();
    assert_eq!(config.state, Some(directory.join("state")));
    assert_eq!(config.tls.as_ref().unwrap().key, directory.join("roof.key"));
    assert_eq!(config.timers.save_interval(), Duration::from_millis(500));
    assert_eq!(read(config.to_toml()).unwrap(), config);

    let loaded = config.load().unwrap();
    let (setup, constants) = (&loaded.setup, &loaded.setup.constants);
    assert_eq!(
        (constants.dimension, constants.horizon, constants.seed),
        (2, 10.0, 7)
    );
    assert_eq!(
        (constants.algorithm, constants.tuning.theta),
        (Algorithm::Dfw, Some(8.0))
    );
    assert_eq!(setup.timers.timeout, Duration::from_secs(4));
    assert_eq!(
        setup.neighbours,
        [("hub".parse().unwrap(), 6.0)].into(),
        "the disabled neighbour is left out"
    );
    assert_eq!(setup.learners["ozone"].mean, [1.0, 0.0]);
    // The line 0.8 + 1.8 x leaves residuals 0.2, -0.6, 0.6 and -0.2, with two degrees of freedom.
    let streams = &setup.source.as_ref().unwrap().streams;
    assert!((streams["ozone"].noise_variance - 0.4).abs() < 1e-12);
    assert_eq!(streams["smoke"].noise_variance, 0.7);

    let Feed::Recorded(smoke) = &loaded.feeds["smoke"] else {
        panic!("not recorded")
    };
    let mut x = [0.0; 2];
    assert_eq!(
        (smoke.rows(), smoke.skipped(), smoke.read(1, &mut x), x),
        (2, 3, 6.0, [2.0, 1.0])
    );
}

#[test]
fn mistakes_name_their_line_and_cause() {
    let cases = [
        (
            "version = 1",
            "version = 2\nnovelty = 1",
            ":2: the file has version 2",
        ),
        (
            "listen =",
            "lisen =",
            ":4: unknown key \"lisen\"; did you mean \"listen\"?",
        ),
        ("127.0.0.1:7401", "http://127.0.0.1:7401", ":4: `listen` is"),
        (
            "\"dfw\"",
            "\"dfw-adm\"",
            ":17: unknown value \"dfw-adm\"; did you mean \"dfw-admm\"?",
        ),
        (
            "dimension = 2",
            "dimension = 3",
            ":12: `dimension` is 3, but `features` makes it 2",
        ),
        ("theta = 8", "theta = 0", ":19: theta is 0"),
        ("timeout = 4", "timeout = nan", ":29: `timeout` is NaN"),
        (
            "name = \"hub\"",
            "name = \"roof\"",
            ":41: `name` is the node's own",
        ),
        (
            "name = \"mast\"",
            "name = \"hub\"",
            ":45: the neighbour \"hub\" is listed twice",
        ),
        ("[::1]:7403", "::1", ":47: `address` is"),
        (
            "capacity = 2.5",
            "capacity = -1",
            ":48: `capacity` is -1.0, but cannot be negative",
        ),
        (
            "column = \"O3\"",
            "column = \"wind\"",
            ":55: the column \"wind\" is both",
        ),
        (
            "column = \"O3\"",
            "truth = [1, 2]",
            ":55: `truth` applies only to a Gaussian source",
        ),
        (
            "[[2, 1], [1, 2]]",
            "[[2, 3], [3, 2]]",
            ":61: `prior_covariance` is not positive semi-definite",
        ),
    ];
    for (old, new, expected) in cases {
        let message = read(FIXTURE.replacen(old, new, 1)).unwrap_err().to_string();
        assert!(message.contains(expected), "{new}: {message}");
    }
}

#[test]
fn a_gaussian_series_follows_the_samples_and_not_the_rate() {
    let series = |text: &str| {
        read(text)
            .unwrap()
            .load()
            .unwrap()
            .setup
            .source
            .unwrap()
            .streams
            .pop_first()
            .unwrap()
            .1
            .series
    };
    assert_eq!(
        series(GAUSSIAN),
        series(&GAUSSIAN.replace("rate = 8", "rate = 9"))
    );
    for (old, new) in [
        ("[4, 1]", "[4, 2]"),
        ("0.5", "0.6"),
        ("[1, 2]", "[1, 3]"),
        ("= 2 }", "= 2, seed = 1 }"),
    ] {
        assert_ne!(
            series(GAUSSIAN),
            series(&GAUSSIAN.replace(old, new)),
            "{new}"
        );
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn numbers_and_names_read_back_exactly(seed: u64, bits: u64, name in "[ -~éß東]{1,20}") {
        let mean = Some(f64::from_bits(bits)).filter(|mean| mean.abs() <= 1e30).unwrap_or(-0.0);
        let mut config = read(FIXTURE).unwrap();
        (config.constants.seed, config.name) = (seed, format!("_{name}").parse().unwrap());
        config.learners[0].prior_mean = Some(Mean::List(vec![mean, 1e30]));
        prop_assert_eq!(format!("{:?}", read(config.to_toml()).unwrap()), format!("{config:?}"));
    }

    #[test]
    fn a_damaged_file_is_refused_or_loads(at in 0..GAUSSIAN.len(), cut in 0..4_usize, noise in "[-0-9e.,\"\\[\\]{}=\n\\x00é]{0,4}") {
        let text = [&GAUSSIAN[..at], &noise, GAUSSIAN.get(at + cut..).unwrap_or("")].concat();
        match read(text) {
            Ok(config) => prop_assert!(config.load().is_ok()),
            Err(error) => prop_assert!(error.to_string().contains("input:")),
        }
    }
}
