//! A chart's axes, which all its panels share.

use smrbench_runtime::result::chart::Axis;

use super::recipe::Recipe;
use super::series::{Datum, Sorted};
use super::terms::{Across, Dimension, Measure};
use crate::captions::axis;
use crate::draw::Scale;
use crate::results::distinct;

/// `values` as numbers if all are that, or all are times, which are then in ms.
pub fn amounts(values: &[String]) -> Option<(Vec<f64>, bool)> {
    const UNITS_MS: [(&str, f64); 5] =
        [("us", 1e-3), ("µs", 1e-3), ("ms", 1.0), ("s", 1e3), ("m", 6e4)];
    let number = |text: &str| text.trim().parse().ok().filter(|number: &f64| number.is_finite());
    let time = |text: &String| match &**text {
        "0" => Some(0.0),
        _ => UNITS_MS.iter().find_map(|(unit, ms)| Some(number(text.strip_suffix(unit)?)? * ms)),
    };
    let numbers: Option<Vec<f64>> = values.iter().map(|text| number(text)).collect();
    let times = || Some((values.iter().map(time).collect::<Option<_>>()?, true));
    numbers.map(|numbers| (numbers, false)).or_else(times)
}

/// Spreads the tail out, so that each further nine takes the same room.
pub fn nines(percent: f64) -> f64 {
    -(1.0 - percent / 100.0).log10()
}

fn chosen(choice: Axis, label: &str, or_else: impl FnOnce() -> Scale) -> Scale {
    let between = |(low, high)| Scale::between(label, low, high, choice.logarithmic == Some(true));
    choice.range.map_or_else(or_else, between)
}

fn of_measure(measure: Measure, label: &str, choice: Axis, values: Vec<f64>) -> Scale {
    let scale = chosen(choice, label, || match choice.logarithmic {
        None | Some(false) if measure == Measure::Share => Scale::up_to(label, 102.0),
        None if !measure.is_latency() => Scale::linear(label, values),
        logarithmic => Scale::covering(label, values, logarithmic),
    });
    if measure.is_latency() { scale.of_latency() } else { scale }
}

pub struct Scales<'s, 'p, 'a> {
    pub recipe: &'s Recipe,
    pub sorted: &'s Sorted<'p, 'a>,
    pub is_modelled: bool,
}

impl<'p, 'a> Scales<'_, 'p, 'a> {
    fn data(&self) -> impl Iterator<Item = &Datum<'p, 'a>> {
        self.sorted.panels.iter().flat_map(|panel| &panel.points)
    }

    pub fn x(&self) -> Scale {
        let choice = self.recipe.x_axis;
        let values = || self.data().filter(|datum| datum.y.is_some()).map(|datum| datum.x.value);
        match &self.recipe.across {
            Across::Dimension(dimension) => self.along(dimension),
            &Across::Measure(measure) => {
                of_measure(measure, &measure.label(self.is_modelled), choice, values().collect())
            }
            Across::Percentile => {
                let ticks = [95.0, 99.0, 99.9, 99.99].map(|it| (nines(it), it.to_string()));
                Scale::with_ticks("percentile", nines(95.0) - 0.1, nines(99.99) + 0.1, ticks.into())
            }
            Across::Latency => {
                // Only a long tail is worth a log scale, and the quickest need not set its start.
                let most = values().fold(0.0, f64::max);
                let lower_half = self.data().filter(|it| it.y.is_some_and(|y| y.value <= 50.0));
                let median = lower_half.map(|datum| datum.x.value).fold(0.0, f64::max);
                let logarithmic = choice
                    .logarithmic
                    .or((choice.range.is_none()).then_some(median > 0.0 && most > 6.0 * median));
                let values = values().filter(|&ms| ms > 0.0).map(|ms| ms.max(most / 1e4)).collect();
                let scale =
                    of_measure(Measure::Latency, "latency", Axis { logarithmic, ..choice }, values);
                if choice.range.is_some() { scale } else { scale.pinning() }
            }
        }
    }

    fn along(&self, dimension: &Dimension) -> Scale {
        let label = match (dimension, self.data().next()) {
            (Dimension::Load | Dimension::Setting(_), Some(any)) => {
                axis(dimension.column(&any.point.first().spec))
            }
            _ => String::new(),
        };
        if let Some(names) = &self.sorted.categories {
            return Scale::categories(&label, names.iter().cloned());
        }
        let choice = self.recipe.x_axis;
        let mut values = distinct(self.data().map(|datum| datum.x.value));
        values.sort_by(f64::total_cmp);
        let scale =
            chosen(choice, &label, || Scale::at_values(&label, &values, choice.logarithmic));
        if self.sorted.has_times { scale.of_latency() } else { scale }
    }

    /// The highest value reaches `filled` of the axis at most, which leaves room for a bar's figure.
    pub fn y(&self, measure: Measure, filled: f64) -> Scale {
        let mut heights = Vec::new();
        for datum in self.data().filter(|datum| datum.measure == measure) {
            let has_whisker = self.sorted.has_bars || !datum.point.is_unsteady();
            let Some(y) = datum.y else { continue };
            heights.extend([y.value, if has_whisker { y.high() } else { y.value } / filled]);
        }
        let mut choice = self.recipe.y_axis;
        if self.sorted.has_bars {
            choice.logarithmic.get_or_insert(false);
        }
        of_measure(measure, &measure.label(self.is_modelled), choice, heights)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_are_amounts_whatever_their_units() {
        let amounts =
            |texts: &[&str]| amounts(&texts.iter().map(|&it| it.into()).collect::<Vec<_>>());
        assert_eq!(amounts(&["0", "500us", "2ms", "1s"]), Some((vec![0.0, 0.5, 2.0, 1e3], true)));
        assert_eq!(amounts(&["0", "0.5"]), Some((vec![0.0, 0.5], false)));
        assert_eq!(amounts(&["off", "2ms"]), None);
    }
}
