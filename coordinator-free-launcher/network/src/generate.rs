//! Graphs of each family, with drawn capacities and roles.
//!
//! The graphs are defined by arithmetic on the nodes' numbers, so here a node is a plain number.

use std::collections::{BTreeMap, BTreeSet};

use dedn_model::{Rng, keyed_rng};
use rand::RngExt;
use rand_distr::{Distribution, Geometric, weighted::WeightedIndex};

use crate::current::{Network, assign_roles};
use crate::family::too_many_links;
use crate::parts::connected_parts;
use crate::roles::numbered;
use crate::{DrawError, Family, Kind, MAX_LINKS, Roles};

/// The numbers of two nodes that are linked.
type Pair = [usize; 2];

/// A connected network of this kind, with nodes `n0`, `n1`... and drawn capacities and roles.
pub fn generate(kind: Kind, roles: &Roles) -> Result<Network, DrawError> {
    roles.check()?;
    let degree = kind.checked_degree()?;
    let pairs = draw_pairs(
        kind.family,
        kind.nodes,
        degree,
        &mut keyed_rng(roles.seed, &["graph"]),
    );
    let pairs: BTreeSet<Pair> = pairs
        .into_iter()
        .filter(|[a, b]| a != b)
        .map(|[a, b]| [a.min(b), a.max(b)])
        .collect();
    if pairs.len() > MAX_LINKS {
        return Err(too_many_links());
    }
    let names: Vec<_> = (0..kind.nodes).map(|node| numbered('n', node)).collect();
    let links = roles.links(
        pairs
            .into_iter()
            .map(|pair| pair.map(|node| names[node].clone())),
    );
    let mut positions = BTreeMap::new();
    if matches!(kind.family, Family::Grid | Family::SmallWorld) {
        let lattice = Lattice::new(kind.nodes);
        for (node, name) in names.into_iter().enumerate() {
            positions.insert(
                name,
                lattice.place(node).map(|coordinate| coordinate as f64),
            );
        }
    }
    assign_roles(&Network::bare(links, positions), roles)
}

/// A pair may come twice, in either order, and may join a node to itself.
fn draw_pairs(family: Family, nodes: usize, degree: f64, rng: &mut Rng) -> Vec<Pair> {
    let whole_degree = degree as usize;
    match family {
        Family::ErdosRenyi => erdos_renyi(nodes, degree, rng),
        Family::BalancedTree => (1..nodes)
            .map(|node| [(node - 1) / whole_degree, node])
            .collect(),
        Family::Hypercube => (1..nodes)
            .flat_map(|node| (0..=node.ilog2()).map(move |bit| [node & !(1 << bit), node]))
            .collect(),
        Family::Star => (1..nodes).map(|node| [0, node]).collect(),
        Family::Grid => Lattice::new(nodes).short_links(),
        Family::SmallWorld => {
            let lattice = Lattice::new(nodes);
            [lattice.short_links(), lattice.long_links(whole_degree, rng)].concat()
        }
        Family::Ring => (0..nodes).map(|node| [node, (node + 1) % nodes]).collect(),
        Family::BarabasiAlbert => barabasi_albert(nodes, whole_degree, rng),
    }
}

/// Goes through the pairs in the order (0, 1), (0, 2), (1, 2), (0, 3)... It draws how many to skip
/// before the next link, so that the cost follows the number of links and not of pairs.
fn erdos_renyi(nodes: usize, degree: f64, rng: &mut Rng) -> Vec<Pair> {
    let chance = f64::min(degree / (nodes - 1) as f64, 1.0);
    let skips = Geometric::new(chance).expect("a probability");
    let mut pairs = Vec::new();
    let [mut low, mut high] = [0, 1];
    loop {
        low += skips.sample(rng) as usize;
        while low >= high && high < nodes {
            low -= high;
            high += 1;
        }
        if high == nodes {
            break;
        }
        pairs.push([low, high]);
        low += 1;
    }
    // Each part that is left on its own gets one link to the largest.
    let parts = connected_parts(nodes, pairs.iter().copied());
    let largest = &parts[0];
    for part in &parts[1..] {
        pairs.push([part[0], largest[rng.random_range(0..largest.len())]]);
    }
    pairs
}

/// Starts from a star, and gives each new node `count` links.
fn barabasi_albert(nodes: usize, count: usize, rng: &mut Rng) -> Vec<Pair> {
    let mut pairs: Vec<_> = (1..nodes.min(count + 1)).map(|node| [0, node]).collect();
    for node in count + 1..nodes {
        // An end of a random link is a node drawn in proportion to its degree.
        let ends = pairs.as_flattened();
        let mut targets = BTreeSet::new();
        while targets.len() < count {
            targets.insert(ends[rng.random_range(0..ends.len())]);
        }
        pairs.extend(targets.into_iter().map(|target| [target, node]));
    }
    pairs
}

/// The smallest square lattice that holds the nodes, filled row by row.
#[derive(Clone, Copy)]
struct Lattice {
    nodes: usize,
    width: usize,
}

impl Lattice {
    fn new(nodes: usize) -> Self {
        Self {
            nodes,
            width: (nodes - 1).isqrt() + 1,
        }
    }

    /// The column and the row.
    fn place(self, node: usize) -> [usize; 2] {
        [node % self.width, node / self.width]
    }

    /// The node that is this many columns and rows from `node`, if there is one.
    fn moved(self, node: usize, [across, down]: [i64; 2]) -> Option<usize> {
        let [column, row] = self.place(node);
        let column = usize::try_from(column as i64 + across).ok()?;
        let row = usize::try_from(row as i64 + down).ok()?;
        let target = row * self.width + column;
        (column < self.width && target < self.nodes).then_some(target)
    }

    /// The links between nodes that are next to each other.
    fn short_links(self) -> Vec<Pair> {
        let Self { nodes, width } = self;
        let across = (1..nodes)
            .filter(|node| node % width != 0)
            .map(|node| [node - 1, node]);
        let down = (width..nodes).map(|node| [node - width, node]);
        across.chain(down).collect()
    }

    /// Draws `count` links from each node. A target at Manhattan distance `d` has a chance in
    /// proportion to `1/d²`. There are `4d` of those, so the distance itself has a chance in
    /// proportion to `1/d`.
    fn long_links(self, count: usize, rng: &mut Rng) -> Vec<Pair> {
        let weights = (1..2 * self.width).map(|distance| 1.0 / distance as f64);
        let distances = WeightedIndex::new(weights).expect("positive weights");
        let mut pairs = Vec::new();
        for node in 0..self.nodes {
            let wanted = pairs.len() + count;
            while pairs.len() < wanted {
                let distance = distances.sample(rng) as i64 + 1;
                if let Some(target) = self.moved(node, draw_offset(distance, rng)) {
                    pairs.push([node, target]);
                }
            }
        }
        pairs
    }
}

/// One of the offsets at this Manhattan distance: one in the first quadrant, turned by some right
/// angles.
fn draw_offset(distance: i64, rng: &mut Rng) -> [i64; 2] {
    let y = rng.random_range(0..distance);
    let x = distance - y;
    match rng.random_range(0..4) {
        0 => [x, y],
        1 => [-y, x],
        2 => [-x, -y],
        _ => [y, -x],
    }
}
