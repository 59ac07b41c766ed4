//! A topology as its file states it, whatever the format, and what its attributes mean.

use dedn_model::MAX_MAGNITUDE;

/// What is wrong with a topology, and on which line if that is known.
pub(super) struct Flaw(pub Option<usize>, pub String);

#[derive(Default)]
pub(super) struct Graph {
    pub nodes: Vec<Node>,
    pub edges: Vec<Edge>,
    /// The format has no list of nodes.
    pub edges_only: bool,
    /// The first speed that could not be read, which matters only if speeds are used.
    pub bad_speed: Option<Flaw>,
    pub notes: Vec<String>,
}

pub(super) struct Node {
    pub id: String,
    pub attributes: Attributes,
    pub line: Option<usize>,
}

pub(super) struct Edge {
    pub ends: [String; 2],
    pub directed: bool,
    pub speed: Option<f64>,
}

/// Names and values. Names match in any letter case.
#[derive(Clone, Default)]
pub(super) struct Attributes(pub Vec<(String, String)>);

/// Names for a link's speed, the most exact first.
pub(super) const SPEED_KEYS: [&str; 6] = [
    "linkspeedraw",
    "speed",
    "bandwidth",
    "bw",
    "capacity",
    "linkspeed",
];

impl Attributes {
    pub fn add(&mut self, name: &str, value: impl Into<String>) {
        self.0.push((name.to_owned(), value.into()));
    }

    /// The value of `name` as it is written, which may be empty.
    pub fn exact(&self, name: &str) -> Option<&str> {
        self.0
            .iter()
            .find(|(key, _)| key.eq_ignore_ascii_case(name))
            .map(|(_, value)| value.trim())
    }

    fn first(&self, names: &[&str]) -> Option<&str> {
        names
            .iter()
            .find_map(|name| self.exact(name).filter(|value| !value.is_empty()))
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

    /// Bits a second, from an attribute for the speed or else from a label such as `10 Gbps` or `OC-192`.
    pub fn speed(&self) -> Option<f64> {
        let unit = |key| {
            if key == "linkspeed" {
                self.exact("linkspeedunits").unwrap_or_default()
            } else {
                ""
            }
        };
        let stated = SPEED_KEYS
            .iter()
            .find_map(|&key| speed(&format!("{}{}", self.exact(key)?, unit(key))));
        stated.or_else(|| {
            speed(
                self.first(&["linklabel", "label"])
                    .filter(|label| label.parse::<f64>().is_err())?,
            )
        })
    }
}

pub(super) fn speed(text: &str) -> Option<f64> {
    let text = text.trim().to_ascii_lowercase();
    // SONET and SDH count in multiples of their base rates.
    for (prefix, base) in [("oc", 51.84e6), ("stm", 155.52e6)] {
        if let Some(rest) = text.strip_prefix(prefix) {
            let digits = rest
                .trim_start_matches(['-', ' '])
                .split(|c: char| !c.is_ascii_digit())
                .next()?;
            return digits
                .parse::<u16>()
                .ok()
                .filter(|&count| count > 0)
                .map(|count| base * f64::from(count));
        }
    }
    let number = text.trim_end_matches(|c: char| c.is_ascii_alphabetic() || c == '/');
    let unit = &text[number.len()..];
    let scale = match ["bit/s", "bits/s", "bps", "b/s", "bit", "be", "b"]
        .iter()
        .find_map(|end| unit.strip_suffix(end))
        .unwrap_or(unit)
    {
        "" => 1.0,
        "k" => 1e3,
        "m" => 1e6,
        "g" => 1e9,
        "t" => 1e12,
        _ => return None,
    };
    let number: f64 = number.trim().parse().ok()?;
    Some(number * scale).filter(|speed| (1.0 / MAX_MAGNITUDE..=MAX_MAGNITUDE).contains(speed))
}

/// Counts lines up to offsets that only rise, so that the whole costs one pass.
pub(super) struct LineCounter<'a> {
    text: &'a [u8],
    offset: usize,
    line: usize,
}

impl<'a> LineCounter<'a> {
    pub fn new(text: &'a str) -> Self {
        Self {
            text: text.trim_end().as_bytes(),
            offset: 0,
            line: 1,
        }
    }

    pub fn at(&mut self, offset: usize) -> Option<usize> {
        let offset = offset.clamp(self.offset, self.text.len());
        self.line += self.text[self.offset..offset]
            .iter()
            .filter(|&&byte| byte == b'\n')
            .count();
        self.offset = offset;
        Some(self.line)
    }
}
