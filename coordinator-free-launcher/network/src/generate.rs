//! The paper's six families of graphs, and two more.

use std::{collections::BTreeSet, fmt, str::FromStr};

use dedn_input::text::{quoted, suggestion};
use dedn_model::{Rng, keyed_rng};
use rand::RngExt;
use rand_distr::{Distribution, Geometric, weighted::WeightedIndex};

use crate::{
    DrawError, MAX_LINKS, MAX_NODES, Network, Roles, assign_roles, reach::parts, roles::numbered,
};

/// A family of graphs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Family {
    /// Each pair is linked with the same probability.
    ErdosRenyi,
    /// A tree, filled level by level.
    BalancedTree,
    /// Nodes whose numbers differ in one bit are linked.
    Hypercube,
    /// One hub.
    Star,
    /// A square lattice, filled row by row.
    Grid,
    /// Kleinberg's: a grid, with long links whose chance falls as the square of their length.
    SmallWorld,
    /// One cycle.
    Ring,
    /// New nodes link to old ones in proportion to their degree.
    BarabasiAlbert,
}

impl Family {
    /// All of them, the paper's six first.
    pub const ALL: [Self; 8] = [
        Self::ErdosRenyi,
        Self::BalancedTree,
        Self::Hypercube,
        Self::Star,
        Self::Grid,
        Self::SmallWorld,
        Self::Ring,
        Self::BarabasiAlbert,
    ];

    /// The name on the command line.
    pub fn name(self) -> &'static str {
        self.names()[0]
    }

    fn names(self) -> &'static [&'static str] {
        match self {
            Self::ErdosRenyi => &["erdos-renyi", "er", "erdős-rényi", "erdos"],
            Self::BalancedTree => &["balanced-tree", "bt", "tree"],
            Self::Hypercube => &["hypercube", "hc"],
            Self::Star => &["star"],
            Self::Grid => &["grid", "grid-2d"],
            Self::SmallWorld => &["small-world", "sw", "kleinberg"],
            Self::Ring => &["ring", "cycle"],
            Self::BarabasiAlbert => &["barabasi-albert", "ba", "barabási-albert"],
        }
    }
}

impl fmt::Display for Family {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Family {
    type Err = DrawError;

    fn from_str(text: &str) -> Result<Self, DrawError> {
        let name = text.to_lowercase().replace(['_', ' ', '–'], "-");
        Self::ALL
            .into_iter()
            .find(|family| family.names().contains(&name.as_str()))
            .ok_or_else(|| {
                let names = Self::ALL.map(Self::name);
                DrawError(match name.as_str() {
                    "abilene" | "geant" | "dtelekom" | "dt" => {
                        format!(
                            "{name} is a real backbone: give its topology file to `dedn import`"
                        )
                    }
                    _ => format!(
                        "{} is not one of {}{}",
                        quoted(text),
                        names.join(", "),
                        suggestion(text, names)
                    ),
                })
            })
    }
}

/// A family and a size. `Family::into` gives the paper's size.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Kind {
    /// The family.
    pub family: Family,
    /// The number of nodes.
    pub nodes: usize,
    /// Erdős-Rényi: the mean degree, by default 9.9, which is the paper's p = 0.1 on 100 nodes. Tree: a node's
    /// children, 4. Small world: the long links drawn from a node, 1. Barabási-Albert: a new node's links, 2.
    pub degree: Option<f64>,
}

impl From<Family> for Kind {
    fn from(family: Family) -> Self {
        let nodes = match family {
            Family::BalancedTree => 341,
            Family::Hypercube => 128,
            _ => 100,
        };
        Self {
            family,
            nodes,
            degree: None,
        }
    }
}

impl Kind {
    /// The degree or its default, once it and the size are known to be in range.
    fn checked_degree(self) -> Result<f64, DrawError> {
        let Self {
            family,
            nodes,
            degree,
        } = self;
        if !(2..=MAX_NODES).contains(&nodes) {
            return Err(DrawError(format!(
                "the number of nodes is {nodes}, but must be from 2 to {MAX_NODES}"
            )));
        }
        let degree = match (family, degree) {
            (Family::ErdosRenyi, None) => 9.9,
            (Family::BalancedTree, None) => 4.0,
            (Family::BarabasiAlbert, None) => 2.0,
            (_, None) => 1.0,
            (Family::Hypercube | Family::Star | Family::Grid | Family::Ring, Some(_)) => {
                return Err(DrawError(format!("a {family} has no degree to set")));
            }
            (_, Some(degree)) if !(1.0..nodes as f64).contains(&degree) => {
                return Err(DrawError(format!(
                    "the degree is {degree}, but must be from 1 to {}",
                    nodes - 1
                )));
            }
            (_, Some(degree)) if degree.fract() != 0.0 && family != Family::ErdosRenyi => {
                return Err(DrawError(format!(
                    "the degree of a {family} must be a whole number"
                )));
            }
            (_, Some(degree)) => degree,
        };
        let links_a_node = match family {
            Family::ErdosRenyi => degree / 2.0,
            Family::Hypercube => f64::from(nodes.ilog2()) / 2.0,
            Family::SmallWorld => degree + 2.0,
            Family::BarabasiAlbert => degree,
            _ => 1.0,
        };
        match links_a_node * nodes as f64 <= MAX_LINKS as f64 {
            true => Ok(degree),
            false => Err(too_many_links()),
        }
    }
}

