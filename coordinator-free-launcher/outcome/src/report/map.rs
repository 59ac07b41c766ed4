//! The drawing of a network under a plan.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use dedn_network::Network;
use minijinja::{Value, context};

use super::chart::shortened;
use super::layout::{Point, arrange, distance};
use crate::{Link, Rate, traffic::share};
use crate::{Outcome, figure};

/// The room for nodes. The template's view box adds a margin for their labels.
const SIZE: Point = [840.0, 540.0];

/// Beyond this many nodes only those on a path are drawn, and beyond this many idle links none of those.
const MOST_NODES: usize = 2000;
const MOST_IDLE_LINKS: usize = 10_000;

/// Up to this many nodes, relays are labelled too.
const LABEL_ALL: usize = 50;
const MOST_LABELS: usize = 120;

pub(super) struct Map<'a> {
    network: &'a Network,
    outcome: &'a Outcome,
    /// The nodes drawn.
    places: BTreeMap<&'a str, Point>,
    /// The places of each one's neighbours.
    around: HashMap<&'a str, Vec<Point>>,
    /// Nodes left out.
    hidden: usize,
    learners: HashMap<&'a str, Vec<&'a str>>,
    /// Of a relay. Other sizes follow from it.
    radius: f64,
}

fn pixels(value: f64) -> f64 {
    (10.0 * value).round() / 10.0
}

