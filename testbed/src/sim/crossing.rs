//! Packets between threads. They are encoded, since a message need not be `Send`.

use serde::Serialize;
use serde::de::DeserializeOwned;
use smrbench_runtime::support::codec::{self, CodecError};

use super::packet::{Cargo, Inbox, Label, Packet};

#[derive(Clone, Default)]
pub struct Crossing {
    /// Each with its FIFO and its time.
    labels: Vec<(Label, u32, u64)>,
    cargoes: Vec<u8>,
}

impl Crossing {
    /// Empties `inbox`, which stands in for that of a region on another thread.
    pub fn load<M: Serialize>(&mut self, inbox: &mut Inbox<M>) -> Result<(), CodecError> {
        codec::within_process(|| {
            inbox.clear_with(|fifo, time_ns, Packet { label, cargo }| {
                self.labels.push((*label, fifo as u32, time_ns));
                codec::encode(cargo, &mut self.cargoes)
            })
        })
    }

    /// `inboxes` is by region.
    pub fn unload<M: DeserializeOwned>(
        &mut self,
        inboxes: &mut [Inbox<M>],
    ) -> Result<(), CodecError> {
        let mut cargoes = &self.cargoes[..];
        let unloaded = codec::within_process(|| {
            self.labels.drain(..).try_for_each(|(label, fifo, time_ns)| {
                let inbox = &mut inboxes[usize::from(label.to.site)];
                codec::decode_first_into(&mut cargoes, |cargo: Cargo<M>| {
                    inbox.push(fifo as usize, time_ns, Packet { label, cargo })
                })
            })
        });
        self.cargoes.clear();
        unloaded
    }
}
