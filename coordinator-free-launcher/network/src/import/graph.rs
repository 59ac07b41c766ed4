//! A topology as its file states it, whatever the format, and what its attributes mean.

use dedn_model::MAX_MAGNITUDE;

use super::{error::TopologyError, speed};

#[derive(Default)]
pub(super) struct Graph {
    pub nodes: Vec<Node>,
    pub edges: Vec<Edge>,
    /// The format has no list of nodes.
    pub edges_only: bool,
    /// The first speed that could not be read, which matters only if speeds are used.
    pub bad_speed: Option<TopologyError>,
    /// What the parser assumed, one sentence each.
    pub notes: Vec<String>,
}

pub(super) struct Node {
    pub id: String,
    pub attributes: Attributes,
    pub line: Option<usize>,
}

pub(super) struct Edge {
    /// The ids of its nodes.
    pub ends: [String; 2],
    pub directed: bool,
    /// Bits a second.
    pub speed: Option<f64>,
}

/// Names and values. Names match in any letter case.
#[derive(Clone, Default)]
pub(super) struct Attributes(pub Vec<(String, String)>);

impl Attributes {
    pub fn add(&mut self, name: &str, value: impl Into<String>) {
        self.0.push((name.to_owned(), value.into()));
    }

    /// The value of `name` as it is written, which may be empty.
    pub fn get(&self, name: &str) -> Option<&str> {
        self.0
            .iter()
            .find(|(key, _)| key.eq_ignore_ascii_case(name))
            .map(|(_, value)| value.trim())
    }

    /// The value of the first of `names` that has one.
    fn first(&self, names: &[&str]) -> Option<&str> {
        names
            .iter()
            .find_map(|name| self.get(name).filter(|value| !value.is_empty()))
    }

    /// The Topology Zoo labels a junction with no name as `None`.
    pub fn label(&self) -> Option<&str> {
        self.first(&["label", "name", "nodelabel"])
            .filter(|label| *label != "None")
    }

    pub fn position(&self) -> Option<[f64; 2]> {
        let number = |names| {
            self.first(names)?
                .parse()
                .ok()
                .filter(|value: &f64| value.abs() <= MAX_MAGNITUDE)
        };
        let pair = |east, north| Some([number(east)?, number(north)?]);
        pair(&["longitude", "lon", "lng", "long"], &["latitude", "lat"])
            .or_else(|| pair(&["x"], &["y"]))
    }

    /// Bits a second, from an attribute for the speed or else from a label such as `10 Gbps` or
    /// `OC-192`.
    pub fn speed(&self) -> Option<f64> {
        let stated = speed::KEYS.iter().find_map(|key| self.stated_speed(key));
        stated.or_else(|| self.labelled_speed())
    }

    fn stated_speed(&self, key: &str) -> Option<f64> {
        // The Topology Zoo gives this one's unit in an attribute of its own.
        let unit = match key {
            "linkspeed" => self.get("linkspeedunits").unwrap_or_default(),
            _ => "",
        };
        speed::parse(&format!("{}{unit}", self.get(key)?))
    }

    fn labelled_speed(&self) -> Option<f64> {
        let label = self.first(&["linklabel", "label"])?;
        // A label that is a bare number could be anything, such as a length or a serial number.
        if label.parse::<f64>().is_ok() {
            return None;
        }
        speed::parse(label)
    }
}
