//! Places on a page, in points from its top left corner.

pub type Spot = (f64, f64);

#[derive(Clone, Copy, Debug)]
pub struct Area {
    pub left: f64,
    pub top: f64,
    pub right: f64,
    pub bottom: f64,
}

impl Area {
    pub fn width(&self) -> f64 {
        self.right - self.left
    }

    pub fn height(&self) -> f64 {
        self.bottom - self.top
    }

    pub fn middle(&self) -> Spot {
        ((self.left + self.right) / 2.0, (self.top + self.bottom) / 2.0)
    }

    /// Of `count` equal parts side by side.
    pub fn column(&self, nth: usize, count: usize) -> Self {
        let left = self.left + self.width() / count as f64 * nth as f64;
        Self { left, right: left + self.width() / count as f64, ..*self }
    }

    /// The part of a straight line that lies within.
    pub fn clip(&self, from: Spot, to: Spot) -> Option<[Spot; 2]> {
        const SLACK: f64 = 0.01;
        let (mut enters, mut leaves) = (0.0_f64, 1.0_f64);
        for (start, end, low, high) in
            [(from.0, to.0, self.left, self.right), (from.1, to.1, self.top, self.bottom)]
        {
            // Infinite for a line that runs along this side.
            let [a, b] = [low - SLACK, high + SLACK].map(|side| (side - start) / (end - start));
            (enters, leaves) = (enters.max(a.min(b)), leaves.min(a.max(b)));
        }
        let at = |share: f64| (from.0 + (to.0 - from.0) * share, from.1 + (to.1 - from.1) * share);
        (enters <= leaves).then(|| [at(enters), if leaves == 1.0 { to } else { at(leaves) }])
    }

    pub fn corners(&self) -> [Spot; 4] {
        [
            (self.left, self.top),
            (self.right, self.top),
            (self.right, self.bottom),
            (self.left, self.bottom),
        ]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_is_clipped_at_the_frame() {
        let frame = Area { left: 0.0, top: 0.0, right: 10.0, bottom: 10.0 };
        let clip = |from, to| Some(frame.clip(from, to)?.map(|(x, y)| (x.round(), y.round())));
        assert_eq!(clip((5.0, 5.0), (15.0, 9.0)), Some([(5.0, 5.0), (10.0, 7.0)]));
        assert_eq!(clip((0.0, -5.0), (0.0, 20.0)), Some([(0.0, 0.0), (0.0, 10.0)]));
        assert_eq!(clip((11.0, 0.0), (11.0, 10.0)), None);
        assert_eq!(clip((8.0, -5.0), (15.0, 2.0)), None);
    }
}
