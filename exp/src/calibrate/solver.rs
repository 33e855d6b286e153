//! Finds the costs that best explain measured times.
//!
//! It works on their logarithms, so none can be zero, and a time that is twice too high is as wrong
//! as one that is half.

/// How strongly a cost is drawn to those of its family, against the pull of one measurement.
const FAMILY_PULL: f64 = 0.2;
/// And to an even share of the time, which decides only between costs that no load tells apart.
const EVEN_PULL: f64 = 0.02;
/// A measurement that is further off pulls no harder. Some runs meet a convoy, or a slow second.
const OUTLIER: f64 = 0.25;
const SWEEPS: usize = 1_500;

/// One measurement: for each of some costs, its number and how often it was paid a unit of time.
pub type Row = Vec<(usize, f64)>;

/// `families` has, for each cost, a number that it shares with the same cost of other protocols.
/// A family that is never paid gets 0.
pub fn solve(rows: &[Row], families: &[usize]) -> Vec<f64> {
    let mut columns = vec![Vec::new(); families.len()];
    for (nth, row) in rows.iter().enumerate() {
        row.iter()
            .filter(|it| it.1 > 0.0)
            .for_each(|&(cost, paid)| columns[cost].push((nth, paid)));
    }
    let kin = |cost: usize| (0..families.len()).filter(move |&it| families[it] == families[cost]);
    let even = |cost: usize| {
        let paid: f64 = kin(cost).flat_map(|it| &columns[it]).map(|&(_, paid)| paid).sum();
        let shares: usize = rows.iter().map(Vec::len).sum();
        if paid > 0.0 { (rows.len() * rows.len()) as f64 / shares as f64 / paid } else { 0.0 }
    };
    let evens: Vec<f64> = (0..families.len()).map(even).collect();
    let mut costs = evens.clone();
    let sum = |row: &Row| row.iter().map(|&(cost, paid)| costs[cost] * paid).sum();
    let mut sums: Vec<f64> = rows.iter().map(sum).collect();

    let paid_costs = (0..families.len()).filter(|&cost| evens[cost] > 0.0);
    for cost in std::iter::repeat_n(paid_costs, SWEEPS).flatten() {
        let usual = kin(cost).map(|it| costs[it].ln()).sum::<f64>() / kin(cost).count() as f64;
        let (now, even_pull) = (costs[cost].ln(), EVEN_PULL / kin(cost).count() as f64);
        let mut slope = FAMILY_PULL * (now - usual) + even_pull * (now - evens[cost].ln());
        let mut curvature = FAMILY_PULL + even_pull;
        for &(nth, paid) in &columns[cost] {
            let share = costs[cost] * paid / sums[nth];
            slope += share * sums[nth].ln().clamp(-OUTLIER, OUTLIER);
            curvature += share * share;
        }
        let change = costs[cost] * (-slope / curvature).clamp(-0.5, 0.5).exp_m1();
        costs[cost] += change;
        columns[cost].iter().for_each(|&(nth, paid)| sums[nth] += change * paid);
    }
    costs
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Of 200 runs, whose times are `noise` times what the costs give.
    fn solved(costs: [f64; 3], noise: impl Fn(u32) -> f64) -> Vec<f64> {
        let row = |nth: u32| {
            let counts = [7, 11, 13].map(|step| f64::from(1 + nth * nth % step).powi(2));
            let time: f64 = counts.iter().zip(costs).map(|(count, cost)| count * cost).sum();
            counts.iter().map(|count| count / time / noise(nth)).enumerate().collect()
        };
        solve(&(0..200).map(row).collect::<Vec<_>>(), &[0, 1, 2])
    }

    #[test]
    fn known_costs_are_found_through_noise_and_outliers() {
        let costs = [400.0, 90.0, 200.0];
        let noise = |nth| if nth % 50 == 0 { 8.0 } else { [1.2, 1.0 / 1.2][nth as usize % 2] };
        for (found, real) in solved(costs, noise).into_iter().zip(costs) {
            assert!((found / real - 1.0).abs() < 0.05, "{found} for {real}");
        }
    }

    #[test]
    fn a_cost_that_the_times_would_make_negative_is_small_and_positive() {
        let found = solved([400.0, 300.0, -1.0], |_| 1.0)[2];
        assert!(found > 0.0 && found < 5.0, "{found}");
    }

    #[test]
    fn a_cost_that_no_run_paid_is_near_its_familys() {
        let found = solve(&vec![vec![(0, 0.01), (1, 0.0), (2, 0.0)]; 50], &[0, 0, 1]);
        assert_eq!([found[0].round(), found[2]], [100.0, 0.0]);
        assert!((85.0..=100.0).contains(&found[1]), "{}", found[1]);
    }
}
