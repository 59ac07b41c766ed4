//! The drawing of a network under a plan.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use dedn_protocol::Name;
use index_vec::{IndexVec, index_vec};
use minijinja::{Value, context};

use super::atlas::Atlas;
use super::labels::Labeller;
use super::layout::{Neighbours, NodeId, Point, arrange};
use super::text::shortened;
use crate::traffic::{Demand, utilisation};
use crate::{Link, Outcome, figure};

/// The room for nodes, in pixels. The template's view box adds a margin for their labels.
const SIZE: Point = [840.0, 540.0];

/// If a network has more nodes than this, only those on a path are drawn, since the rest would hide
/// them.
const MOST_NODES: usize = 2000;

/// If more links are idle, none of those is drawn, since they would only shade the whole map.
const MOST_IDLE_LINKS: usize = 10_000;

/// Up to this many nodes there is room to label the relays too.
const MOST_NODES_TO_LABEL_ALL: usize = 50;

/// About as many labels as fit on the map, and as many characters as the usual names need.
const MOST_LABELS: usize = 120;
const LABEL_CHARACTERS: usize = 22;

/// A relay's radius is this over the square root of the number of nodes, so that together they
/// always cover the same area. The limits keep it visible, and keep it modest in a small network.
const RADIUS_SCALE: f64 = 42.0;
const LEAST_RADIUS: f64 = 0.8;
const MOST_RADIUS: f64 = 6.0;

/// In relays' radii: the space between nodes, the radius of a source or a learner, and what a full
/// load adds to the width of a line.
const NODE_GAP: f64 = 6.0;
const MARKER_RADIUS: f64 = 1.4;
const LOAD_WIDTH: f64 = 0.6;

/// Sources and learners must be found at a glance, however small the relays get.
const LEAST_MARKER_RADIUS: f64 = 5.5;

/// The utilisation from which a link is drawn as heavy. The legend in `map.html` states it.
const HEAVY: f64 = 0.6;

/// The sender and the receiver in one direction of a link.
type Hop<'a> = (&'a str, &'a str);

struct DrawnNode {
    place: Point,
    /// The places of its neighbours.
    neighbours: Vec<Point>,
}

pub(super) struct Map<'a> {
    atlas: &'a Atlas,
    outcome: &'a Outcome,
    nodes: BTreeMap<&'a str, DrawnNode>,
    /// The number of nodes that are not drawn.
    hidden: usize,
    down: HashSet<&'a str>,
    /// The radius of a relay, from which the other sizes follow.
    radius: f64,
}

/// Rounds to a tenth of a pixel, which keeps the page small.
fn rounded(pixels: f64) -> f64 {
    (10.0 * pixels).round() / 10.0
}

fn ends((a, b): &(Name, Name)) -> [&str; 2] {
    [a, b]
}

fn hop(link: &Link) -> Hop<'_> {
    (&link.from, &link.to)
}

/// Finds a place for each of `names`, which are sorted.
fn lay_out<'a>(
    atlas: &Atlas,
    names: &IndexVec<NodeId, &'a str>,
    gap: f64,
) -> BTreeMap<&'a str, DrawnNode> {
    let mut neighbours: Neighbours = index_vec![Vec::new(); names.len()];
    for link in &atlas.links {
        if let [Ok(a), Ok(b)] = ends(link).map(|end| names.binary_search(&end)) {
            neighbours[a].push(b);
            neighbours[b].push(a);
        }
    }
    let given = names
        .iter()
        .map(|&name| atlas.positions.get(name).copied())
        .collect();
    let places = arrange(&neighbours, &given, SIZE, gap);
    let place = |node: NodeId| places[node].map(rounded);
    let drawn = |node: NodeId| DrawnNode {
        place: place(node),
        neighbours: neighbours[node].iter().copied().map(place).collect(),
    };
    names
        .iter_enumerated()
        .map(|(node, &name)| (name, drawn(node)))
        .collect()
}

/// The CSS class of a link, from the directions that are reported. An idle link has none.
fn link_class(directions: &[&Link], bottlenecks: &HashSet<Hop>) -> Option<&'static str> {
    let any = |test: &dyn Fn(&Link) -> bool| directions.iter().any(|link| test(link));
    if any(&Link::is_out_of_service) {
        Some("broken")
    } else if any(&|link| bottlenecks.contains(&hop(link))) {
        Some("bottleneck")
    } else if any(&|link| utilisation(link.load, link.capacity) >= HEAVY) {
        Some("heavy")
    } else if any(&|link| link.load > 0.0) {
        Some("light")
    } else {
        None
    }
}

/// What hovering over a link shows: a line for each direction.
fn link_title(directions: &[&Link]) -> String {
    let lines = directions.iter().map(|link| {
        let [load, capacity] = [link.load, link.capacity].map(|value| figure(value, 3));
        format!("{} → {}: {load} of {capacity}", link.from, link.to)
    });
    lines.collect::<Vec<_>>().join("\n")
}

impl<'a> Map<'a> {
    pub fn new(atlas: &'a Atlas, outcome: &'a Outcome) -> Self {
        let all: BTreeSet<&str> = atlas.links.iter().flat_map(ends).collect();
        let on_paths: HashSet<&str> = outcome
            .rates
            .iter()
            .flat_map(|rate| {
                rate.routes
                    .iter()
                    .flat_map(|route| &route.path)
                    .chain(&rate.path)
            })
            .map(String::as_str)
            .collect();
        let is_drawn = |name: &&str| all.len() <= MOST_NODES || on_paths.contains(name);
        let names: IndexVec<NodeId, &str> = all.iter().copied().filter(is_drawn).collect();
        let radius = (RADIUS_SCALE / (names.len() as f64).sqrt()).clamp(LEAST_RADIUS, MOST_RADIUS);
        let down = outcome.nodes.iter().filter(|node| node.is_down());
        Self {
            down: down.map(|node| node.name.as_str()).collect(),
            atlas,
            outcome,
            nodes: lay_out(atlas, &names, NODE_GAP * radius),
            hidden: all.len() - names.len(),
            radius,
        }
    }

