use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use smrbench_protocol::{Command, Context, Description, Protocol};
use smrbench_runtime::script::Script;

use super::*;

const A: ProcessId = ProcessId::new(0, 0);
const B: ProcessId = ProcessId::new(0, 1);

#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
enum Message {
    Mention(u64),
    Execute(u64),
    Executed(Box<Executed>),
}

/// Each record is its count, and how often it has lingered.
struct Keeper(Ledger<(u64, u32)>);

impl Holder for (u64, u32) {
    fn command(&self) -> Option<&Command> {
        None
    }

    fn unshare(&mut self) {
        self.1 += 1;
    }
}

impl Protocol for Keeper {
    type Message = Message;

    fn describe() -> Description {
        Description::new("keeper", "Keeper", "a ledger alone")
    }

    fn new(config: &Config) -> Self {
        Self(Ledger::new(config))
    }

    fn submit(&mut self, _: Command, _: &mut Context<Message>) {}

    fn handle(&mut self, from: ProcessId, message: Message, _: &mut Context<Message>) {
        match message {
            Message::Mention(seq) => _ = self.0.entry(Dot::new(A, seq), || (seq, 0)),
            Message::Execute(seq) => {
                self.0.entry(Dot::new(A, seq), || (seq, 0));
                self.0.mark_executed(Dot::new(A, seq));
            }
            Message::Executed(executed) => self.0.handle_executed(from.site, &executed),
        }
    }

    fn tick(&mut self, ctx: &mut Context<Message>) {
        self.0.collect(ctx, Message::Executed);
    }

    fn retained(&self) -> usize {
        self.0.held()
    }
}

#[test]
fn a_record_goes_exactly_when_all_have_executed_it_in_any_order() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    let mut script = Script::<Keeper>::new(3, 1, 1);
    // The last ones are out of reach at first.
    let counts: Vec<u64> = (1..400).chain(70_000..70_100).collect();
    let mut steps: Vec<_> =
        script.processes().flat_map(|at| counts.iter().map(move |&seq| (at, seq))).collect();
    steps.shuffle(&mut rng);
    let mut done = std::collections::BTreeMap::<u64, SiteSet>::new();
    for steps in steps.chunks(50) {
        for &(at, seq) in steps {
            script.inject(A, at, Message::Execute(seq));
            done.entry(seq).or_default().insert(at.site);
        }
        script.run_for(rng.random_range(100_000..700_000));
        let ledger = &script.protocol(A).0;
        let sites = |seq| done.get(&seq).copied().unwrap_or_default();
        let those = |wanted: &dyn Fn(SiteSet) -> bool| -> Vec<u64> {
            counts.iter().copied().filter(|&seq| wanted(sites(seq))).collect()
        };
        let held: Vec<u64> = ledger.iter().map(|(_, record)| record.0).collect();
        assert_eq!(
            (held.len(), held),
            (ledger.held(), those(&|at| at.contains(0) && at.len() < 3))
        );
        let missed: Vec<u64> = ledger.missed().map(Dot::seq).collect();
        assert_eq!(missed, those(&|at| !at.contains(0) && !at.is_empty()));
        for &seq in &counts {
            let state =
                (ledger.is_executed(Dot::new(A, seq)), ledger.is_collected(Dot::new(A, seq)));
            assert_eq!(state, (sites(seq).contains(0), sites(seq).len() == 3));
        }
    }
    assert_eq!((script.protocol(A).0.frontier(A), script.protocol(A).0.collected(A)), (399, 399));
}

#[test]
fn a_waiting_record_lingers_once_and_keeps_only_its_own_slot() {
    let mut script = Script::<Keeper>::new(3, 1, 1);
    script.inject(A, A, Message::Mention(5));
    for at in script.processes() {
        (1..=6_400)
            .filter(|&seq| seq != 5)
            .for_each(|seq| script.inject(A, at, Message::Execute(seq)));
    }
    script.run_for(2_000_000);
    let ledger = &script.protocol(A).0;
    assert_eq!(ledger.iter().collect::<Vec<_>>(), [(Dot::new(A, 5), &(5, 1))]);
    assert_eq!(
        ledger.windows[0].pages_above(0).map(|(_, page)| page.slots.capacity()).sum::<usize>(),
        1
    );
}

#[test]
fn a_far_off_id_takes_one_page_and_implies_no_others() {
    let mut script = Script::<Keeper>::new(3, 1, 1);
    [3, 1 << 25, 1 << 47].into_iter().for_each(|seq| script.inject(B, A, Message::Mention(seq)));
    let ledger = &script.protocol(A).0;
    assert_eq!(ledger.windows[0].pages_above(0).count(), 3);
    let incomplete: Vec<u64> = ledger.incomplete(|_| false).into_iter().map(Dot::seq).collect();
    assert_eq!(incomplete, [1, 2, 3, 1 << 25, 1 << 47]);
}

#[test]
fn ids_that_are_each_just_within_reach_of_the_last_cost_a_page_each() {
    let mut window = Window::<(u64, u32)>::new(A, 3);
    (1..=500).for_each(|nth| _ = window.mention(nth * 60_000));
    assert!(window.pages_above(0).count() < 2_000);
}

#[test]
fn what_a_donor_has_collected_is_skipped_and_the_rest_is_kept() {
    let mut script = Script::<Keeper>::new(3, 1, 1);
    for at in script.processes() {
        (1..200)
            .filter(|&seq| seq != 150)
            .for_each(|seq| script.inject(A, at, Message::Execute(seq)));
    }
    script.run_for(1_000_000);
    let (mut late, mut forgotten) = (Ledger::new(&Config::new(B, 3, 1, 1)), Vec::new());
    [3, 4, 150, 160, 300].into_iter().for_each(|seq| _ = late.entry(Dot::new(A, seq), || (seq, 0)));
    late.mark_executed(Dot::new(A, 3));
    late.skip_collected(&script.protocol(A).0, |dot, _| forgotten.push(dot.seq()));
    let held: Vec<u64> = late.iter().map(|(_, record)| record.0).collect();
    assert_eq!((forgotten, held, late.held()), (vec![4, 160], vec![150, 300], 2));
    assert!(late.frontier(A) == 149 && late.is_collected(Dot::new(A, 199)));
}
