//! Where to draw each node, in time that for large graphs grows no faster than they do.

use std::collections::{HashMap, VecDeque};

use dedn_model::keyed_rng;
use index_vec::{IndexVec, index_vec};
use rand::{RngExt, seq::SliceRandom};

index_vec::define_index_type! {
    /// A node's place among those that are drawn.
    pub(super) struct NodeId = usize;
}

pub(super) type Point = [f64; 2];
pub(super) type Neighbours = IndexVec<NodeId, Vec<NodeId>>;
type Places = IndexVec<NodeId, Point>;

/// Up to this many nodes, every pair is kept at its distance. That costs the square of their
/// number, so in a larger graph a node keeps its distance only from its neighbours and from a few
/// pivots.
const MOST_NODES_FOR_ALL_PAIRS: usize = 800;
const PIVOTS: usize = 40;

/// The passes that lower stress, and again those that part close nodes. Their number is fixed,
/// so that the time follows the size of the graph alone.
const PASSES: i32 = 30;

/// The step of the last pass, which barely moves a node. That of the first satisfies any spring
/// outright.
const LAST_STEP: f64 = 0.02;

/// Nodes of other components are kept this share of a component's depth from its nodes, plus one
/// hop and at least [`LEAST_COMPONENT_GAP`] hops. That puts them just beyond its edge.
const COMPONENT_GAP: f64 = 0.7;
const LEAST_COMPONENT_GAP: f64 = 2.0;

/// In the unit square: how far a node with no position is put from the centre of its neighbours, so
/// that two with the same neighbours do not coincide.
const UNPLACED_OFFSET: f64 = 0.02;

/// In the unit square: the ring, at the left edge, for nodes that no path joins to a given
/// position.
const UNREACHED_CENTRE: Point = [0.0, 0.5];
const UNREACHED_RADIUS: f64 = 0.06;

/// How much more one axis may be stretched than the other. A map is still recognisable at this.
const MOST_STRETCH: f64 = 1.3;

/// The share of their overlap by which each of two close nodes gives way. Under a half, they do not
/// overshoot.
const PUSH: f64 = 0.4;

/// The share of the gap by which a node first steps off another at the very same place.
const NUDGE: f64 = 0.1;

/// The nodes in each nearby cell that a node is parted from. The limit keeps a pass linear in time.
const RIVALS_IN_A_CELL: usize = 4;

/// The least distance and the least span. Both are divisors, so neither may be 0.
const LEAST_DISTANCE: f64 = 1e-9;
const LEAST_SPAN: f64 = 1e-30;

/// The turn that spreads any number of points evenly around a circle.
const GOLDEN_ANGLE: f64 = 2.399_963_229_728_653;

pub(super) fn distance(a: Point, b: Point) -> f64 {
    (a[0] - b[0]).hypot(a[1] - b[1])
}

/// A point at `radius` from `centre`, in a direction that is `node`'s own.
fn beside(centre: Point, radius: f64, node: NodeId) -> Point {
    let (sin, cos) = (GOLDEN_ANGLE * node.index() as f64).sin_cos();
    [centre[0] + radius * cos, centre[1] + radius * sin]
}

/// A place for each node within `size`, about `gap` apart or more, with y downwards. Uses the
/// `given` positions if at least half of the nodes have one.
pub(super) fn arrange(
    neighbours: &Neighbours,
    given: &IndexVec<NodeId, Option<Point>>,
    size: Point,
    gap: f64,
) -> Places {
    let mut places = if 2 * given.iter().flatten().count() >= given.len() {
        complete(neighbours, given)
    } else {
        turn_to_landscape(minimise_stress(neighbours))
    };
    fit(&mut places.raw, size);
    for _ in 0..PASSES {
        separate(&mut places, gap);
    }
    fit(&mut places.raw, size);
    places.into_iter().map(|[x, y]| [x, size[1] - y]).collect()
}

/// The nodes that can be reached from `starts`, the nearest first, each with its distance in hops.
fn breadth_first(
    neighbours: &Neighbours,
    starts: impl IntoIterator<Item = NodeId>,
) -> Vec<(NodeId, f64)> {
    let mut queue: VecDeque<(NodeId, f64)> = starts.into_iter().map(|node| (node, 0.0)).collect();
    let mut seen: IndexVec<NodeId, bool> = index_vec![false; neighbours.len()];
    let mut order = Vec::new();
    while let Some((node, hops)) = queue.pop_front() {
        if !seen[node] {
            seen[node] = true;
            order.push((node, hops));
            queue.extend(neighbours[node].iter().map(|&next| (next, hops + 1.0)));
        }
    }
    order
}