fn too_many_links() -> DrawError {
    DrawError(format!(
        "this graph would pass the limit of {MAX_LINKS} links"
    ))
}

/// A connected network of this kind, with nodes `n0`, `n1`... and drawn capacities and roles.
pub fn generate(kind: Kind, roles: &Roles) -> Result<Network, DrawError> {
    roles.check()?;
    let (nodes, degree) = (kind.nodes, kind.checked_degree()?);
    let rng = &mut keyed_rng(roles.seed, &["graph"]);
    let width = (nodes - 1).isqrt() + 1;
    let pairs: Vec<[usize; 2]> = match kind.family {
        Family::ErdosRenyi => erdos_renyi(nodes, degree, rng),
        Family::BalancedTree => (1..nodes)
            .map(|node| [(node - 1) / degree as usize, node])
            .collect(),
        Family::Hypercube => (1..nodes)
            .flat_map(|node| (0..=node.ilog2()).map(move |bit| [node & !(1 << bit), node]))
            .collect(),
        Family::Star => (1..nodes).map(|node| [0, node]).collect(),
        Family::Grid => grid(nodes, width).collect(),
        Family::SmallWorld => grid(nodes, width)
            .chain(long_links(nodes, width, degree as usize, rng))
            .collect(),
        Family::Ring => (0..nodes).map(|node| [node, (node + 1) % nodes]).collect(),
        Family::BarabasiAlbert => barabasi_albert(nodes, degree as usize, rng),
    };
    let pairs: BTreeSet<_> = pairs
        .into_iter()
        .filter(|[a, b]| a != b)
        .map(|[a, b]| [a.min(b), a.max(b)])
        .collect();
    if pairs.len() > MAX_LINKS {
        return Err(too_many_links());
    }
    let names: Vec<_> = (0..nodes).map(|node| numbered('n', node)).collect();
    let links = roles.links(
        pairs
            .into_iter()
            .map(|pair| pair.map(|node| names[node].clone())),
    );
    let on_lattice = names
        .into_iter()
        .enumerate()
        .filter(|_| matches!(kind.family, Family::Grid | Family::SmallWorld));
    let positions =
        on_lattice.map(|(node, name)| (name, [(node % width) as f64, (node / width) as f64]));
    assign_roles(&Network::bare(links, positions.collect()), roles)
}

/// Skips from one linked pair to the next, so that the cost follows the links and not the pairs.
/// Any part that is left on its own then gets one link to the largest.
fn erdos_renyi(nodes: usize, degree: f64, rng: &mut Rng) -> Vec<[usize; 2]> {
    let gaps = Geometric::new(f64::min(degree / (nodes - 1) as f64, 1.0)).expect("a probability");
    let (mut pairs, mut low, mut high) = (Vec::new(), 0, 1);
    loop {
        low += gaps.sample(rng) as usize;
        while low >= high && high < nodes {
            (low, high) = (low - high, high + 1);
        }
        if high == nodes {
            break;
        }
        pairs.push([low, high]);
        low += 1;
    }
    let parts = parts(nodes, pairs.iter().copied());
    pairs.extend(
        parts[1..]
            .iter()
            .map(|part| [part[0], parts[0][rng.random_range(0..parts[0].len())]]),
    );
    pairs
}

fn grid(nodes: usize, width: usize) -> impl Iterator<Item = [usize; 2]> {
    let across = (1..nodes)
        .filter(move |node| node % width != 0)
        .map(|node| [node - 1, node]);
    across.chain((width..nodes).map(move |node| [node - width, node]))
}

/// A lattice has `4d` points at distance `d`, so a chance of `1/d²` for each is `1/d` for the distance.
fn long_links(nodes: usize, width: usize, count: usize, rng: &mut Rng) -> Vec<[usize; 2]> {
    let distances =
        WeightedIndex::new((1..2 * width).map(|d| 1.0 / d as f64)).expect("positive weights");
    let mut target = |node: usize| {
        let distance = distances.sample(rng) as i64 + 1;
        let along = rng.random_range(0..distance);
        let (dx, dy) =
            (0..rng.random_range(0..4)).fold((distance - along, along), |(dx, dy), _| (-dy, dx));
        let x = usize::try_from((node % width) as i64 + dx)
            .ok()
            .filter(|&x| x < width)?;
        let y = usize::try_from((node / width) as i64 + dy).ok()?;
        Some(y * width + x).filter(|&target| target < nodes)
    };
    let starts = (0..nodes).flat_map(|node| std::iter::repeat_n(node, count));
    starts
        .filter_map(|node| {
            std::iter::repeat(node)
                .find_map(&mut target)
                .map(|end| [node, end])
        })
        .collect()
}

/// Starts from a star. An end of a random link is a node drawn in proportion to its degree.
fn barabasi_albert(nodes: usize, count: usize, rng: &mut Rng) -> Vec<[usize; 2]> {
    let mut pairs: Vec<_> = (1..nodes.min(count + 1)).map(|node| [0, node]).collect();
    for node in count + 1..nodes {
        let mut targets = BTreeSet::new();
        while targets.len() < count {
            targets.insert(pairs.as_flattened()[rng.random_range(0..2 * pairs.len())]);
        }
        pairs.extend(targets.into_iter().map(|target| [target, node]));
    }
    pairs
}
