use std::{fs, path::PathBuf};

use dedn_input::InputError;
use dedn_network::{Capacities, Imported, Network, Roles, import};
use proptest::prelude::*;

use crate::{damaged, read, seeded, with_file};

// One topology in three formats: parallel edges, a self-loop, a repeated, an empty and a padded label,
// entities, a node with no link, and an edge with no speed.
const GML: &str = r#"# made by hand
graph [
  node [ id 0 label " Gen&egrave;ve &amp; Co " Longitude 6.1 Latitude 46.2 ]
  node [ id 1 label "Bern [old]" graphics [ x 7.4 y 46.9 ] ]
  node [ id 2 label "Bern [old]" ]
  node [ id 3 label "" ]
  node [ id 4 label "Alone" ]
  edge [ source 0 target 1 LinkSpeedRaw 1000.0 ]
  edge [ source 1 target 0 LinkLabel "2 kbps" ]
  edge [ source 1 target 2 LinkSpeed "4" LinkSpeedUnits "K" ]
  edge [ source 2 target 2 ]
  edge [ source 2 target 3 ]
]"#;

const GRAPHML: &str = r#"<?xml version="1.0" encoding="utf-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
  <key id="a" for="node" attr.name="label"/><key id="b" for="edge" attr.name="bandwidth"/>
  <key id="c" for="node" attr.name="Longitude"/><key id="d" for="node" attr.name="Latitude"/>
  <graph edgedefault="undirected">
    <node id="0"><data key="a"> Gen&#232;ve &amp; Co </data><data key="c">6.1</data><data key="d">46.2</data></node>
    <node id="1"><data key="e"><y:Geometry x="7.4" y="-46.9"/><y:NodeLabel>Bern [old]</y:NodeLabel></data></node>
    <node id="2"><data key="a"><![CDATA[Bern [old]]]></data></node>
    <node id="3"><data key="a"/></node>
    <node id="4"><data key="a">Alone</data></node>
    <edge source="0" target="1"><data key="b">1000</data></edge>
    <edge source="1" target="0"><data key="b">2e3</data></edge>
    <edge source="1" target="2"><data key="b">4 kbit/s</data></edge>
    <edge source="2" target="2"/><edge source="2" target="3"/>
  </graph>
</graphml>"#;

const JSON: &str = r#"{"nodes": [
  {"id": 0, "name": " Genève & Co ", "pos": [6.1, 46.2]}, {"id": 1, "label": "Bern [old]", "x": 7.4, "y": 46.9},
  {"id": 2, "name": "Bern [old]"}, {"id": 3, "name": null}, {"id": 4, "name": "Alone"}],
"links": [
  {"source": 0, "target": 1, "capacity": 1000}, {"source": "1", "target": 0, "speed": "2k"},
  {"source": 1, "target": 2, "bw": 4000}, {"source": 2, "target": 2}, {"source": 2, "target": 3}]}"#;

pub fn imported(bytes: impl AsRef<[u8]>, capacities: Capacities) -> Result<Imported, InputError> {
    with_file("topology", bytes, |path| {
        import(
            path,
            &Roles {
                dimension: 2,
                ..Roles::backbone()
            },
            capacities,
        )
    })
}

pub fn links(network: &Network) -> Vec<(&str, &str, [f64; 2])> {
    network
        .links
        .iter()
        .map(|link| {
            (
                link.between[0].as_str(),
                link.between[1].as_str(),
                link.capacity,
            )
        })
        .collect()
}

/// Such as `a~b 10, b~c 20/30`: the links, with their speeds there and back if the file has any.
pub fn summary(text: &str) -> String {
    let Imported { network, notes, .. } = imported(text, Capacities::BitsPerSample(1.0))
        .unwrap_or_else(|error| panic!("{error}\n{text}"));
    let drawn = notes.iter().any(|note| note == "found no link speeds");
    let described = links(&network).into_iter().map(|(a, b, [there, back])| {
        if drawn {
            format!("{a}~{b}")
        } else if there == back {
            format!("{a}~{b} {there}")
        } else {
            format!("{a}~{b} {there}/{back}")
        }
    });
    described.collect::<Vec<_>>().join(", ")
}

