//! A node in a checkpoint or a transfer of state. Its output must have been taken.

use serde::{Deserialize, Serialize, Serializer};

use super::{Counts, Node};
use crate::{Config, Context, Protocol, Site, View};

/// What a [`Node`] was serialized to.
#[derive(Deserialize)]
#[serde(bound = "")]
pub struct SavedNode<P: Protocol>(#[serde(deserialize_with = "P::restore")] P, SavedContext);

#[derive(Serialize, Deserialize)]
struct SavedContext {
    nearest: Vec<Site>,
    now_us: u64,
    view: View,
    wake_us: u64,
    counts: Counts,
}

#[derive(Serialize)]
#[serde(bound = "")]
struct Saving<'a, P: Protocol>(#[serde(serialize_with = "save")] &'a P, SavedContext);

fn save<P: Protocol, S: Serializer>(protocol: &&P, serializer: S) -> Result<S::Ok, S::Error> {
    protocol.save(serializer)
}

impl<P: Protocol> Serialize for Node<P> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Context { config, now_us, view, output, .. } = &self.ctx;
        let context = SavedContext {
            nearest: config.nearest.clone(),
            now_us: *now_us,
            view: view.clone(),
            wake_us: output.wake_us,
            counts: output.counts.clone(),
        };
        Saving(&self.protocol, context).serialize(serializer)
    }
}

impl<P: Protocol> SavedNode<P> {
    pub fn restore(self, config: Config) -> Node<P> {
        let Self(protocol, saved) = self;
        let mut ctx = Context::new(config);
        (ctx.config.nearest, ctx.now_us, ctx.view) = (saved.nearest, saved.now_us, saved.view);
        (ctx.output.wake_us, ctx.output.counts) = (saved.wake_us, saved.counts);
        Node { protocol, ctx }
    }
}

impl<P: Protocol> Node<P> {
    /// See [`Protocol::catch_up`].
    pub fn catch_up(&mut self, now_us: u64, SavedNode(donor, saved): SavedNode<P>, view: &View) {
        let counts = &mut self.ctx.output.counts;
        counts.transferred = saved.counts.in_store().saturating_sub(counts.executed);
        self.ctx.view.clone_from(view);
        self.step(now_us, |protocol, ctx| protocol.catch_up(donor, ctx));
        self.step(now_us, P::view_changed);
    }
}
