use dedn_input::InputError;
use dedn_network::current::Network;

use crate::with_file;

const THIN: &str = r#"version = 1
dimension = 2
[[link]]
between = ["roof", "hub"]
capacity = ["9.6 kbit/s", "5 MB/day"]
caller = "roof"
batch = 600
timeout = 3600
emulate = { bandwidth = "4.8 kbit/s", delay = 0.3 }
[[link]]
between = ["hub", "lab"]
capacity = "120/min"
[[source]]
node = "roof"
live = true
leaf = true
streams.y = { rate = "1/min" }
[[learner]]
node = "lab"
type = "y"
"#;

fn read(text: &str) -> Result<Network, InputError> {
    with_file("network.toml", text, Network::read)
}

#[test]
fn a_thin_link_is_read_written_back_and_given_to_its_ends() {
    let network = read(THIN).unwrap();
    assert_eq!(network.links[1].capacity, [2.0, 2.0]);
    assert_eq!(network.sources["roof"].streams["y"].rate, 1.0 / 60.0);
    assert_eq!(read(&network.to_toml()).unwrap(), network);

    let configs = network.split(0, Default::default(), Default::default());
    for (node, neighbour, bandwidth) in [("roof", "hub", 1200.0), ("hub", "roof", 5e6 / 86_400.0)] {
        let config = configs.iter().find(|config| *config.name == *node).unwrap();
        let link = &config.links[neighbour];
        assert_eq!(link.bandwidth.as_ref().unwrap().bytes_a_second(), bandwidth);
        assert_eq!(
            (link.batch, link.timeout, link.caller.as_deref()),
            (Some(600.0), Some(3600.0), Some("roof"))
        );
    }
}

#[test]
fn mistakes_in_a_link_are_named_with_their_lines() {
    for (right, wrong, line, words) in [
        ("5 MB/day", "5 MB", 5, "5 MB"),
        ("5 MB/day", "5 Mb/day", 5, "Mb"),
        (
            "caller = \"roof\"",
            "caller = \"lab\"",
            6,
            "must be \"roof\" or \"hub\"",
        ),
        ("batch = 600", "batch = -1", 7, "batch"),
        ("timeout = 3600", "timeout = 0", 8, "timeout"),
        ("delay = 0.3", "delay = nan", 9, "delay"),
        ("\"4.8 kbit/s\"", "\"4800\"", 9, "kbit/s"),
        ("\"1/min\"", "\"1 kB/min\"", 17, "1 kB/min"),
        (
            "caller = \"roof\"",
            "caller = \"hub\"",
            16,
            "\"hub\" is that already",
        ),
        (
            "[\"hub\", \"lab\"]",
            "[\"roof\", \"lab\"]",
            16,
            "one link, and this one has 2",
        ),
        ("node = \"lab\"", "node = \"roof\"", 16, "no learner"),
    ] {
        let error = read(&THIN.replace(right, wrong)).unwrap_err().to_string();
        assert!(
            error.contains(&format!("network.toml:{line}")) && error.contains(words),
            "{wrong}: {error}"
        );
    }
}