/// Scales the given positions to the unit square, and puts each other node among its neighbours.
fn complete(neighbours: &Neighbours, given: &IndexVec<NodeId, Option<Point>>) -> Places {
    let positioned = given
        .iter_enumerated()
        .filter_map(|(node, point)| Some((node, (*point)?)));
    let (nodes, mut points): (Vec<NodeId>, Vec<Point>) = positioned.unzip();
    fit(&mut points, [1.0, 1.0]);
    let mut places: IndexVec<NodeId, Option<Point>> = index_vec![None; given.len()];
    for (&node, point) in nodes.iter().zip(points) {
        places[node] = Some(point);
    }
    for (node, _) in breadth_first(neighbours, nodes) {
        if places[node].is_none() {
            let near: Vec<Point> = neighbours[node]
                .iter()
                .filter_map(|&next| places[next])
                .collect();
            places[node] = Some(beside(centre(&near), UNPLACED_OFFSET, node));
        }
    }
    let unreached = |node| beside(UNREACHED_CENTRE, UNREACHED_RADIUS, node);
    places
        .iter_enumerated()
        .map(|(node, place)| place.unwrap_or_else(|| unreached(node)))
        .collect()
}

/// One term of the stress. It moves `node` until that is `length` away from `anchor`.
struct Spring {
    node: NodeId,
    anchor: NodeId,
    length: f64,
    weight: f64,
}

/// Springs from every node to each pivot, as long as the hops between them.
fn springs_to_pivots(neighbours: &Neighbours, pivots: &[NodeId]) -> Vec<Spring> {
    // With fewer pivots, each spring stands for more pairs.
    let weight = (neighbours.len() as f64 / pivots.len() as f64).sqrt();
    let mut springs = Vec::new();
    for &anchor in pivots {
        let mut lengths: IndexVec<NodeId, Option<f64>> = index_vec![None; neighbours.len()];
        let mut component_gap = LEAST_COMPONENT_GAP;
        for (node, hops) in breadth_first(neighbours, [anchor]) {
            lengths[node] = Some(hops);
            component_gap = component_gap.max(COMPONENT_GAP * hops + 1.0);
        }
        for node in neighbours.indices().filter(|&node| node != anchor) {
            let length = lengths[node].unwrap_or(component_gap);
            springs.push(Spring {
                node,
                anchor,
                length,
                weight,
            });
        }
    }
    springs
}

/// Stress minimisation by stochastic gradient descent: the distance between two nodes on the page
/// should be their distance in hops.
fn minimise_stress(neighbours: &Neighbours) -> Places {
    let mut rng = keyed_rng(0, &["layout"]);
    let is_large = neighbours.len() > MOST_NODES_FOR_ALL_PAIRS;
    let mut pivots: Vec<NodeId> = neighbours.indices().collect();
    pivots.shuffle(&mut rng);
    if is_large {
        pivots.truncate(PIVOTS);
    }
    let mut springs = springs_to_pivots(neighbours, &pivots);
    if is_large {
        for (node, anchors) in neighbours.iter_enumerated() {
            springs.extend(anchors.iter().map(|&anchor| Spring {
                node,
                anchor,
                length: 1.0,
                weight: 1.0,
            }));
        }
    }
    springs.shuffle(&mut rng);

    let longest = springs
        .iter()
        .map(|spring| spring.length)
        .fold(1.0, f64::max);
    let first_step = longest.powi(2);
    let mut places: Places = neighbours
        .indices()
        .map(|_| [rng.random(), rng.random()])
        .collect();
    for pass in 0..PASSES {
        let progress = f64::from(pass) / f64::from(PASSES - 1);
        let step = first_step * (LAST_STEP / first_step).powf(progress);
        for &Spring {
            node,
            anchor,
            length,
            weight,
        } in &springs
        {
            let [from, to] = [places[anchor], places[node]];
            let apart = distance(from, to).max(LEAST_DISTANCE);
            let pull = (step * weight / (length * length)).min(1.0) * (length - apart) / apart;
            places[node] = [0, 1].map(|axis| to[axis] + pull * (to[axis] - from[axis]));
        }
    }
    places
}

fn centre(points: &[Point]) -> Point {
    [0, 1].map(|axis| {
        points.iter().map(|point| point[axis]).sum::<f64>() / points.len().max(1) as f64
    })
}

/// Rotates the points so that their principal axis is horizontal.
fn turn_to_landscape(places: Places) -> Places {
    let [cx, cy] = centre(&places.raw);
    let moment =
        |of: fn(f64, f64) -> f64| places.iter().map(|[x, y]| of(x - cx, y - cy)).sum::<f64>();
    let angle = 0.5 * moment(|x, y| 2.0 * x * y).atan2(moment(|x, y| x * x - y * y));
    let (sin, cos) = angle.sin_cos();
    places
        .iter()
        .map(|[x, y]| [x * cos + y * sin, y * cos - x * sin])
        .collect()
}

