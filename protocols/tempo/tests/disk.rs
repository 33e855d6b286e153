//! Three replicas with disks, in the cases that random schedules are slow to reach.
// Seeded bugs exist in debug builds only.
#![cfg(debug_assertions)]

use smrbench_runtime::disk::{Layout, MemoryDisk};
use smrbench_runtime::replica::store::Values;
use smrbench_runtime::replica::{Letter, Released, Replica};
use smrbench_runtime::spec::Timeouts;
use smrbench_runtime::{Command, Config, Op, ProcessId, Request, RequestId};
use smrbench_tempo::{Message, Tempo};

struct Machine {
    config: Config,
    replica: Replica<Tempo>,
    disk: MemoryDisk,
}

impl Machine {
    fn new(site: u8, bug: Option<&'static str>) -> Self {
        let config = Config::new(ProcessId::new(0, site), 3, 1, 1);
        let mut config = config.with_seeded_bug(bug);
        config.has_disk = true;
        let (timeouts, mut disk) = (Timeouts::default(), MemoryDisk::default());
        let (replica, first) =
            Replica::with_disk(config.clone(), timeouts, Values::Kept, Layout::USUAL).unwrap();
        disk.write(&first);
        Self { config, replica, disk }
    }

    fn write_key_0(&mut self) {
        let site = self.config.id.site;
        let (id, ops) = (RequestId { client: site.into(), seq: 1 }, [Op::new(0, 0, true, 1)]);
        let request = Request { id, ops: ops[..].into(), ..Request::default() };
        self.replica.submit(0, Command::new(site, site, [request].into()));
    }

    /// The letters that leave without a sync.
    fn send(&mut self) -> Vec<(ProcessId, Letter)> {
        self.replica.hold_output(0);
        let released = std::iter::from_fn(|| self.replica.poll_released());
        let letter = |(_, released)| match released {
            Released::Letter(to, letter) => Some((to, letter)),
            _ => None,
        };
        released.filter_map(letter).collect()
    }

    fn sync_and_send(&mut self) -> Vec<(ProcessId, Letter)> {
        self.replica.hold_output(0);
        if let Some(write) = self.replica.poll_write().unwrap() {
            self.disk.write(&write);
            self.replica.handle_synced();
        }
        self.send()
    }

    fn receive(&mut self, from: &Self, letters: &[(ProcessId, Letter)]) {
        for (_, letter) in letters.iter().filter(|(to, _)| *to == self.config.id) {
            self.replica.handle_letter(0, from.config.id, letter.envelope, &letter.body).unwrap();
        }
    }

    fn restart(&mut self) {
        let (config, files) = (self.config.clone(), self.disk.files());
        self.replica = Replica::recover(config, Timeouts::default(), files, Layout::USUAL).unwrap();
        self.replica.resume(0, 1);
    }
}

fn messages(letters: &[(ProcessId, Letter)]) -> impl Iterator<Item = Message> {
    letters.iter().flat_map(|(_, letter)| letter.messages())
}

/// A has committed a command at timestamp 1, with B. C has heard of it, and synced nothing.
fn after_a_commit(bug: Option<&'static str>) -> [Machine; 3] {
    let [mut a, mut b, mut c] = [0, 1, 2].map(|site| Machine::new(site, bug));
    a.write_key_0();
    let proposals = a.sync_and_send();
    b.receive(&a, &proposals);
    c.receive(&a, &proposals);
    let answers = b.sync_and_send();
    a.receive(&b, &answers);
    let commits = a.sync_and_send();
    assert!(messages(&commits).any(|it| matches!(it, Message::MCommit { t: 1, .. })));
    c.receive(&a, &commits);
    [a, b, c]
}

#[test]
fn a_timestamp_that_was_promised_is_not_proposed_after_a_restart() {
    let breaks_its_promise = |bug| {
        let [_, _, mut c] = after_a_commit(bug);
        c.replica.tick(0);
        let is_promise =
            |message| matches!(message, Message::MPromises(it) if it.detached[0].start == 1);
        let has_promised = messages(&c.send()).any(is_promise);
        c.restart();
        c.write_key_0();
        has_promised
            && messages(&c.sync_and_send()).any(|it| matches!(it, Message::MPropose { t: 1, .. }))
    };
    assert_eq!([None, Some("bump")].map(breaks_its_promise), [false, true]);
}

#[test]
fn after_a_restart_that_nobody_suspected_the_lost_messages_come_again() {
    let hears_the_commit_again = |bug| {
        let [mut a, _, mut c] = after_a_commit(bug);
        c.restart();
        let news = c.sync_and_send();
        a.receive(&c, &news);
        messages(&a.sync_and_send()).any(|it| matches!(it, Message::MCommit { .. }))
    };
    assert_eq!([None, Some("restart-unannounced")].map(hears_the_commit_again), [true, false]);
}
