//! What Atlas, Janus* and EPaxos share: Flexible Paxos on the value of one command, the frame of
//! recovery, and execution in the order of the dependency graph.
//!
//! A protocol adds its fast path and the rule by which recovery picks a value. It keeps an
//! [`Extension`] in each record of its [`Log`], wraps [`Message`], and acts on each [`Event`].

mod accept;
mod commit;
mod duty;
mod execution;
mod log;
mod message;
mod record;
mod recovery;
mod transfer;
mod watch;

use smrbench_protocol::Site;

pub use duty::Duty;
pub use log::Log;
use message::Message::*;
pub use message::{Event, Message, Proposal};
pub use record::{Ctx, Extension, Record, Round, Stage};

impl<X: Extension> Log<X> {
    #[inline]
    pub fn handle(
        &mut self,
        from: Site,
        message: Message<X::Payload>,
        ctx: &mut Ctx<X>,
    ) -> Option<Event> {
        match message {
            Accept { dot, ballot, value, payload } => {
                self.learn(dot, payload);
                return self.handle_accept(from, dot, ballot, value, ctx);
            }
            AcceptOk { dot, ballot } => {
                return self.handle_accept_ok(from, dot, ballot);
            }
            Commit { dot, value, note, payload } => {
                self.learn(dot, payload);
                return self.handle_commit(dot, value, note, ctx);
            }
            Nack { dot, ballot } => self.get_mut(dot)?.join(ballot),
            CommitRequest { dot, needs_payload } => {
                self.handle_commit_request(from, dot, needs_payload, ctx);
            }
            Payload { dot, payload } => self.learn(dot, payload),
            NoopKeys { dot, ops } => self.handle_noop_keys(from, dot, ops, ctx),
            Executed(executed) => self.ledger.handle_executed(from, &executed),
        }
        None
    }
}
