//! What clients ask for.

use rand::Rng;
use rand_distr::{Distribution, Zipf};
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::sizes::{SizeSampler, Sizes};
use crate::Key;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", tag = "kind")]
pub enum Workload {
    /// The paper's microbenchmark: a command's first key is key 0 `conflict_percent` of the time.
    /// Every other key is private to the client.
    Micro {
        conflict_percent: f64,
        /// The commands that write all their keys. The rest read theirs.
        #[serde(default = "all_percent")]
        write_percent: f64,
        payload_bytes: u32,
        keys_per_command: usize,
        #[serde(default, skip_serializing_if = "Variety::is_none")]
        variety: Variety,
    },
    Ycsb(Ycsb),
}

/// How commands differ from region to region, and in size. The workload's own share of writes and
/// its sizes are then the means, which is all that an estimate needs.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Variety {
    /// By region. Empty if all are alike.
    pub write_percent: Vec<f64>,
    pub locality: Option<Locality>,
    pub sizes: Option<Sizes>,
}

impl Variety {
    fn is_none(&self) -> bool {
        *self == Self::default()
    }
}

/// The keys fall into equal ranges, one for each owner. Each has the workload's distribution.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Locality {
    /// The commands that take their keys from their own region. The rest take any other's.
    pub local_percent: f64,
    /// The regions that have clients.
    pub owners: Vec<usize>,
}

fn all_percent() -> f64 {
    100.0
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Ycsb {
    /// Over all shards. At least `keys_per_command`.
    pub keys: u64,
    pub keys_per_command: usize,
    pub distribution: KeyDistribution,
    pub mix: Mix,
    /// Whether commands have any number of keys up to `keys_per_command`, each with its own
    /// operation. Otherwise one draw serves the whole command.
    pub mixed_commands: bool,
    /// What an update writes.
    pub payload_bytes: u32,
    /// What an insert writes.
    pub record_bytes: u32,
    /// What a read returns.
    pub read_bytes: u32,
    #[serde(default, skip_serializing_if = "Variety::is_none")]
    pub variety: Variety,
}

/// Weights, which are divided by their sum.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Mix {
    pub read: f64,
    pub update: f64,
    pub insert: f64,
    pub read_modify_write: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", tag = "kind")]
pub enum KeyDistribution {
    Uniform,
    /// A true Zipf: key `k` has weight `(k + 1)^-exponent`.
    Zipf {
        exponent: f64,
    },
    /// YCSB's `zipfian`: a rank over 10^10 items, hashed onto a key.
    Scrambled,
    /// The newest key minus a Zipf draw.
    Latest,
    /// `operations` of the requests go to the first `keys` of the keys; both are fractions.
    Hotspot {
        keys: f64,
        operations: f64,
    },
}

impl Mix {
    pub fn with_write_percent(percent: f64) -> Self {
        Self { read: 100.0 - percent, update: percent, insert: 0.0, read_modify_write: 0.0 }
    }
}

impl Workload {
    /// The fewest bytes that a write has.
    pub(crate) fn least_bytes(&self) -> u32 {
        if let Some(sizes) = &self.variety().sizes {
            return sizes.distribution.range_bytes().0;
        }
        match self {
            Self::Micro { payload_bytes, .. } => *payload_bytes,
            Self::Ycsb(ycsb) if ycsb.mix.insert > 0.0 => ycsb.payload_bytes.min(ycsb.record_bytes),
            Self::Ycsb(ycsb) => ycsb.payload_bytes,
        }
    }

    pub fn variety(&self) -> &Variety {
        match self {
            Self::Micro { variety, .. } | Self::Ycsb(Ycsb { variety, .. }) => variety,
        }
    }

    pub fn variety_mut(&mut self) -> &mut Variety {
        match self {
            Self::Micro { variety, .. } | Self::Ycsb(Ycsb { variety, .. }) => variety,
        }
    }

    /// The other commands read.
    pub fn set_write_percent(&mut self, percent: f64) {
        match self {
            Self::Micro { write_percent, .. } => *write_percent = percent,
            Self::Ycsb(ycsb) => ycsb.mix = Mix::with_write_percent(percent),
        }
    }

    pub fn only_writes(&self) -> bool {
        match self {
            Self::Micro { write_percent, .. } => *write_percent >= 100.0,
            Self::Ycsb(ycsb) => ycsb.mix.read == 0.0,
        }
    }

    /// The most bytes that a write has.
    pub fn most_bytes(&self) -> u32 {
        match self {
            Self::Ycsb(ycsb) if ycsb.mix.insert > 0.0 => ycsb.payload_bytes.max(ycsb.record_bytes),
            _ => self.least_bytes(),
        }
    }

    /// Whether a command may return the value of a key that it writes.
    pub fn reads_what_it_writes(&self) -> bool {
        matches!(self, Self::Ycsb(ycsb) if ycsb.mix.read_modify_write > 0.0 || ycsb.mixed_commands)
    }

    pub fn micro(conflict_percent: f64, payload_bytes: u32) -> Self {
        Self::Micro {
            conflict_percent,
            write_percent: all_percent(),
            payload_bytes,
            keys_per_command: 1,
            variety: Variety::default(),
        }
    }

    /// YCSB+T as in section 6.4 of the Tempo paper.
    pub fn ycsb(
        keys: u64,
        keys_per_command: usize,
        zipf: f64,
        write_percent: f64,
        bytes: u32,
    ) -> Self {
        Self::Ycsb(Ycsb {
            keys,
            keys_per_command,
            distribution: KeyDistribution::Zipf { exponent: zipf },
            mix: Mix::with_write_percent(write_percent),
            mixed_commands: false,
            payload_bytes: bytes,
            record_bytes: bytes,
            read_bytes: bytes,
            variety: Variety::default(),
        })
    }

    pub fn with_keys_per_command(mut self, keys: usize) -> Self {
        match &mut self {
            Self::Micro { keys_per_command, .. } => *keys_per_command = keys,
            Self::Ycsb(ycsb) => ycsb.keys_per_command = keys,
        }
        self
    }

    pub fn keys_per_command(&self) -> usize {
        match self {
            Self::Micro { keys_per_command, .. } => *keys_per_command,
            Self::Ycsb(ycsb) => ycsb.keys_per_command,
        }
    }
}

/// One drawn command: distinct keys, each with whether it is written.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Drawn {
    pub keys: SmallVec<[(Key, bool); 2]>,
    pub payload_bytes: u32,
    pub read_bytes: u32,
}

