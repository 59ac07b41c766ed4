//! Where to draw each node, in time that grows no faster than the graph.

use std::collections::{HashMap, VecDeque};

use dedn_model::keyed_rng;
use rand::{RngExt, seq::SliceRandom};

pub(super) type Point = [f64; 2];

/// Up to this many nodes, every pair keeps its distance. Beyond, nodes keep it to some pivots only.
const ALL_PAIRS: usize = 800;
const PIVOTS: usize = 40;
const PASSES: i32 = 30;

/// The turn that spreads any number of points evenly around a circle.
const GOLDEN_ANGLE: f64 = 2.399_963_229_728_653;

pub(super) fn distance(a: Point, b: Point) -> f64 {
    (a[0] - b[0]).hypot(a[1] - b[1])
}

fn beside(centre: Point, radius: f64, turn: usize) -> Point {
    let (sin, cos) = (GOLDEN_ANGLE * turn as f64).sin_cos();
    [centre[0] + radius * cos, centre[1] + radius * sin]
}

/// A place for each node within `size`, about `gap` apart or more, with y downwards. Uses the `given`
/// positions if at least half of the nodes have one.
pub(super) fn arrange(
    neighbours: &[Vec<usize>],
    given: &[Option<Point>],
    size: Point,
    gap: f64,
) -> Vec<Point> {
    let mut points = match 2 * given.iter().flatten().count() >= given.len() {
        true => complete(neighbours, given),
        false => lying(relax(neighbours)),
    };
    fit(&mut points, size);
    for _ in 0..PASSES {
        separate(&mut points, gap);
    }
    fit(&mut points, size);
    points.into_iter().map(|[x, y]| [x, size[1] - y]).collect()
}

/// Hops from the nearest of `starts`, for the nodes that can be reached, the nearest first.
fn search(neighbours: &[Vec<usize>], starts: impl Iterator<Item = usize>) -> Vec<(usize, f64)> {
    let mut queue: VecDeque<(usize, f64)> = starts.map(|node| (node, 0.0)).collect();
    let (mut seen, mut order) = (vec![false; neighbours.len()], Vec::new());
    while let Some((node, hops)) = queue.pop_front() {
        if !std::mem::replace(&mut seen[node], true) {
            order.push((node, hops));
            queue.extend(neighbours[node].iter().map(|&next| (next, hops + 1.0)));
        }
    }
    order
}

/// Puts each node that has no position among its neighbours that have one.
fn complete(neighbours: &[Vec<usize>], given: &[Option<Point>]) -> Vec<Point> {
    let mut known: Vec<Point> = given.iter().flatten().copied().collect();
    fit(&mut known, [1.0, 1.0]);
    let mut known = known.into_iter();
    let mut points: Vec<Option<Point>> = given
        .iter()
        .map(|point| point.and_then(|_| known.next()))
        .collect();
    for (node, _) in search(
        neighbours,
        (0..given.len()).filter(|&node| given[node].is_some()),
    ) {
        let near: Vec<Point> = neighbours[node]
            .iter()
            .filter_map(|&next| points[next])
            .collect();
        points[node].get_or_insert_with(|| beside(centre(&near), 0.02, node));
    }
    points
        .iter()
        .enumerate()
        .map(|(node, point)| point.unwrap_or_else(|| beside([0.0, 0.5], 0.06, node)))
        .collect()
}

/// Stress minimisation by stochastic gradient descent: the distance between two nodes on the page
/// should be their distance in hops.
fn relax(neighbours: &[Vec<usize>]) -> Vec<Point> {
    let count = neighbours.len();
    let mut rng = keyed_rng(0, &["layout"]);
    let mut pivots: Vec<usize> = (0..count).collect();
    pivots.shuffle(&mut rng);
    pivots.truncate(if count <= ALL_PAIRS { count } else { PIVOTS });
    // Each term pulls `node` to `length` from `anchor`, with the weight of `stands_for` pairs.
    let mut terms: Vec<(usize, usize, f64, f64)> = Vec::new();
    let stands_for = (count as f64 / pivots.len() as f64).sqrt();
    for &pivot in &pivots {
        let mut hops = vec![None; count];
        search(neighbours, [pivot].into_iter())
            .into_iter()
            .for_each(|(node, length)| hops[node] = Some(length));
        // Other components keep just beyond the edge of this one.
        let beyond = hops
            .iter()
            .flatten()
            .fold(2.0, |most: f64, &length| most.max(0.7 * length + 1.0));
        let others = (0..count).filter(|&node| node != pivot);
        terms.extend(others.map(|node| (node, pivot, hops[node].unwrap_or(beyond), stands_for)));
    }
    if count > ALL_PAIRS {
        terms.extend((0..count).flat_map(|node| {
            neighbours[node]
                .iter()
                .map(move |&next| (node, next, 1.0, 1.0))
        }));
    }
    terms.shuffle(&mut rng);
    let longest = terms.iter().map(|term| term.2).fold(1.0, f64::max);
    let mut points: Vec<Point> = (0..count).map(|_| [rng.random(), rng.random()]).collect();
    for pass in 0..PASSES {
        // From a step that satisfies each term outright down to one that barely moves a neighbour.
        let step = longest.powi(2)
            * (0.02 / longest.powi(2)).powf(f64::from(pass) / f64::from(PASSES - 1));
        for &(node, anchor, length, weight) in &terms {
            let (from, to) = (points[anchor], points[node]);
            let apart = distance(from, to).max(1e-9);
            let pull = (step * weight / (length * length)).min(1.0) * (length - apart) / apart;
            points[node] = [0, 1].map(|axis| to[axis] + pull * (to[axis] - from[axis]));
        }
    }
    points
}

