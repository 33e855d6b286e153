//! The loads that the CPU model is fitted to, and those that it is then tested on.

use std::fmt;

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use smrbench_runtime::spec::workload::Workload;
use smrbench_runtime::spec::{self, Batch, Length, Mode, RunSpec, Topology};
use smrbench_testbed::Registered;

use KeySource::{Private, Shared};

const ONE_WAY_US: u64 = 1_000;
/// Long enough for most memory to be touched, which costs more than all else the first time.
const WARMUP_US: u64 = 600_000;
const DURATION_US: u64 = 800_000;

#[derive(Clone, Copy, Debug)]
pub struct Load {
    sites: usize,
    /// A protocol without shards runs with one.
    shards: usize,
    clients_a_site: u32,
    source: KeySource,
    keys: usize,
    payload_bytes: u32,
    batch: usize,
}

#[derive(Clone, Copy, Debug)]
enum KeySource {
    Private { conflict_percent: f64 },
    Shared { count: u64, zipf: f64, write_percent: f64 },
}

/// Near saturation, which is where the model decides a result.
const FIVE: Load = Load {
    sites: 5,
    shards: 1,
    clients_a_site: 1_536,
    source: Private { conflict_percent: 0.0 },
    keys: 1,
    payload_bytes: 100,
    batch: 1,
};
const THREE: Load = Load { sites: 3, ..FIVE };
const SHARED: Load =
    Load { source: Shared { count: 50_000, zipf: 0.5, write_percent: 50.0 }, keys: 2, ..THREE };

/// Each varies what one of the costs is charged for.
const DESIGNED: [Load; 16] = [
    FIVE,
    Load { payload_bytes: 4096, clients_a_site: 512, ..FIVE },
    Load { source: Private { conflict_percent: 10.0 }, ..FIVE },
    Load { batch: 32, clients_a_site: 4_096, ..FIVE },
    Load { batch: 32, source: Private { conflict_percent: 5.0 }, ..FIVE },
    Load { keys: 8, source: Private { conflict_percent: 2.0 }, ..FIVE },
    Load { clients_a_site: 8_192, payload_bytes: 1_024, ..THREE },
    Load { payload_bytes: 4096, clients_a_site: 512, ..THREE },
    Load { clients_a_site: 128, ..THREE },
    Load { batch: 32, keys: 4, payload_bytes: 16, ..THREE },
    Load { keys: 4, payload_bytes: 2048, ..THREE },
    SHARED,
    Load { shards: 2, ..SHARED },
    Load { shards: 2, source: Shared { count: 100_000, zipf: 0.0, write_percent: 0.0 }, ..SHARED },
    Load { shards: 3, source: Shared { count: 30_000, zipf: 0.7, write_percent: 5.0 }, ..SHARED },
    Load { shards: 3, keys: 4, payload_bytes: 1_024, clients_a_site: 768, ..SHARED },
];

pub fn fitted() -> Vec<Load> {
    DESIGNED.into_iter().chain(drawn(0)).collect()
}

/// Ten loads at random, each of which fills a small machine. Every third has shards.
pub fn drawn(seed: u64) -> Vec<Load> {
    const HEAVY_BYTES: usize = 2_048;
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
    let draw = |nth: usize| {
        let is_sharded = nth % 3 == 2;
        let keys = *if is_sharded { &[2, 3][..] } else { &[1, 1, 1, 2, 4, 6] }
            .choose(&mut rng)
            .unwrap_or(&1);
        let payload_bytes = *[16, 256, 1_024, 2_048].choose(&mut rng).unwrap_or(&0);
        let is_heavy = keys * payload_bytes as usize >= HEAVY_BYTES;
        Load {
            sites: if nth % 3 == 1 { 5 } else { 3 },
            shards: if is_sharded { rng.random_range(2..=3) } else { 1 },
            clients_a_site: rng.random_range(1_536..=3_072) / if is_heavy { 3 } else { 1 },
            source: match is_sharded {
                true => Shared {
                    count: rng.random_range(20_000..=100_000),
                    zipf: rng.random_range(0.0..0.7),
                    write_percent: rng.random_range(0..=100).into(),
                },
                false => Private { conflict_percent: rng.random_range(0..=10).into() },
            },
            keys,
            payload_bytes,
            batch: if rng.random_bool(0.2) { 16 } else { 1 },
        }
    };
    (0..10).map(draw).collect()
}

impl Load {
    pub fn spec(self, protocol: &Registered) -> RunSpec {
        let description = &protocol.description;
        let mut spec = RunSpec::new(
            description.name,
            if description.free_f { 1 } else { (self.sites - 1) / 2 },
        );
        (spec.mode, spec.check) = (Mode::Cluster, false);
        spec.protocol.leader = description.leader.then_some(0);
        spec.topology = Topology::uniform(self.sites, ONE_WAY_US);
        spec.topology.shards = if description.shards { self.shards } else { 1 };
        spec.workload = match self.source {
            Private { conflict_percent } => Workload::micro(conflict_percent, self.payload_bytes)
                .with_keys_per_command(self.keys),
            Shared { count, zipf, write_percent } => {
                Workload::ycsb(count, self.keys, zipf, write_percent, self.payload_bytes)
            }
        };
        spec.clients.load = spec::Load::Closed { clients: vec![self.clients_a_site; self.sites] };
        spec.clients.length = Length::Timed { warmup_us: WARMUP_US, duration_us: DURATION_US };
        spec.clients.batch = (self.batch > 1).then_some(Batch { delay_us: 1_000, max: self.batch });
        spec
    }
}

impl fmt::Display for Load {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { sites, shards, clients_a_site, source, keys, payload_bytes, batch } = self;
        write!(f, "sites {sites}, shards {shards}, clients {clients_a_site}, keys {keys}, ")?;
        write!(f, "bytes {payload_bytes}, batch {batch}, ")?;
        match source {
            Private { conflict_percent } => write!(f, "conflicts {conflict_percent}%"),
            Shared { count, zipf, write_percent } => {
                write!(f, "writes {write_percent}% of {count} keys at zipf {zipf:.2}")
            }
        }
    }
}
