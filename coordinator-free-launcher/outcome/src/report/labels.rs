//! Where on the map each node's name goes.

use super::layout::{Point, distance};

/// About half the width of a character, and half the height of a line, in the map's font.
const HALF_CHARACTER: Point = [3.6, 7.0];

/// The space between a marker and a label beside it, and a label above or below it.
const PADDING: Point = [4.0, 3.0];

/// How far a label may reach past the leftmost or rightmost node. The view box in `map.html` gives
/// 60.
const MARGIN: f64 = 58.0;

/// A link at a smaller cosine than this from a label's direction is well clear of the label.
const CLEAR_COSINE: f64 = 0.3;

#[derive(Clone, Copy)]
struct Rectangle {
    centre: Point,
    half_size: Point,
}

impl Rectangle {
    fn is_clear_of(&self, other: &Self) -> bool {
        (0..2).any(|axis| {
            (self.centre[axis] - other.centre[axis]).abs()
                > self.half_size[axis] + other.half_size[axis]
        })
    }
}

/// Places labels one at a time, each clear of the markers and of the labels before it.
pub(super) struct Labeller {
    taken: Vec<Rectangle>,
    marker_radius: f64,
    map_width: f64,
}

impl Labeller {
    pub fn new(markers: impl Iterator<Item = Point>, marker_radius: f64, map_width: f64) -> Self {
        let half_size = [marker_radius; 2];
        Self {
            taken: markers
                .map(|centre| Rectangle { centre, half_size })
                .collect(),
            marker_radius,
            map_width,
        }
    }

    /// The centre for a node's label, if one of the node's four sides is free. Of the free sides it
    /// takes the one that points least along a link to any of the `neighbours`.
    pub fn place(&mut self, text: &str, node: Point, neighbours: &[Point]) -> Option<Point> {
        let half_size = [
            HALF_CHARACTER[0] * text.chars().count() as f64,
            HALF_CHARACTER[1],
        ];
        let [across, down] =
            [0, 1].map(|axis| half_size[axis] + self.marker_radius + PADDING[axis]);
        let [x, y] = node;
        let crowding = |label: &Rectangle| {
            let cosines = neighbours
                .iter()
                .map(|&neighbour| cosine(node, label.centre, neighbour));
            cosines.fold(CLEAR_COSINE, f64::max)
        };
        let label = [
            [x, y - down],
            [x, y + down],
            [x + across, y],
            [x - across, y],
        ]
        .into_iter()
        .map(|centre| Rectangle { centre, half_size })
        .filter(|label| self.is_free(label))
        .min_by(|a, b| crowding(a).total_cmp(&crowding(b)))?;
        self.taken.push(label);
        Some(label.centre)
    }

    fn is_free(&self, label: &Rectangle) -> bool {
        let left = label.centre[0] - label.half_size[0];
        let right = label.centre[0] + label.half_size[0];
        left > -MARGIN
            && right < self.map_width + MARGIN
            && self.taken.iter().all(|other| label.is_clear_of(other))
    }
}

/// The cosine of the angle at `corner` between the directions to `a` and to `b`.
fn cosine(corner: Point, a: Point, b: Point) -> f64 {
    let [x, y] = corner;
    let dot = (a[0] - x) * (b[0] - x) + (a[1] - y) * (b[1] - y);
    dot / distance(a, corner) / distance(b, corner)
}