/// Who draws. Streams never coordinate, so each must tell from this alone which keys are new.
#[derive(Clone, Copy, Debug)]
pub struct Stream {
    pub index: u32,
    /// How many streams the run has.
    pub of: u32,
    pub inserts: u32,
}

pub(super) const YCSB_EXPONENT: f64 = 0.99;
const YCSB_SCRAMBLED_ITEMS: f64 = 1e10;
/// A steep distribution may never yield enough distinct keys; after so many tries, take the next.
const REDRAWS: usize = 32;

/// Draws the commands of one region.
pub struct Generator {
    /// With the region's own mix, and the keys of one owner.
    workload: Workload,
    ranks: Option<Zipf<f64>>,
    home: Option<Home>,
    sizes: Option<SizeSampler>,
}

/// A region's place among the owners of keys.
struct Home {
    local_percent: f64,
    place: u64,
    owners: u64,
}

impl Home {
    fn draw_owner(&self, rng: &mut impl Rng) -> u64 {
        match self.owners == 1 || rng.random::<f64>() * 100.0 < self.local_percent {
            true => self.place,
            false => (self.place + rng.random_range(1..self.owners)) % self.owners,
        }
    }
}

impl Generator {
    pub fn new(workload: &Workload, region: usize) -> Self {
        let (variety, mut workload) = (workload.variety(), workload.clone());
        if let Some(&percent) = variety.write_percent.get(region) {
            workload.set_write_percent(percent);
        }
        let home = variety.locality.as_ref().and_then(|Locality { local_percent, owners }| {
            let place = owners.iter().position(|&owner| owner == region)? as u64;
            Some(Home { local_percent: *local_percent, place, owners: owners.len() as u64 })
        });
        if let (Workload::Ycsb(ycsb), Some(home)) = (&mut workload, &home) {
            ycsb.keys /= home.owners;
        }
        let ranks = match &workload {
            Workload::Micro { .. } => None,
            Workload::Ycsb(ycsb) => match ycsb.distribution {
                KeyDistribution::Zipf { exponent } => Zipf::new(ycsb.keys as f64, exponent).ok(),
                KeyDistribution::Scrambled => Zipf::new(YCSB_SCRAMBLED_ITEMS, YCSB_EXPONENT).ok(),
                KeyDistribution::Latest => Zipf::new(ycsb.keys as f64, YCSB_EXPONENT).ok(),
                KeyDistribution::Uniform | KeyDistribution::Hotspot { .. } => None,
            },
        };
        Self { workload, ranks, home, sizes: variety.sizes.as_ref().map(SizeSampler::new) }
    }

    #[inline]
    pub fn draw(&self, client: u32, stream: &mut Stream, rng: &mut impl Rng) -> Drawn {
        let mut drawn = self.draw_at_mean_size(client, stream, rng);
        if let Some(sizes) = &self.sizes {
            drawn.payload_bytes = sizes.draw(drawn.payload_bytes, rng);
            drawn.read_bytes = sizes.draw(drawn.read_bytes, rng);
        }
        drawn
    }

