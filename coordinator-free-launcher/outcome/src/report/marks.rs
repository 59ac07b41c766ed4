//! How the series of a chart are told apart: by their colour and, in print, by their dashes and their marks.

use plotters::element::DashedPathElement;
use plotters::prelude::*;

pub(super) type Area<'a> = DrawingArea<SVGBackend<'a>, plotters::coord::Shift>;
pub(super) type DrawResult<T> = Result<T, DrawingAreaErrorKind<std::io::Error>>;

/// Near-black, four hues, a fifth, and then lighter shades of the four. Taken in order, they give the
/// default algorithm black, and each centralised algorithm the hue of its distributed twin.
const PALETTE: [u32; 10] = [
    0x111827, 0x1d63d8, 0xd9480f, 0x1a8a4a, 0x8b3fc9, 0x0e9aa7, 0x8fb8f5, 0xf7b183, 0x8fd4a8,
    0xcfa9ee,
];

/// The corners of an octagon, a square, a triangle, a diamond, a triangle on its tip and a bow tie. The first six series
/// have them filled, and the next six hollow.
const SHAPES: [&[(i32, i32)]; 6] = [
    &[
        (-2, -4),
        (2, -4),
        (4, -2),
        (4, 2),
        (2, 4),
        (-2, 4),
        (-4, 2),
        (-4, -2),
    ],
    &[(-4, -4), (4, -4), (4, 4), (-4, 4)],
    &[(0, -5), (5, 4), (-5, 4)],
    &[(0, -5), (5, 0), (0, 5), (-5, 0)],
    &[(-5, -4), (5, -4), (0, 5)],
    &[(-5, -4), (5, 4), (5, -4), (-5, 4)],
];

/// The lengths of a dash and of a gap, or none for a solid line.
const DASHES: [Option<(u32, u32)>; 4] = [None, None, Some((7, 3)), Some((2, 3))];

/// One of the report's colours, with the dashes and the mark that go with it.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Colour(usize);

impl Colour {
    pub(super) const BLUE: Self = Self::nth(1);
    pub(super) const LIGHT_ORANGE: Self = Self::nth(7);

    /// The colour at this place in the palette, which repeats after ten.
    pub const fn nth(place: usize) -> Self {
        Self(place)
    }

    pub(super) fn rgb(self) -> RGBColor {
        let [_, red, green, blue] = PALETTE[self.0 % PALETTE.len()].to_be_bytes();
        RGBColor(red, green, blue)
    }

    pub(super) fn draw_line(self, area: &Area, points: &[(i32, i32)]) -> DrawResult<()> {
        let style = self.rgb().stroke_width(2);
        match DASHES[self.0 % DASHES.len()] {
            Some((dash, gap)) => area.draw(&DashedPathElement::new(
                points.iter().copied(),
                dash,
                gap,
                style,
            )),
            None => area.draw(&PathElement::new(points, style)),
        }
    }

    pub(super) fn draw_mark(self, area: &Area, (x, y): (i32, i32)) -> DrawResult<()> {
        let shape = SHAPES[self.0 % SHAPES.len()];
        let outline = Vec::from_iter(
            shape
                .iter()
                .chain(&shape[..1])
                .map(|(right, down)| (x + right, y + down)),
        );
        let is_hollow = self.0 / SHAPES.len() % 2 == 1;
        area.draw(&Polygon::new(
            outline.clone(),
            if is_hollow { WHITE } else { self.rgb() },
        ))?;
        area.draw(&PathElement::new(outline, BLACK))
    }
}
