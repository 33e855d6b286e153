//! How far a number can be trusted.

/// A percentile is marked when fewer commands than this lie beyond it.
pub const TAIL_SAMPLES: f64 = 10.0;

/// A value over all repeats.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Estimate {
    pub value: f64,
    /// Half the width of its 95% confidence interval, given two repeats or more.
    pub margin: Option<f64>,
}

impl Estimate {
    /// `value` comes from the pooled data. The margin is Student's, from each repeat's own value.
    pub fn new(value: f64, repeats: &[f64]) -> Self {
        let count = repeats.len() as f64;
        let margin = (repeats.len() > 1).then(|| {
            let mean = repeats.iter().sum::<f64>() / count;
            let variance = repeats.iter().map(|x| (x - mean).powi(2)).sum::<f64>() / (count - 1.0);
            student_975(repeats.len() - 1) * (variance / count).sqrt()
        });
        Self { value, margin }
    }

    pub fn exact(value: f64) -> Self {
        Self { value, margin: None }
    }

    pub fn low(self) -> f64 {
        (self.value - self.margin.unwrap_or(0.0)).max(0.0)
    }

    pub fn high(self) -> f64 {
        self.value + self.margin.unwrap_or(0.0)
    }
}

impl std::fmt::Display for Estimate {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&crate::format::number(self.value))?;
        self.margin.map_or(Ok(()), |margin| write!(f, " ±{}", crate::format::compact(margin)))
    }
}

/// The 97.5th percentile of Student's t: a table, then Fisher's series, which is within 0.1%.
fn student_975(degrees: usize) -> f64 {
    const FIRST: [f64; 9] = [12.706, 4.303, 3.182, 2.776, 2.571, 2.447, 2.365, 2.306, 2.262];
    let n = degrees as f64;
    FIRST.get(degrees - 1).copied().unwrap_or(1.96 + 2.372 / n + 2.823 / (n * n))
}

pub fn too_few_samples(commands: u64, percent: f64) -> bool {
    // The slack absorbs the rounding in, say, 100 - 99.9.
    commands as f64 * (100.0 - percent) / 100.0 < TAIL_SAMPLES - 1e-6
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_margin_is_students() {
        // A standard deviation of 2 over three repeats: 4.303 * 2 / sqrt(3).
        let margin = Estimate::new(12.0, &[10.0, 12.0, 14.0]).margin.unwrap();
        assert!((margin - 4.969).abs() < 0.001, "{margin}");
        assert_eq!(Estimate::new(1.0, &[1.0]).margin, None);
        assert!((student_975(10) - 2.228).abs() < 0.003);
        assert!((student_975(30) - 2.042).abs() < 0.001);
    }

    #[test]
    fn a_percentile_needs_ten_commands_beyond_it() {
        assert!(too_few_samples(9_999, 99.9));
        assert!(!too_few_samples(10_000, 99.9));
    }
}