    #[inline]
    fn draw_at_mean_size(&self, client: u32, stream: &mut Stream, rng: &mut impl Rng) -> Drawn {
        match self.workload {
            Workload::Micro {
                conflict_percent,
                write_percent,
                payload_bytes,
                keys_per_command,
                ..
            } => {
                let first_private = 1 + Key::from(client) * keys_per_command as Key;
                let conflicts = rng.random::<f64>() * 100.0 < conflict_percent;
                let writes = write_percent >= 100.0 || rng.random::<f64>() * 100.0 < write_percent;
                let mut drawn = Drawn::default();
                *(if writes { &mut drawn.payload_bytes } else { &mut drawn.read_bytes }) =
                    payload_bytes;
                for i in 0..keys_per_command as Key {
                    drawn
                        .keys
                        .push((if conflicts && i == 0 { 0 } else { first_private + i }, writes));
                }
                drawn
            }
            Workload::Ycsb(ref ycsb) => self.draw_ycsb(ycsb, stream, rng),
        }
    }

    fn draw_ycsb(&self, ycsb: &Ycsb, stream: &mut Stream, rng: &mut impl Rng) -> Drawn {
        let Mix { read, update, insert, read_modify_write } = ycsb.mix;
        let mut drawn = Drawn::default();
        let mut pick = 0.0;
        let most = ycsb.keys_per_command.max(1);
        for i in 0..if ycsb.mixed_commands { rng.random_range(1..=most) } else { most } {
            if i == 0 || ycsb.mixed_commands {
                pick = rng.random::<f64>() * (read + update + insert + read_modify_write);
            }
            let (reads, inserts) = (pick < read, (read..read + insert).contains(&pick));
            let key = if inserts {
                stream.inserts += 1;
                newest_key(ycsb, stream) - Key::from(stream.of - 1 - stream.index)
            } else {
                self.distinct_key(ycsb, stream, &drawn, rng)
            };
            drawn.keys.push((key, !reads));
            if !reads {
                drawn.payload_bytes = if inserts { ycsb.record_bytes } else { ycsb.payload_bytes };
            }
            if reads || pick >= read + insert + update {
                drawn.read_bytes = ycsb.read_bytes;
            }
        }
        if let Some(home) = &self.home {
            let first_key = home.draw_owner(rng) * ycsb.keys;
            drawn.keys.iter_mut().for_each(|(key, _)| *key += first_key);
        }
        drawn
    }

    fn distinct_key(&self, ycsb: &Ycsb, stream: &Stream, drawn: &Drawn, rng: &mut impl Rng) -> Key {
        let unused = |key: &Key| drawn.keys.iter().all(|(taken, _)| taken != key);
        let redrawn = (0..REDRAWS).map(|_| self.key(ycsb, stream, rng)).find(unused);
        redrawn.or_else(|| (0..).find(unused)).unwrap_or_default()
    }

    fn key(&self, ycsb: &Ycsb, stream: &Stream, rng: &mut impl Rng) -> Key {
        let keys = ycsb.keys.max(1);
        let rank = self.ranks.map(|ranks| (ranks.sample(rng) as u64).saturating_sub(1));
        match (ycsb.distribution, rank) {
            (KeyDistribution::Zipf { .. }, Some(rank)) => rank.min(keys - 1),
            (KeyDistribution::Scrambled, Some(rank)) => fnv1a(rank) % keys,
            (KeyDistribution::Latest, Some(rank)) => newest_key(ycsb, stream).saturating_sub(rank),
            (KeyDistribution::Hotspot { keys: hot_share, operations }, _) => {
                let hot = ((keys as f64 * hot_share) as u64).min(keys);
                let in_hot = hot == keys || (hot > 0 && rng.random::<f64>() < operations);
                rng.random_range(if in_hot { 0..hot } else { hot..keys })
            }
            _ => rng.random_range(0..keys),
        }
    }
}

/// The newest key if every stream has inserted as many as this one.
fn newest_key(ycsb: &Ycsb, stream: &Stream) -> Key {
    (ycsb.keys + Key::from(stream.inserts) * Key::from(stream.of)).saturating_sub(1)
}

/// FNV-1a over the eight bytes, made non-negative as a signed number, as YCSB does.
fn fnv1a(value: u64) -> u64 {
    let step = |hash: u64, &byte: &u8| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
    (value.to_le_bytes().iter().fold(0xcbf2_9ce4_8422_2325, step) as i64).unsigned_abs()
}
