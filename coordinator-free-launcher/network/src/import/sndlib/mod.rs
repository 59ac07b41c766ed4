//! SNDlib's networks, which are published in a native format and in XML. Their demands and costs
//! are not read.

pub(super) mod native;
pub(super) mod xml;

use std::collections::HashSet;

use super::graph::{Edge, Graph, Node};
use super::{speed, wording::count};

/// The contents of an SNDlib instance, in either of its two formats.
#[derive(Default)]
struct Instance {
    nodes: Vec<Node>,
    links: Vec<Link>,
    /// Such as `MBITPERSEC`. Most instances state none.
    unit: Option<String>,
}

struct Link {
    ends: [String; 2],
    /// The capacity that is already there, which is often zero.
    installed: f64,
    /// The capacities that a design may buy.
    modules: Vec<f64>,
}

impl Link {
    fn smallest_module(&self) -> Option<f64> {
        let useful = self.modules.iter().copied().filter(|&size| size > 0.0);
        useful.min_by(f64::total_cmp)
    }
}

impl Instance {
    fn into_graph(self) -> Graph {
        let bits_a_second = self.unit.as_deref().and_then(|unit| {
            let unit = unit.to_ascii_lowercase();
            speed::parse(&format!("1{}", unit.strip_suffix("persec")?))
        });
        let directed = self.lists_each_direction();
        let mut edges = Vec::new();
        let mut from_modules = 0;
        for link in self.links {
            let capacity = if link.installed > 0.0 {
                Some(link.installed)
            } else {
                link.smallest_module()
            };
            from_modules += usize::from(link.installed <= 0.0 && capacity.is_some());
            edges.push(Edge {
                ends: link.ends,
                directed,
                speed: capacity
                    .and_then(|size| speed::checked(size * bits_a_second.unwrap_or(1.0))),
            });
        }
        let mut notes = Vec::new();
        if from_modules > 0 {
            let links = count(from_modules, "link");
            notes.push(format!(
                "took the smallest module for the speed of {links} with no installed capacity"
            ));
        }
        if bits_a_second.is_none() && edges.iter().any(|edge| edge.speed.is_some()) {
            notes.push("found no unit for SNDlib's capacities, so took bits a second".to_owned());
        }
        Graph {
            nodes: self.nodes,
            edges,
            notes,
            ..Graph::default()
        }
    }

    /// Whether links are directed is stated in another file, the model. Where every link has a
    /// reverse, adding the two would double every capacity.
    fn lists_each_direction(&self) -> bool {
        let pairs: HashSet<_> = self.links.iter().map(|link| link.ends.each_ref()).collect();
        pairs.iter().all(|&[from, to]| pairs.contains(&[to, from]))
    }
}

/// A capacity or a cost. No bound is as good as an unknown one, which is zero here.
fn amount(text: &str) -> Option<f64> {
    if text.eq_ignore_ascii_case("unlimited") {
        return Some(0.0);
    }
    text.parse().ok().filter(|value: &f64| value.is_finite())
}
