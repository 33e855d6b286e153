//! Sets of predecessors, in a size that does not grow with the load.

use smrbench_common::Dot;
use smrbench_common::graph::Deps;

/// One watermark for each origin, which stands for all of its conflicting commands up to that one.
///
/// An origin's first timestamps rise with its ids. So this holds the paper's set, and beyond it
/// little but commands that have retried at a higher timestamp. A larger set is safe: execution
/// waits for whatever it lets through the wait condition.
pub type Pred = Deps;

/// The members of `pred` that fewer than `lacking` of `sets` lack.
pub fn missing_from_fewer_than(pred: &Pred, lacking: usize, sets: &[Pred]) -> Pred {
    let lowered = pred.marks().iter().map(|mark| {
        let mut counts: Vec<u64> = sets.iter().map(|set| set.mark(mark.origin())).collect();
        counts.sort_unstable();
        let count = counts.get(lacking - 1).map_or(mark.seq(), |&count| count.min(mark.seq()));
        Dot::new(mark.origin(), count)
    });
    lowered.filter(|mark| mark.seq() > 0).collect()
}

#[cfg(test)]
mod tests {
    use smrbench_runtime::ProcessId;

    use super::*;

    fn pred(counts: [u64; 2]) -> Pred {
        let marks = (0..).zip(counts).filter(|(_, count)| *count > 0);
        marks.map(|(site, count)| Dot::new(ProcessId::new(0, site), count)).collect()
    }

    #[test]
    fn a_member_is_dropped_once_enough_sets_lack_it() {
        let (all, sets) = (pred([9, 9]), [pred([5, 0]), pred([3, 0]), pred([8, 6])]);
        let kept = [1, 2, 3, 4].map(|lacking| missing_from_fewer_than(&all, lacking, &sets));
        assert_eq!(kept, [[3, 0], [5, 0], [8, 6], [9, 9]].map(pred));
    }
}