/// Centres the points in `size` and scales them to fill it. Unless `size` is a square, one axis may
/// be stretched.
fn fit(points: &mut [Point], size: Point) {
    // Halved first, so that the widest finite coordinates have a finite span.
    let halves = |axis: usize| points.iter().map(move |point| 0.5 * point[axis]);
    let low = [0, 1].map(|axis| halves(axis).fold(f64::MAX, f64::min));
    let span =
        [0, 1].map(|axis| (halves(axis).fold(f64::MIN, f64::max) - low[axis]).max(LEAST_SPAN));
    let room = [size[0] / span[0], size[1] / span[1]];
    let stretch = if size[0] == size[1] {
        1.0
    } else {
        MOST_STRETCH
    };
    let scale = [
        room[0].min(stretch * room[1]),
        room[1].min(stretch * room[0]),
    ];
    for point in points {
        *point = [0, 1].map(|axis| {
            0.5 * size[axis] + (0.5 * point[axis] - low[axis] - 0.5 * span[axis]) * scale[axis]
        });
    }
}

/// Pushes apart nodes that are closer than `gap`. It finds them in a grid of cells of that size.
fn separate(places: &mut Places, gap: f64) {
    let cell = |point: Point| point.map(|value| (value / gap).floor() as i64);
    let mut cells: HashMap<[i64; 2], Vec<NodeId>> = HashMap::new();
    for node in places.indices() {
        let [column, row] = cell(places[node]);
        let rivals = (column - 1..=column + 1)
            .flat_map(|column| (row - 1..=row + 1).map(move |row| [column, row]))
            .filter_map(|nearby| cells.get(&nearby))
            .flat_map(|members| members.iter().rev().take(RIVALS_IN_A_CELL));
        for &rival in rivals {
            if places[node] == places[rival] {
                places[node] = beside(places[node], NUDGE * gap, node);
            }
            let [a, b] = [places[node], places[rival]];
            let push = PUSH * (gap / distance(a, b).max(LEAST_DISTANCE) - 1.0).max(0.0);
            places[node] = [0, 1].map(|axis| a[axis] + push * (a[axis] - b[axis]));
            places[rival] = [0, 1].map(|axis| b[axis] - push * (a[axis] - b[axis]));
        }
        cells.entry(cell(places[node])).or_default().push(node);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SIZE: Point = [900.0, 560.0];

    fn graph(count: usize, links: impl Iterator<Item = (usize, usize)>) -> Neighbours {
        let mut neighbours: Neighbours = index_vec![Vec::new(); count];
        for (a, b) in links {
            neighbours[a].push(NodeId::new(b));
            neighbours[b].push(NodeId::new(a));
        }
        neighbours
    }

    fn closest(points: &Places) -> f64 {
        let pairs =
            (0..points.len()).flat_map(|a| (0..a).map(move |b| distance(points[a], points[b])));
        pairs.fold(f64::MAX, f64::min)
    }

    #[test]
    fn no_two_nodes_of_a_large_tree_overlap() {
        let tree = graph(341, (1..341).map(|node| (node, (node - 1) / 4)));
        assert!(closest(&arrange(&tree, &index_vec![None; 341], SIZE, 14.0)) > 9.0);
    }

    #[test]
    fn a_large_grid_unfolds() {
        let (side, count) = (40, 1600);
        let across = (0..count)
            .filter(|node| node % side > 0)
            .map(|node| (node, node - 1));
        let links: Vec<_> = across
            .chain((side..count).map(|node| (node, node - side)))
            .collect();
        let points = arrange(
            &graph(count, links.iter().copied()),
            &index_vec![None; count],
            SIZE,
            5.0,
        );
        let longest = links
            .iter()
            .map(|&(a, b)| distance(points[a], points[b]))
            .fold(0.0, f64::max);
        assert!(longest < 45.0, "a link is {longest} long");
    }

    #[test]
    fn positions_keep_north_up_and_the_rest_find_room() {
        let given = index_vec![
            Some([0.0, 0.0]),
            Some([10.0, 10.0]),
            Some([10.0, 10.0]),
            None,
            None,
        ];
        let points = arrange(
            &graph(5, [(0, 3), (3, 1), (1, 2)].into_iter()),
            &given,
            SIZE,
            14.0,
        );
        assert!(points[0][0] < points[3][0] && points[3][0] < points[1][0]);
        assert!(points[0][1] > points[3][1] && points[3][1] > points[1][1]);
        assert!(closest(&points) > 9.0);
    }
}