    /// The number of nodes, drawn or not.
    pub fn node_count(&self) -> usize {
        self.nodes.len() + self.hidden
    }

    /// The values for `map.html`.
    pub fn view(&self) -> Value {
        let (idle, links) = self.links();
        context! {
            idle,
            links,
            nodes => self.markers(),
            labels => self.labels(),
            hidden => self.hidden,
            radius => rounded(self.radius),
            marker => rounded(self.marker_radius()),
        }
    }

    /// The links that some trees load, as `x1,y1,x2,y2,width` with spaces between.
    pub fn tree(&self, demand: &Demand) -> String {
        let loaded = demand.links.iter().filter(|&(_, &load)| load > 0.0);
        let branches = loaded.filter_map(|((from, to), &load)| {
            let [x1, y1, x2, y2] = self.segment(from, to)?;
            let width = self.line_width(load, demand.source);
            Some(format!("{x1},{y1},{x2},{y2},{width}"))
        });
        branches.collect::<Vec<_>>().join(" ")
    }

    /// The radius of a source or a learner.
    fn marker_radius(&self) -> f64 {
        (MARKER_RADIUS * self.radius).max(LEAST_MARKER_RADIUS)
    }

    /// The line between two nodes, if both are drawn.
    fn segment(&self, from: &str, to: &str) -> Option<[f64; 4]> {
        let [x1, y1] = self.nodes.get(from)?.place;
        let [x2, y2] = self.nodes.get(to)?.place;
        Some([x1, y1, x2, y2])
    }

    /// One pixel for no load. It grows as the square root, so that small loads can be told apart.
    fn line_width(&self, load: f64, heaviest: f64) -> f64 {
        let share = if heaviest > 0.0 { load / heaviest } else { 0.0 };
        rounded(1.0 + share.sqrt() * (LOAD_WIDTH * self.radius + 1.0))
    }

    /// The idle links as one SVG path, and a line for each of the others.
    fn links(&self) -> (String, Vec<Value>) {
        let reported: HashMap<Hop, &Link> = self
            .outcome
            .links
            .iter()
            .map(|link| (hop(link), link))
            .collect();
        let bottlenecks: HashSet<Hop> = self.outcome.bottlenecks().into_iter().map(hop).collect();
        let heaviest = self
            .outcome
            .links
            .iter()
            .map(|link| link.load)
            .fold(0.0, f64::max);
        let mut idle = Vec::new();
        let mut lines = Vec::new();
        for [a, b] in self.atlas.links.iter().map(ends) {
            let Some([x1, y1, x2, y2]) = self.segment(a, b) else {
                continue;
            };
            let directions: Vec<&Link> = [(a, b), (b, a)]
                .iter()
                .filter_map(|hop| reported.get(hop).copied())
                .collect();
            let is_broken = self.down.contains(a) || self.down.contains(b);
            let class = is_broken
                .then_some("broken")
                .or_else(|| link_class(&directions, &bottlenecks));
            let Some(class) = class else {
                idle.push(format!("M{x1} {y1}L{x2} {y2}"));
                continue;
            };
            let load = directions.iter().map(|link| link.load).fold(0.0, f64::max);
            let width = self.line_width(load, heaviest);
            let title = link_title(&directions);
            lines.push(context! { x1, y1, x2, y2, class, title, width });
        }
        if idle.len() > MOST_IDLE_LINKS {
            idle.clear();
        }
        (idle.concat(), lines)
    }

    fn has_role(&self, name: &str) -> bool {
        self.atlas.offers.contains_key(name) || self.atlas.learns.contains_key(name)
    }

    /// Whether a reader must find the node at a glance.
    fn stands_out(&self, name: &str) -> bool {
        self.has_role(name) || self.down.contains(name)
    }

    /// Relays come first, so that the other nodes are drawn over them.
    fn markers(&self) -> Vec<Value> {
        let mut nodes: Vec<_> = self.nodes.iter().collect();
        nodes.sort_by_key(|(name, _)| self.stands_out(name));
        let markers = nodes.into_iter().map(|(&name, node)| {
            let [x, y] = node.place;
            let [offers, learns] = [&self.atlas.offers, &self.atlas.learns].map(|roles| {
                let types: Vec<&str> = roles.get(name)?.iter().map(Name::as_str).collect();
                Some(types.join(", "))
            });
            context! { name, x, y, offers, learns, down => self.down.contains(name) }
        });
        markers.collect()
    }

    /// Sources and learners come first, so that they have the first choice of places.
    fn labels(&self) -> Vec<Value> {
        let mut nodes: Vec<_> = self.nodes.iter().collect();
        if nodes.len() > MOST_NODES_TO_LABEL_ALL {
            nodes.retain(|(name, _)| self.stands_out(name));
        }
        nodes.sort_by_key(|(name, _)| !self.has_role(name));
        nodes.truncate(MOST_LABELS);
        let markers = nodes.iter().map(|(_, node)| node.place);
        let mut labeller = Labeller::new(markers, self.marker_radius(), SIZE[0]);
        let mut labels = Vec::new();
        for (name, node) in nodes {
            let text = shortened(name, LABEL_CHARACTERS);
            if let Some(centre) = labeller.place(&text, node.place, &node.neighbours) {
                let [x, y] = centre.map(rounded);
                labels.push(context! { text, x, y, role => self.has_role(name) });
            }
        }
        labels
    }
}
