//! One colour and one marker for each protocol. Its series differ in fill and dashes, so that
//! figures also read in black and white.

use std::f64::consts::TAU;

use plotters::style::RGBColor;

use super::canvas::Canvas;
use super::color::{WHITE, mix};
use super::geometry::{Area, Spot};

/// Okabe and Ito's palette for colour-blind readers, without its yellow, which is faint on white.
/// A brown and a purple come before its second blue, and a grey and a red after.
const PROTOCOL_COLORS: [u32; 11] = [
    0x0072b2, 0xd55e00, 0x009e73, 0xe69f00, 0xcc79a7, 0x000000, 0x8c510a, 0x6a3d9a, 0x56b4e9,
    0x777777, 0xb2182b,
];
/// Paul Tol's muted palette, so that a site is not taken for a protocol.
const SITE_COLORS: [u32; 9] =
    [0x332288, 0xcc6677, 0x117733, 0xddcc77, 0x88ccee, 0x882255, 0x44aa99, 0x999933, 0xaa4499];
/// Regular polygons: their corners, and how far they are turned.
const MARKERS: [(u32, f64); 8] =
    [(20, 0.0), (4, 0.125), (3, 0.0), (4, 0.0), (3, 0.5), (5, 0.0), (3, 0.25), (3, 0.75)];
const DASHES: [&[f64]; 4] = [&[], &[6.0, 3.0], &[1.8, 2.4], &[8.0, 3.0, 1.8, 3.0]];

#[derive(Clone, Copy)]
pub struct Look {
    pub color: RGBColor,
    marker: usize,
    shade: usize,
}

fn rgb(hex: u32) -> RGBColor {
    let [_, red, green, blue] = hex.to_be_bytes();
    RGBColor(red, green, blue)
}

impl Look {
    pub fn protocol(style: usize, shade: usize) -> Self {
        Self {
            color: rgb(PROTOCOL_COLORS[style % PROTOCOL_COLORS.len()]),
            marker: style % MARKERS.len(),
            shade,
        }
    }

    pub fn site(index: usize) -> Self {
        Self {
            color: rgb(SITE_COLORS[index % SITE_COLORS.len()]),
            marker: 0,
            shade: index / SITE_COLORS.len(),
        }
    }

    /// For a series that is no protocol.
    pub fn other(index: usize) -> Self {
        Self { marker: index % MARKERS.len(), ..Self::site(index) }
    }

    pub fn faded(self) -> Self {
        Self { color: mix(self.color, WHITE, 0.6), ..self }
    }

    pub fn line(self, canvas: &mut Canvas, spots: &[Spot]) {
        canvas.dashed(spots, self.color, 1.7, DASHES[self.shade % DASHES.len()]);
    }

    pub fn marker(self, canvas: &mut Canvas, (x, y): Spot) {
        let (corners, turn) = MARKERS[self.marker];
        // Few corners cover little of their circle.
        let radius = 3.0 + 5.0 / f64::from(corners);
        let corner = |index| {
            let angle = TAU * (f64::from(index) / f64::from(corners) + turn);
            (x + radius * angle.sin(), y - radius * angle.cos())
        };
        let spots: Vec<Spot> = (0..corners).map(corner).collect();
        canvas.polygon(&spots, mix(self.color, WHITE, [0.0, 1.0, 0.55][self.shade % 3]));
        canvas.outline(&spots, self.color, 1.2);
    }

    pub fn bar(self, canvas: &mut Canvas, area: Area) {
        let (rising, falling) =
            [(false, false), (true, false), (true, true), (false, true)][self.shade % 4];
        let paleness = if self.shade == 0 { 0.0 } else { [0.8, 0.45][self.shade / 4 % 2] };
        canvas.polygon(&area.corners(), mix(self.color, WHITE, paleness));
        const SPACING: f64 = 5.5;
        let (width, height) = (area.width(), area.height());
        for step in 1..((width + height) / SPACING).ceil() as usize {
            // The part within the bar of the line x + y = reach, from its top left corner.
            let reach = step as f64 * SPACING;
            let ends =
                [(reach - height).max(0.0), reach.min(width)].map(|x| (x, area.top + reach - x));
            if rising {
                canvas.line(&ends.map(|(x, y)| (area.left + x, y)), self.color, 1.0);
            }
            if falling {
                canvas.line(&ends.map(|(x, y)| (area.right - x, y)), self.color, 1.0);
            }
        }
        canvas.outline(&area.corners(), self.color, 0.8);
    }
}