pub fn refusal(text: &str) -> String {
    match imported(text, Capacities::Drawn) {
        Ok(Imported { network, .. }) => panic!("{text}\nwas read as {:?}", links(&network)),
        Err(error) => error.to_string(),
    }
}

#[test]
fn three_formats_give_one_network() {
    let result = imported(GML, Capacities::BitsPerSample(100.0)).unwrap();
    let (first, second) = ("Bern [old]-1", "Bern [old]-2");
    let expected = [
        ("Genève & Co", first, [30.0; 2]),
        (first, second, [40.0; 2]),
        (second, "node-3", [20.0; 2]),
    ];
    assert_eq!(links(&result.network), expected);
    assert_eq!(
        result.network.positions.values().collect::<Vec<_>>(),
        [&[7.4, 46.9], &[6.1, 46.2]]
    );
    for said in [
        "dropped 1 self-loop",
        "merged 1 edge",
        "left out 1 node",
        "assumed the median speed, 2e3, for 1 edge",
    ] {
        assert!(
            result.notes.iter().any(|note| note.starts_with(said)),
            "{said}: {:?}",
            result.notes
        );
    }
    for text in [GRAPHML, JSON] {
        assert_eq!(
            imported(text, Capacities::BitsPerSample(100.0)).unwrap(),
            result
        );
    }
    assert_eq!(
        imported(GML, Capacities::Scaled).unwrap().network.links[2].capacity,
        [6.5; 2]
    );
}

#[test]
fn directed_edges_keep_their_own_speeds() {
    let text = GRAPHML.replace("undirected", "directed");
    let network = imported(text, Capacities::BitsPerSample(100.0))
        .unwrap()
        .network;
    assert_eq!(
        (network.links[0].capacity, network.links[1].capacity),
        ([10.0, 20.0], [40.0; 2])
    );
}

#[test]
fn a_declared_encoding_is_heeded() {
    let text = GRAPHML
        .replace("utf-8", "ISO-8859-2")
        .replace("Gen&#232;ve &amp; Co", "\u{a3}\u{f3}d\u{bc}");
    let bytes: Vec<u8> = text.chars().map(|c| c as u8).collect();
    assert_eq!(
        links(&imported(bytes, Capacities::Drawn).unwrap().network)[0].0,
        "Łódź"
    );
}

#[test]
fn edge_lists_come_in_many_shapes() {
    let texts = [
        "# comment\n\"New York\" b 2.5\nb\tc   4\n",
        "New York,b,2.5\r\n\r\nb, c ,4\r\n",
        "Links\nspeed;To;From\n2,5;b;New York\n4;c;b\n",
        "one\tother\trate\nNew York\tb\t2.5\nb\tc\t4\n",
        "New York,b,{'weight': 1, 'capacity': 2.5}\nb,c,{'capacity': 4}\n",
        r#"{"nodes": [{"id": "New York"}, {"id": "b"}, {"id": "c"}],
            "edges": [{"source": 0, "target": 1, "speed": 2.5}, {"source": 1, "target": 2, "speed": 4}]}"#,
    ];
    for text in texts {
        let network = imported(text, Capacities::BitsPerSample(1.0))
            .unwrap()
            .network;
        assert_eq!(
            links(&network),
            [("New York", "b", [2.5; 2]), ("b", "c", [4.0; 2])],
            "{text}"
        );
    }
}

#[test]
fn roles_fit_into_the_largest_part() {
    for (text, paths) in [("1 2\n", 4), ("a b\n1 2\n2 3\nc d\n", 9)] {
        let network = imported(text, Capacities::Drawn).unwrap().network;
        assert_eq!(
            (network.links.len(), network.paths()),
            (text.lines().count(), paths)
        );
    }
}