fn centre(points: &[Point]) -> Point {
    [0, 1].map(|axis| {
        points.iter().map(|point| point[axis]).sum::<f64>() / points.len().max(1) as f64
    })
}

/// Turned so that the longer extent is horizontal.
fn lying(points: Vec<Point>) -> Vec<Point> {
    let [cx, cy] = centre(&points);
    let moment =
        |of: fn(f64, f64) -> f64| points.iter().map(|[x, y]| of(x - cx, y - cy)).sum::<f64>();
    let (sin, cos) =
        (0.5 * moment(|x, y| 2.0 * x * y).atan2(moment(|x, y| x * x - y * y))).sin_cos();
    points
        .iter()
        .map(|[x, y]| [x * cos + y * sin, y * cos - x * sin])
        .collect()
}

/// Centres the points in `size` and scales them to fill it, stretching one axis by up to 30%.
fn fit(points: &mut [Point], size: Point) {
    // Halved first, so that the widest finite coordinates have a finite span.
    let halves = |axis: usize| points.iter().map(move |point| 0.5 * point[axis]);
    let low = [0, 1].map(|axis| halves(axis).fold(f64::MAX, f64::min));
    let span = [0, 1].map(|axis| (halves(axis).fold(f64::MIN, f64::max) - low[axis]).max(1e-30));
    let room = [size[0] / span[0], size[1] / span[1]];
    let stretch = if size[0] == size[1] { 1.0 } else { 1.3 };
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

/// Pushes apart points that are closer than `gap`. Each looks at a bounded number of others.
fn separate(points: &mut [Point], gap: f64) {
    let cell = |point: Point| point.map(|value| (value / gap).floor() as i64);
    let mut cells: HashMap<[i64; 2], Vec<usize>> = HashMap::new();
    for node in 0..points.len() {
        let [column, row] = cell(points[node]);
        let around = (column - 1..=column + 1)
            .flat_map(|column| (row - 1..=row + 1).map(move |row| [column, row]));
        for &other in around
            .filter_map(|key| cells.get(&key))
            .flat_map(|members| members.iter().rev().take(4))
        {
            if points[node] == points[other] {
                points[node] = beside(points[node], 0.1 * gap, node);
            }
            let (a, b) = (points[node], points[other]);
            let push = 0.4 * (gap / distance(a, b).max(1e-9) - 1.0).max(0.0);
            points[node] = [0, 1].map(|axis| a[axis] + push * (a[axis] - b[axis]));
            points[other] = [0, 1].map(|axis| b[axis] - push * (a[axis] - b[axis]));
        }
        cells.entry(cell(points[node])).or_default().push(node);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SIZE: Point = [900.0, 560.0];

    fn graph(count: usize, links: impl Iterator<Item = (usize, usize)>) -> Vec<Vec<usize>> {
        let mut neighbours = vec![Vec::new(); count];
        for (a, b) in links {
            neighbours[a].push(b);
            neighbours[b].push(a);
        }
        neighbours
    }

    fn closest(points: &[Point]) -> f64 {
        let pairs =
            (0..points.len()).flat_map(|a| (0..a).map(move |b| distance(points[a], points[b])));
        pairs.fold(f64::MAX, f64::min)
    }

    #[test]
    fn no_two_nodes_of_a_large_tree_overlap() {
        let tree = graph(341, (1..341).map(|node| (node, (node - 1) / 4)));
        assert!(closest(&arrange(&tree, &[None; 341], SIZE, 14.0)) > 9.0);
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
            &vec![None; count],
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
        let given = [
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
