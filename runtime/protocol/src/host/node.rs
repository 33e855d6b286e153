//! A protocol joined to its context.

use super::{Decision, Outgoing, Output};
use crate::command::spares;
use crate::{Command, Config, Context, ProcessId, Protocol, Site, View};

const MILLION: u64 = 1_000_000;

/// Feeds a protocol one input at a time, and hands it its messages to itself before the next.
#[derive(Clone)]
pub struct Node<P: Protocol> {
    pub protocol: P,
    pub(super) ctx: Context<P::Message>,
}

impl<P: Protocol> Node<P> {
    pub fn new(config: Config) -> Self {
        Self { protocol: P::new(&config), ctx: Context::new(config) }
    }

    #[inline]
    pub fn context(&self) -> &Context<P::Message> {
        &self.ctx
    }

    #[inline]
    pub fn output(&self) -> &Output<P::Message> {
        &self.ctx.output
    }

    #[inline]
    pub fn output_mut(&mut self) -> &mut Output<P::Message> {
        &mut self.ctx.output
    }

    #[inline]
    pub fn submit(&mut self, now_us: u64, command: Command) {
        self.step(now_us, |protocol, ctx| protocol.submit(command, ctx));
    }

    pub fn handle(&mut self, now_us: u64, from: ProcessId, message: P::Message) {
        self.handle_made(now_us, from, || message);
    }

    /// The message is made where the protocol takes it. Moving one that has just been written,
    /// field by field, stalls the processor.
    #[inline(always)]
    pub fn handle_made(&mut self, now_us: u64, from: ProcessId, make: impl FnOnce() -> P::Message) {
        self.step(
            now_us,
            #[inline(always)]
            |protocol, ctx| protocol.handle(from, make(), ctx),
        );
    }

    pub fn tick(&mut self, now_us: u64) {
        self.wake(now_us);
        self.step(now_us, P::tick);
    }

    /// When [`Self::wake`] is next due, or a time that never comes.
    #[inline]
    pub fn wake_us(&self) -> u64 {
        let elapsed_us = self.ctx.output.wake_us.saturating_sub(self.ctx.config.clock_ahead_us);
        match self.ctx.config.clock_fast_ppm {
            0 => elapsed_us,
            _ => elapsed_us.saturating_mul(MILLION).div_ceil(self.clock_rate_ppm()),
        }
    }

    /// What the protocol's clock reads at the host's `now_us`.
    #[inline(always)]
    fn clock_us(&self, now_us: u64) -> u64 {
        let elapsed_us = match self.ctx.config.clock_fast_ppm {
            0 => now_us,
            _ => now_us.saturating_mul(self.clock_rate_ppm()) / MILLION,
        };
        elapsed_us + self.ctx.config.clock_ahead_us
    }

    fn clock_rate_ppm(&self) -> u64 {
        MILLION.saturating_add_signed(self.ctx.config.clock_fast_ppm.into())
    }

    /// At the time of the turn's last input.
    #[inline(always)]
    pub fn end_turn(&mut self) {
        self.protocol.end_turn(&mut self.ctx);
        while !self.ctx.to_self.is_empty() {
            self.handle_own_messages();
            self.protocol.end_turn(&mut self.ctx);
        }
    }

    /// Wakes the protocol if it is time.
    pub fn wake(&mut self, now_us: u64) {
        if now_us >= self.wake_us() {
            self.ctx.output.wake_us = u64::MAX;
            self.step(now_us, P::wake);
        }
    }

    /// Gives [`Config::nearest`] a new order.
    pub fn set_nearest(&mut self, now_us: u64, nearest: &[Site]) {
        if self.ctx.config.nearest != nearest {
            self.ctx.config.nearest = nearest.into();
            self.ctx.count("quorums.reordered");
            self.step(now_us, P::view_changed);
        }
    }

    pub fn set_view(&mut self, now_us: u64, view: &View) {
        if self.ctx.view != *view {
            if let Some(notes) = &mut self.ctx.output.notes {
                let mut sets = std::iter::zip(&view.suspected, &self.ctx.view.suspected);
                notes.began_to_suspect |= sets.any(|(&now, &before)| !(now - before).is_empty());
            }
            self.ctx.view.clone_from(view);
            self.step(now_us, P::view_changed);
        }
    }

    /// Runs `input` on the protocol, then its messages to itself.
    #[inline(always)]
    pub fn step<R>(
        &mut self,
        now_us: u64,
        input: impl FnOnce(&mut P, &mut Context<P::Message>) -> R,
    ) -> R {
        self.ctx.now_us = self.clock_us(now_us);
        let result = input(&mut self.protocol, &mut self.ctx);
        if !self.ctx.to_self.is_empty() {
            self.handle_own_messages();
        }
        result
    }

    fn handle_own_messages(&mut self) {
        while let Some(message) = self.ctx.to_self.pop_front() {
            self.protocol.handle(self.ctx.config.id, message, &mut self.ctx);
        }
    }

    #[inline]
    pub fn drain_outgoing(&mut self) -> impl Iterator<Item = Outgoing<P::Message>> {
        self.ctx.output.outgoing.drain(..)
    }

    pub fn drain_executed(&mut self) -> impl Iterator<Item = Command> {
        self.ctx.output.executed.drain(..).map(|(command, _)| command)
    }

    /// Frees the room in its queues, and this thread's spare commands.
    pub fn trim(&mut self) {
        let Output { outgoing, synced, executed, .. } = &mut self.ctx.output;
        outgoing.shrink_to_fit();
        synced.shrink_to_fit();
        executed.shrink_to_fit();
        self.ctx.to_self.shrink_to_fit();
        spares::free();
    }

    /// Starts keeping what the protocol passes to [`Context::decide`].
    pub fn keep_decisions(&mut self) {
        self.ctx.output.decisions.get_or_insert_default();
    }

    pub fn drain_decisions(&mut self) -> impl Iterator<Item = Decision> {
        self.ctx.output.decisions.iter_mut().flat_map(|decisions| decisions.drain(..))
    }
}