impl<'a> Map<'a> {
    pub fn new(network: &'a Network, outcome: &'a Outcome) -> Self {
        let all: BTreeSet<&str> = network
            .links
            .iter()
            .flat_map(|link| &link.between)
            .map(|n| n.as_str())
            .collect();
        let used: HashSet<&str> = outcome
            .rates
            .iter()
            .flat_map(|rate| &rate.path)
            .map(String::as_str)
            .collect();
        let names: Vec<&str> = all
            .iter()
            .copied()
            .filter(|name| all.len() <= MOST_NODES || used.contains(name))
            .collect();
        let mut neighbours = vec![Vec::new(); names.len()];
        for link in &network.links {
            if let [Ok(a), Ok(b)] = link
                .between
                .each_ref()
                .map(|end| names.binary_search(&end.as_str()))
            {
                neighbours[a].push(b);
                neighbours[b].push(a);
            }
        }
        let given: Vec<Option<Point>> = names
            .iter()
            .map(|&name| network.positions.get(name).copied())
            .collect();
        let radius = (42.0 / (names.len() as f64).sqrt()).clamp(0.8, 6.0);
        let points: Vec<Point> = arrange(&neighbours, &given, SIZE, 6.0 * radius)
            .iter()
            .map(|point| point.map(pixels))
            .collect();
        let around = neighbours
            .iter()
            .map(|others| others.iter().map(|&other| points[other]).collect());
        let around = names.iter().copied().zip(around).collect();
        let mut learners: HashMap<&str, Vec<&str>> = HashMap::new();
        network.learners.iter().for_each(|each| {
            learners
                .entry(&each.node)
                .or_default()
                .push(&each.config.r#type)
        });
        let hidden = all.len() - names.len();
        Self {
            network,
            outcome,
            places: names.into_iter().zip(points).collect(),
            around,
            hidden,
            learners,
            radius,
        }
    }

    /// What the template draws.
    pub fn view(&self) -> Value {
        let (idle, links) = self.links();
        context! {
            idle,
            links,
            nodes => self.nodes(),
            labels => self.labels(),
            hidden => self.hidden,
            radius => pixels(self.radius),
            marker => pixels(self.marker()),
        }
    }

    /// The radius of a source or a learner.
    fn marker(&self) -> f64 {
        (1.4 * self.radius).max(5.5)
    }

    fn segment(&self, from: &str, to: &str) -> Option<[f64; 4]> {
        let ([x1, y1], [x2, y2]) = (*self.places.get(from)?, *self.places.get(to)?);
        Some([x1, y1, x2, y2])
    }

    fn stroke(&self, share: f64) -> f64 {
        pixels(1.0 + share.sqrt() * (0.6 * self.radius + 1.0))
    }

    /// The idle links as one SVG path, and a line for each of the others.
    fn links(&self) -> (String, Vec<Value>) {
        let key = |link: &'a Link| (link.from.as_str(), link.to.as_str());
        let reported: HashMap<(&str, &str), &Link> = self
            .outcome
            .links
            .iter()
            .map(|link| (key(link), link))
            .collect();
        let bottlenecks: HashSet<(&str, &str)> =
            self.outcome.bottlenecks().into_iter().map(key).collect();
        let heaviest = self
            .outcome
            .links
            .iter()
            .map(|link| link.load)
            .fold(0.0, f64::max);
        let (mut idle, mut busy) = (Vec::new(), Vec::new());
        for [a, b] in self
            .network
            .links
            .iter()
            .map(|link| link.between.each_ref().map(|end| end.as_str()))
        {
            let Some([x1, y1, x2, y2]) = self.segment(a, b) else {
                continue;
            };
            let ways: Vec<&Link> = [(a, b), (b, a)]
                .iter()
                .filter_map(|way| reported.get(way).copied())
                .collect();
            let load = ways.iter().map(|way| way.load).fold(0.0, f64::max);
            let fullest = ways
                .iter()
                .map(|way| share(way.load, way.capacity))
                .fold(0.0, f64::max);
            let class = match fullest {
                _ if ways
                    .iter()
                    .any(|way| way.state.as_ref().is_some_and(|state| state != "up")) =>
                {
                    "broken"
                }
                _ if ways.iter().any(|way| bottlenecks.contains(&key(way))) => "bottleneck",
                0.6.. => "heavy",
                _ if load > 0.0 => "light",
                _ => {
                    idle.push(format!("M{x1} {y1}L{x2} {y2}"));
                    continue;
                }
            };
            let tell = |way: &&Link| {
                format!(
                    "{} → {}: {} of {}",
                    way.from,
                    way.to,
                    figure(way.load, 3),
                    figure(way.capacity, 3)
                )
            };
            let title = ways.iter().map(tell).collect::<Vec<_>>().join("\n");
            busy.push(context! { x1, y1, x2, y2, class, title, width => self.stroke(share(load, heaviest)) });
        }
        (
            if idle.len() > MOST_IDLE_LINKS {
                String::new()
            } else {
                idle.concat()
            },
            busy,
        )
    }

    fn has_role(&self, name: &str) -> bool {
        self.network.sources.contains_key(name) || self.learners.contains_key(name)
    }

    /// Relays first, so that the others are drawn over them.
    fn nodes(&self) -> Vec<Value> {
        let down: HashSet<&str> = self
            .outcome
            .nodes
            .iter()
            .filter(|node| node.state != "up")
            .map(|node| node.name.as_str())
            .collect();
        let mut places: Vec<_> = self.places.iter().collect();
        places.sort_by_key(|(name, _)| self.has_role(name));
        let node = |(&name, &[x, y]): (&&str, &Point)| {
            let offers = self
                .network
                .sources
                .get(name)
                .map(|source| source.streams.keys().map(|kind| kind.as_str()));
            context! {
                name, x, y,
                offers => offers.map(|kinds| kinds.collect::<Vec<_>>().join(", ")),
                learns => self.learners.get(name).map(|kinds| kinds.join(", ")),
                down => down.contains(name),
            }
        };
        places.into_iter().map(node).collect()
    }

    /// Each label takes a side of its node where it covers no other label and no marker, and of those
    /// the one that points least along a link.
    fn labels(&self) -> Vec<Value> {
        let mut wanted: Vec<_> = self.places.iter().collect();
        wanted.retain(|(name, _)| self.places.len() <= LABEL_ALL || self.has_role(name));
        wanted.sort_by_key(|(name, _)| !self.has_role(name));
        wanted.truncate(MOST_LABELS);
        let marker = self.marker();
        let mut taken: Vec<(Point, Point)> = wanted
            .iter()
            .map(|&(_, &place)| (place, [marker, marker]))
            .collect();
        let mut labels = Vec::new();
        for (name, &[x, y]) in wanted {
            let text = shortened(name, 22);
            let half = [3.6 * text.chars().count() as f64, 7.0];
            let (across, down) = (half[0] + marker + 4.0, half[1] + marker + 3.0);
            let free = |at: &Point| {
                let inside = at[0] - half[0] > -58.0 && at[0] + half[0] < SIZE[0] + 58.0;
                inside
                    && taken.iter().all(|(other, size)| {
                        (0..2).any(|i| (at[i] - other[i]).abs() > half[i] + size[i])
                    })
            };
            let crowding = |at: &Point| {
                let cosine = |to: &Point| {
                    ((at[0] - x) * (to[0] - x) + (at[1] - y) * (to[1] - y))
                        / distance(*at, [x, y])
                        / distance(*to, [x, y])
                };
                self.around[name].iter().map(cosine).fold(0.3, f64::max)
            };
            let sides = [
                [x, y - down],
                [x, y + down],
                [x + across, y],
                [x - across, y],
            ];
            if let Some(at) = sides
                .into_iter()
                .filter(free)
                .min_by(|a, b| crowding(a).total_cmp(&crowding(b)))
            {
                taken.push((at, half));
                labels.push(context! { text, x => pixels(at[0]), y => pixels(at[1]), role => self.has_role(name) });
            }
        }
        labels
    }

    /// The links of a stream's tree that carry samples, as `x1,y1,x2,y2,width` with spaces between.
    pub fn tree(&self, paths: &[Rate]) -> String {
        let top = paths.iter().map(|path| path.rate).fold(0.0, f64::max);
        let mut levels: BTreeMap<&[String], f64> = BTreeMap::new();
        for path in paths.iter().filter(|path| path.rate > 0.0) {
            for hop in path.path.windows(2) {
                levels
                    .entry(hop)
                    .and_modify(|level| *level = level.max(path.rate))
                    .or_insert(path.rate);
            }
        }
        let branches = levels.into_iter().filter_map(|(hop, level)| {
            let [x1, y1, x2, y2] = self.segment(&hop[0], &hop[1])?;
            Some(format!("{x1},{y1},{x2},{y2},{}", self.stroke(level / top)))
        });
        branches.collect::<Vec<_>>().join(" ")
    }
}
