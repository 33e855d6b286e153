//! Short labels beside markers, kept clear of the markers and of all other text.

use super::font::{Font, text_width};
use super::geometry::{Area, Spot};

const MARKER_RADIUS: f64 = 4.5;
const MOST_RINGS: u8 = 24;
/// Sides, in order of preference.
const SIDES: [Spot; 8] = [
    (0.0, -1.0),
    (1.0, -1.0),
    (-1.0, -1.0),
    (1.0, 0.0),
    (-1.0, 0.0),
    (1.0, 1.0),
    (-1.0, 1.0),
    (0.0, 1.0),
];

pub struct Label {
    pub marker: Spot,
    pub text: String,
    pub font: Font,
    /// Whether it may stand only straight above, where beside it would be another's.
    pub stays_above: bool,
}

fn around((x, y): Spot, half_width: f64, half_height: f64) -> Area {
    Area {
        left: x - half_width,
        top: y - half_height,
        right: x + half_width,
        bottom: y + half_height,
    }
}

fn overlap(a: &Area, b: &Area) -> f64 {
    let width = a.right.min(b.right) - a.left.max(b.left);
    let height = a.bottom.min(b.bottom) - a.top.max(b.top);
    width.max(0.0) * height.max(0.0)
}

/// The middle of each label that has a text: as near its marker as it covers no other text, and
/// there on the side where it covers least of the markers.
pub fn place(labels: &[Label], mut lettered: Vec<Area>, page: Area) -> Vec<(Spot, &Label)> {
    let markers: Vec<Area> =
        labels.iter().map(|label| around(label.marker, MARKER_RADIUS, MARKER_RADIUS)).collect();
    let covered = |area: &Area, others: &[Area]| -> f64 {
        others.iter().map(|other| overlap(area, other)).sum()
    };
    let mut placed = Vec::new();
    for label in labels.iter().filter(|label| !label.text.is_empty()) {
        let (half_width, half_height) =
            (text_width(&label.text, label.font) / 2.0, label.font.leading() / 2.0);
        let ring = |nth: u8| {
            let gap = MARKER_RADIUS + f64::from(nth) * half_height;
            let sides = SIDES
                .into_iter()
                .take(if label.stays_above { 1 } else { SIDES.len() })
                .map(|(across, down)| {
                    let x = label.marker.0 + across * (gap + half_width);
                    around(
                        (x, label.marker.1 + down * (gap + half_height)),
                        half_width,
                        half_height,
                    )
                });
            let is_on_page = |area: &Area| overlap(area, &page) > 3.999 * half_width * half_height;
            let free = sides.filter(|area| is_on_page(area) && covered(area, &lettered) < 1e-6);
            free.min_by(|a, b| covered(a, &markers).total_cmp(&covered(b, &markers)))
        };
        let area = (0..MOST_RINGS).find_map(ring);
        let area = area.unwrap_or(around(label.marker, half_width, half_height));
        lettered.push(area);
        placed.push((area.middle(), label));
    }
    placed
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn labels_of_markers_in_one_place_stand_apart() {
        let label = |_| Label {
            marker: (50.0, 50.0),
            text: "‡?".into(),
            font: Font::PLAIN,
            stays_above: false,
        };
        let labels = [(); 4].map(label);
        let half_width = text_width("‡?", Font::PLAIN) / 2.0;
        let areas: Vec<Area> = place(&labels, Vec::new(), around((50.0, 50.0), 50.0, 50.0))
            .iter()
            .map(|(spot, _)| around(*spot, half_width, 6.0))
            .collect();
        assert_eq!(areas.len(), 4);
        for (nth, area) in areas.iter().enumerate() {
            assert!(areas[..nth].iter().all(|other| overlap(area, other) < 1e-9));
        }
    }
}
