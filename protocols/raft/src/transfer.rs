//! Hands leadership to the first live site of the succession, as in the thesis's section 3.10.
//! Otherwise latencies would stay wrong after a fault has healed.

use serde::{Deserialize, Serialize};
use smrbench_common::reads::timeout_us;
use smrbench_protocol::Site;

use crate::Raft;
use crate::message::Message::*;
use crate::message::{Ctx, Term};
use crate::role::Role;

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub enum Transfer {
    #[default]
    Unwanted,
    /// The target must stay unsuspected until then.
    Watching { target: Site, until_us: u64 },
    /// The leader takes no commands, so that the target catches up. It gives up at `until_us`.
    UnderWay { target: Site, until_us: u64, is_told: bool },
}

impl Transfer {
    #[inline]
    pub fn is_under_way(self) -> bool {
        matches!(self, Self::UnderWay { .. })
    }
}

impl Raft {
    pub(crate) fn steer_transfer(&mut self, ctx: &mut Ctx) {
        let Role::Leader(leading) = &mut self.role else { return };
        let (now_us, preferred) = (ctx.now_us(), ctx.leader());
        let later_us = now_us + timeout_us(ctx.config());
        leading.transfer = match leading.transfer {
            Transfer::UnderWay { until_us, .. } if now_us >= until_us => {
                return self.abandon_transfer(ctx);
            }
            Transfer::UnderWay { target, until_us, is_told: false }
                if leading.matched[usize::from(target)] == self.log.last_index() =>
            {
                // The target's voters will break their vows, whenever this message arrives.
                if !ctx.seeded_bug("lease-outlives-transfer") {
                    self.reads.give_up_lease();
                }
                ctx.count("transfer");
                ctx.send_to_site(target, TimeoutNow { term: self.term });
                Transfer::UnderWay { target, until_us, is_told: true }
            }
            under_way @ Transfer::UnderWay { .. } => under_way,
            _ if preferred == ctx.site() => Transfer::Unwanted,
            Transfer::Watching { target, until_us } if target == preferred => {
                let keeps_up = !leading.progress[usize::from(target)].is_probed()
                    && leading.heard_since_check.contains(target);
                match keeps_up && now_us >= until_us {
                    true => Transfer::UnderWay { target, until_us: later_us, is_told: false },
                    false => Transfer::Watching { target, until_us },
                }
            }
            _ => Transfer::Watching { target: preferred, until_us: later_us },
        };
    }

    fn abandon_transfer(&mut self, ctx: &mut Ctx) {
        let Role::Leader(leading) = &mut self.role else { return };
        ctx.count("transfer.abandoned");
        leading.transfer = Transfer::Unwanted;
        if ctx.seeded_bug("lease-resumes") {
            self.reads.resume_leases();
        }
        std::mem::take(&mut leading.queued).into_iter().for_each(|proposal| self.propose(proposal));
    }

    pub(crate) fn handle_timeout_now(&mut self, term: Term, ctx: &mut Ctx) {
        if term == self.term {
            self.start_election(true, ctx);
        }
    }
}
