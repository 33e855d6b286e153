//! Commands that are given up, because the store would apply a second copy too. The history keeps
//! each as unanswered, which the check takes as perhaps applied.

use super::Clients;
use crate::result::history::UNANSWERED;
use crate::{RequestId, ShardSet, Site};

impl Clients {
    /// Changes nothing unless a client waits for `id`.
    pub(super) fn abandon(&mut self, now_us: u64, id: RequestId) {
        let index = id.client.wrapping_sub(self.first_client) as usize;
        let Some(client) = self.clients.get_mut(index).filter(|it| it.seq == id.seq) else {
            return;
        };
        let awaited = std::mem::replace(&mut client.awaited, ShardSet::EMPTY);
        if awaited.is_empty() {
            return;
        }
        // No replica has to apply it.
        if client.ops.iter().any(|(op, _)| op.nth > 0) {
            for shard in awaited.iter() {
                self.made[index * self.partitions + usize::from(shard)] -= 1;
            }
        }
        self.outstanding -= 1;
        self.recorder.abandoned(client.due_us, now_us);
        if let Some(history) = &mut self.history {
            history.end(id, self.region, (client.sent_us, UNANSWERED), client.observations());
        }
        self.free_client(now_us, index);
    }

    pub(super) fn abandon_those_at(&mut self, now_us: u64, site: Site) {
        let all = (self.first_client..).zip(&self.clients).zip(self.sent_to.iter().flatten());
        let waiting = all.filter_map(|(client, &to)| (to == site).then_some(client));
        let ids: Vec<_> = waiting.map(|(client, it)| RequestId { client, seq: it.seq }).collect();
        ids.into_iter().for_each(|id| self.abandon(now_us, id));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::client::Support;
    use crate::spec::{Length, Load, RunSpec};
    use crate::voting::Answer;

    fn sent(clients: &mut Clients) -> Vec<(u8, u32)> {
        let commands = clients.drain_submissions().map(|(_, submission)| submission.command);
        commands.map(|command| (command.site(), command.request_id().seq)).collect()
    }

    #[test]
    fn a_command_that_may_have_been_applied_is_never_sent_again() {
        let mut spec = RunSpec::new("etcd", 2);
        spec.clients.load = Load::Closed { clients: vec![1, 0, 0, 0, 0] };
        spec.clients.length = Length::Commands(3);
        let mut clients = Clients::new(&spec, 0, Support::PROGRAM);
        clients.start(0);
        clients.handle_timer(1_000_000);
        assert_eq!(sent(&mut clients), [(0, 1)]);
        for _ in 0..2 {
            let first = Answer::Abandoned(RequestId { client: 0, seq: 1 });
            clients.handle_answer(2_000_000, 0, first, |_, _| {});
        }
        clients.handle_timer(3_000_000);
        assert_eq!(sent(&mut clients), [(0, 2)]);
        clients.handle_site_lost(4_000_000, 0);
        clients.handle_timer(5_000_000);
        assert_eq!(sent(&mut clients), [(3, 3)]);

        assert_eq!(clients.requests_by_partition(), [1]);
        let (recording, pieces) = clients.finish(6_000_000);
        assert_eq!((recording.unanswered, recording.retried), (3, 0));
        assert_eq!(recording.longest_gap_us, 5_000_000);
        let entries = pieces.iter().flat_map(|piece| piece.history.entries());
        assert_eq!(entries.map(|entry| entry.end_us).collect::<Vec<_>>(), [UNANSWERED; 3]);
    }
}
