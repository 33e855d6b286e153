//! The commands on each key, for validation.
//!
//! Watermarks bound a command's witnesses only by ranges of ids. After a crash, thousands of
//! validations have the same long ranges, so each id is filed under its keys once.

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};
use smrbench_common::Dot;
use smrbench_protocol::{Command, Key, ProcessId};

use crate::record::Log;

/// Filled on demand, so a run without recovery pays nothing for it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ByKey {
    /// For each origin, every count up to this one is filed or collected.
    filed: FxHashMap<ProcessId, u64>,
    /// In rising order.
    counts: FxHashMap<(Key, ProcessId), Vec<u64>>,
    next_clearing_us: u64,
}

impl ByKey {
    /// The ids of one origin, above `floor` and up to `mark`, that may share a key with `command`.
    pub fn between(
        &mut self,
        floor: u64,
        mark: Dot,
        command: &Command,
        log: &Log,
    ) -> impl Iterator<Item = Dot> + use<> {
        let origin = mark.origin();
        let mut found = Vec::new();
        if floor < mark.seq() {
            let filed = self.file_up_to(mark, log);
            for counts in command.ops().iter().filter_map(|op| self.counts.get(&(op.key, origin))) {
                let above = &counts[counts.partition_point(|&seq| seq <= floor)..];
                found.extend(above.iter().take_while(|&&seq| seq <= mark.seq()));
            }
            found.sort_unstable();
            found.dedup();
            let unfiled = log.ledger.above(origin, filed.max(floor)).map(|(dot, _)| dot.seq());
            found.extend(unfiled.take_while(|&seq| seq <= mark.seq()));
        }
        found.into_iter().map(move |seq| Dot::new(origin, seq))
    }

    /// Stops before an id whose payload may yet arrive, and returns the count reached.
    fn file_up_to(&mut self, mark: Dot, log: &Log) -> u64 {
        let origin = mark.origin();
        let filed = self.filed.entry(origin).or_default();
        *filed = log.ledger.collected(origin).max(*filed);
        while *filed < mark.seq() {
            let dot = Dot::new(origin, *filed + 1);
            let command = log.payload(dot);
            if command.is_none() && !log.ledger.is_executed(dot) {
                break;
            }
            for op in command.iter().flat_map(|command| command.ops()) {
                self.counts.entry((op.key, origin)).or_default().push(dot.seq());
            }
            *filed += 1;
        }
        *filed
    }

    /// Forgetting only costs filing again.
    pub fn clear_every(&mut self, interval_us: u64, now_us: u64) {
        if now_us >= self.next_clearing_us {
            *self = Self { next_clearing_us: now_us + interval_us, ..Self::default() };
        }
    }
}

#[cfg(test)]
mod tests {
    use smrbench_runtime::script::Script;

    use super::*;
    use crate::{EPaxos, Message};

    #[test]
    fn only_ids_on_the_key_or_past_a_missing_payload_are_offered() {
        let (a, b) = (ProcessId::new(0, 0), ProcessId::new(0, 1));
        let id = |seq| Dot::new(a, seq);
        let mut script = Script::<EPaxos>::new(3, 1, 1);
        for seq in 1..=100 {
            script.write(a.site, &[seq % 30]);
        }
        let command = script.protocol(a).log.payload(id(1)).unwrap().clone();
        let mut by_key = ByKey::default();
        let mut offered = |script: &Script<EPaxos>| -> Vec<u64> {
            by_key.between(1, id(100), &command, &script.protocol(b).log).map(Dot::seq).collect()
        };
        script.deliver(
            |sent| !matches!(sent.message, Message::PreAccept { dot, .. } if dot == id(98)),
        );
        assert_eq!(offered(&script), [31, 61, 91, 99, 100]);
        script.deliver(|sent| sent.to == b);
        assert_eq!(offered(&script), [31, 61, 91]);
    }
}