#[test]
fn broken_topologies_name_the_place() {
    let cases = [
        (
            GML.trim_end_matches(']').to_owned(),
            ":2: the list \"graph\" is never closed",
        ),
        (
            GML.replace("id 2", "id 1"),
            ":5: two nodes have the id \"1\"",
        ),
        (
            GML.replace("source 2 target 3", "source 2"),
            ":12: this edge has no target",
        ),
        (
            GRAPHML.replace("</graphml>", ""),
            ":2: <graphml> is never closed",
        ),
        (
            GRAPHML.replace("<edge source=\"2\" target=\"2\"/>", "<hyperedge/>"),
            ":14: a <hyperedge>",
        ),
        (
            "<!DOCTYPE html>\n<html></html>".to_owned(),
            ":2: this is XML with <html>",
        ),
        (JSON.replace("\"links\"", "\"lines\""), "no list named"),
        ("a b\nc\n".to_owned(), ":2: expected two nodes"),
        (
            "New York Boston\n".to_owned(),
            ":1: \"Boston\" follows two nodes",
        ),
        (
            "a;b;2,5\nb;c;1.500\n".to_owned(),
            ":2: \"1.500\" is no speed",
        ),
        ("a a\n".to_owned(), "no link between two different nodes"),
    ];
    for (text, expected) in cases {
        let message = imported(text, Capacities::Scaled).unwrap_err().to_string();
        assert!(message.contains(expected), "{expected}: {message}");
    }
}

#[test]
#[ignore = "needs DEDN_DATA"]
fn published_topologies_keep_every_link() {
    let directory = PathBuf::from(std::env::var_os("DEDN_DATA").expect("DEDN_DATA is not set"))
        .join("topologies");
    let facts = fs::read_to_string(directory.join("facts.tsv")).unwrap();
    assert!(facts.lines().count() > 1);
    for line in facts.lines().skip(1) {
        let [file, nodes, links, _, quirks] = line.split('\t').collect::<Vec<_>>()[..] else {
            panic!("{line}")
        };
        let isolated = quirks
            .split(' ')
            .find_map(|quirk| quirk.strip_prefix("isolated="))
            .unwrap_or("0");
        let [nodes, links, isolated] =
            [nodes, links, isolated].map(|count| count.parse::<usize>().unwrap());
        for capacities in [Capacities::Drawn, Capacities::Scaled] {
            let network = import(&directory.join(file), &Roles::backbone(), capacities)
                .unwrap()
                .network;
            assert_eq!(
                (network.nodes().len(), network.links.len(), network.paths()),
                (nodes - isolated, links, 9),
                "{file}"
            );
            assert_eq!(network.warnings(), [""; 0], "{file}");
            assert_eq!(read(network.to_toml()).unwrap(), network, "{file}");
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 1000, ..seeded() })]

    #[test]
    fn a_damaged_topology_is_refused_or_gives_a_valid_network(
        bytes in prop_oneof![damaged(GML), damaged(GRAPHML), damaged(JSON), damaged("from,to,speed\na,\"b c\",1\nb,a,2\n")],
    ) {
        if let Ok(Imported { network, .. }) = imported(bytes, Capacities::Scaled) {
            prop_assert!(network.paths() > 0);
            prop_assert_eq!(read(network.to_toml()).unwrap(), network);
        }
    }
}

#[test]
fn bytes_are_not_bits_and_metres_are_no_speed() {
    let gml = |label: &str| {
        summary(&format!(
            "graph [ node [ id 0 label \"a\" ] node [ id 1 label \"b\" ] edge [ source 0 target 1 LinkLabel \"{label}\" ] ]"
        ))
    };
    assert_eq!(
        ["10 MB/s", "10 Mb/s", "1 KiB/s", "100 m"].map(gml),
        ["a~b 80000000", "a~b 10000000", "a~b 8192", "a~b"]
    );
}

#[test]
fn a_graphml_default_holds_for_edges_unless_it_is_for_nodes() {
    for (scope, expected) in [("for='all'", "a~b 7"), ("", "a~b 7"), ("for='node'", "a~b")] {
        let key = format!("<key id='k' {scope} attr.name='bandwidth'><default>7</default></key>");
        assert_eq!(
            summary(&format!(
                "<graphml>{key}<graph><node id='a'/><node id='b'/><edge source='a' target='b'/></graph></graphml>"
            )),
            expected
        );
    }
}

#[test]
fn dot_in_latin_1_is_read() {
    let network = imported(
        b"graph { charset=\"latin1\"; \"Gen\xe8ve\" -- Bern }",
        Capacities::Drawn,
    )
    .unwrap()
    .network;
    assert!(
        network.links[0]
            .between
            .iter()
            .any(|name| name.as_str() == "Genève")
    );
}
