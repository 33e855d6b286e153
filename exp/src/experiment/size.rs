//! How large a run would be, so that one that could never end is refused before it starts.

use smrbench_plots::format::{compact, duration, whole};
use smrbench_plots::loads;
use smrbench_runtime::spec::workload::{KeyDistribution, Mix, Workload, Ycsb};
use smrbench_runtime::spec::{Length, Load, Mode, RunSpec};

use super::keys::{PER_SITE, RATE_PER_SITE};
use super::settings::Settings;
use crate::error::BadInput;
use crate::limits::{
    MAX_BYTES_IN_FLIGHT, MAX_CLIENT_PARTITIONS, MAX_CLIENTS, MAX_DURATION_US, MAX_HISTORY_OPS,
    MAX_SIMULATED_COMMANDS,
};

/// A run that finds its own window seldom takes all the time that it may.
const USUAL_STEADY_US: u64 = 10_000_000;

/// The bytes that a command carries on average, at least.
fn payload_bytes(workload: &Workload) -> f64 {
    match workload {
        Workload::Micro { payload_bytes, write_percent, .. } => {
            f64::from(*payload_bytes) * write_percent / 100.0
        }
        Workload::Ycsb(ycsb) => {
            let writes = ycsb.mix.update + ycsb.mix.insert + ycsb.mix.read_modify_write;
            f64::from(ycsb.payload_bytes) * writes / (writes + ycsb.mix.read)
        }
    }
}

/// At most how many commands the run makes, where its settings tell. On real machines with no
/// delay only the machines do.
pub fn commands(spec: &RunSpec, quorum: usize) -> Option<f64> {
    let loads = loads(&spec.clients.load);
    let is_open = matches!(spec.clients.load, Load::Open { .. });
    let seconds = match spec.clients.length {
        Length::Commands(each) if is_open => {
            return Some(f64::from(each) * loads.iter().filter(|&&rate| rate > 0.0).count() as f64);
        }
        Length::Commands(each) => return Some(f64::from(each) * loads.iter().sum::<f64>()),
        timed @ Length::Timed { .. } => timed.end_us() as f64 / 1e6,
        Length::Steady { warmup_us, max_us, .. } => {
            (warmup_us + max_us.min(USUAL_STEADY_US)) as f64 / 1e6
        }
    };
    let demand = demand_ops(spec, quorum);
    let in_flight: f64 = spec.clients.per_region().iter().map(|&count| f64::from(count)).sum();
    let served = demand.min(capacity_ops(spec)) * seconds;
    // Arrivals that find no client are still drawn, one by one.
    let commands = if is_open { served.max(demand * seconds / 100.0) } else { served + in_flight };
    (spec.mode == Mode::Sim || is_open).then_some(commands)
}

/// The throughput that the clients ask for, if nothing delays their commands.
pub fn demand_ops(spec: &RunSpec, quorum: usize) -> f64 {
    let is_open = matches!(spec.clients.load, Load::Open { .. });
    let peak_factor = spec.clients.peak_factor();
    let rate = |(region, &load): (usize, &f64)| {
        // The simulator takes 1 µs each way between sites that have no delay.
        let latency_us = spec.ideal_latency_with_us(region, quorum).max(2);
        let wait_us = spec
            .clients
            .batch
            .filter(|batch| batch.max as f64 > load)
            .map_or(0, |batch| batch.delay_us);
        if is_open { load * peak_factor } else { load * 1e6 / (latency_us + wait_us) as f64 }
    };
    loads(&spec.clients.load).iter().enumerate().map(rate).sum()
}

/// A bound on the throughput that the simulator's models allow.
pub fn capacity_ops(spec: &RunSpec) -> f64 {
    let topology = &spec.topology;
    // Every replica of a shard takes in each of its commands, and applies it.
    let bytes = payload_bytes(&spec.workload) + 8.0;
    let by_link =
        topology.bandwidth_mbit.map(|mbit| mbit * 1e6 / 8.0 / bytes * topology.shards as f64);
    let by_cpu = spec.cpu.as_ref().map(|cpu| {
        let messages = if spec.clients.batch.is_some() { 0.0 } else { 1.0 };
        let command_ns =
            cpu.message_ns * messages + cpu.request_ns() + cpu.key_ns + cpu.byte_ns * bytes;
        1e9 / command_ns * (topology.shards * topology.workers.min(cpu.cores)) as f64
    });
    by_link.into_iter().chain(by_cpu).fold(f64::INFINITY, f64::min)
}

/// What a run needs when all of it is on one machine.
pub struct Memory {
    pub likely_bytes: f64,
    /// If it goes as fast, and for as long, as its settings allow.
    pub most_bytes: f64,
}

/// How many commands await their answers at a time.
pub fn in_flight(spec: &RunSpec) -> f64 {
    match &spec.clients.load {
        Load::Closed { clients } => clients.iter().map(|&count| f64::from(count)).sum(),
        Load::Open { commands_a_second } => {
            let waiting = |(region, rate)| {
                rate * spec.clients.peak_factor() * spec.ideal_latency_us(region) as f64 / 1e6
            };
            let pools = spec.clients.per_region().into_iter().map(f64::from);
            commands_a_second
                .iter()
                .enumerate()
                .map(waiting)
                .zip(pools)
                .map(|(a, b): (f64, f64)| a.min(b))
                .sum()
        }
    }
}

/// What a run holds however long it is. The constants, here and below, are fitted to the peak
/// memory of simulations; see `docs/experiments.md`.
pub fn held_bytes(spec: &RunSpec) -> f64 {
    const PROGRAM_BYTES: f64 = 60e6;
    /// For a command in flight at one site, and again for each of its keys.
    const COMMAND_BYTES: f64 = 150.0;
    const KEY_BYTES: f64 = 350.0;
    /// For each command in flight, the check holds a few that have just ended.
    const CHECK_BYTES: f64 = 500.0;
    let keys = spec.workload.keys_per_command() as f64;
    // A leader orders commands without a record for each key, and a simulation shares payloads.
    let records =
        COMMAND_BYTES + KEY_BYTES * if spec.protocol.leader.is_some() { 0.3 } else { keys };
    let payload = if spec.mode == Mode::Sim { 0.0 } else { payload_bytes(&spec.workload) };
    let check = if spec.check { CHECK_BYTES } else { 0.0 };
    PROGRAM_BYTES + in_flight(spec) * (spec.topology.sites as f64 * (records + payload) + check)
}

/// What grows with a run's commands: the history, and the keys that they touch.
pub fn grown_bytes(spec: &RunSpec, commands: f64) -> f64 {
    history_bytes(spec, commands) + stored_bytes(spec, commands)
}

/// Every site keeps the state of each key that is used. The microbenchmark's few are in flight.
fn stored_bytes(spec: &RunSpec, commands: f64) -> f64 {
    /// In the store, and again in a protocol that orders key by key.
    const STORE_BYTES: f64 = 60.0;
    const PROTOCOL_BYTES: f64 = 290.0;
    let Workload::Ycsb(ycsb) = &spec.workload else { return 0.0 };
    let Mix { read, update, insert, read_modify_write } = ycsb.mix;
    let accesses = commands * ycsb.keys_per_command as f64;
    let inserts = accesses * insert / (read + update + insert + read_modify_write);
    let keys = inserts + distinct_keys(ycsb, accesses - inserts);
    let is_one_log = spec.protocol.leader.is_some() && spec.protocol.fast_quorum.is_none();
    let protocol = if is_one_log { 0.0 } else { PROTOCOL_BYTES };
    // A simulation keeps no values.
    let value = if spec.mode == Mode::Sim { 0.0 } else { payload_bytes(&spec.workload) };
    keys * spec.topology.sites as f64 * (STORE_BYTES + protocol + value)
}

/// How many keys so many draws are expected to meet.
fn distinct_keys(ycsb: &Ycsb, draws: f64) -> f64 {
    let keys = ycsb.keys as f64;
    let among = |keys: f64, draws: f64| -keys * (-draws / keys.max(1.0)).exp_m1();
    // Ranks are taken in bands, within which they are about equally likely.
    let by_rank = |ranks: f64, exponent: f64| {
        let starts = std::iter::successors(Some(1.0_f64), |start| Some((start * 1.5).ceil()));
        let bands = starts.take_while(|&start| start <= ranks).map(|start| {
            let count = (start * 1.5).ceil().min(ranks + 1.0) - start;
            (count, count * (start + (count - 1.0) / 2.0).powf(-exponent))
        });
        let total: f64 = bands.clone().map(|(_, weight)| weight).sum();
        bands.map(|(count, weight)| among(count, draws * weight / total)).sum()
    };
    match ycsb.distribution {
        KeyDistribution::Uniform => among(keys, draws),
        KeyDistribution::Zipf { exponent } => by_rank(keys, exponent),
        KeyDistribution::Latest => by_rank(keys, 0.99),
        KeyDistribution::Scrambled => among(keys, by_rank(1e10, 0.99)),
        KeyDistribution::Hotspot { keys: hot, operations } => {
            among(keys * hot, draws * operations)
                + among(keys * (1.0 - hot), draws * (1.0 - operations))
        }
    }
}

fn history_bytes(spec: &RunSpec, commands: f64) -> f64 {
    const ACCESS_BYTES: f64 = 120.0;
    let kept = if spec.history { commands } else { 0.0 };
    kept * spec.workload.keys_per_command() as f64 * ACCESS_BYTES
}

pub fn memory(spec: &RunSpec, quorum: usize) -> Memory {
    let held = held_bytes(spec);
    let commands = commands(spec, quorum).unwrap_or(0.0);
    let (is_bound, stretch) = match spec.clients.length {
        Length::Commands(_) => (false, 1.0),
        // Under a model of links or processors, `commands` is only a bound.
        Length::Timed { .. } => (capacity_ops(spec).is_finite(), 1.0),
        Length::Steady { warmup_us, max_us, .. } => (
            capacity_ops(spec).is_finite(),
            (warmup_us + max_us) as f64 / (warmup_us + max_us.min(USUAL_STEADY_US)) as f64,
        ),
    };
    Memory {
        likely_bytes: held + if is_bound { 0.0 } else { grown_bytes(spec, commands) },
        most_bytes: held + grown_bytes(spec, commands * stretch),
    }
}

pub fn check(spec: &RunSpec, quorum: usize, settings: &Settings) -> Result<(), BadInput> {
    let blame_load = |message| Err(settings.blame(&[PER_SITE, RATE_PER_SITE], message));
    let clients: f64 = spec.clients.per_region().iter().map(|&count| f64::from(count)).sum();
    if clients > MAX_CLIENTS as f64 {
        return blame_load(format!(
            "{} clients in all are over the limit of {}; use fewer",
            whole(clients),
            whole(MAX_CLIENTS as f64)
        ));
    }
    // The simulator holds every replica, each with a record of every client.
    let copies =
        if spec.mode == Mode::Sim { (spec.topology.sites as f64 / 5.0).max(1.0) } else { 1.0 };
    if clients * copies * (spec.topology.partitions() * spec.workload.keys_per_command()) as f64
        > MAX_CLIENT_PARTITIONS
    {
        return blame_load(format!(
            "{} clients are too many for so many sites, shards, workers and keys a command; lower one",
            whole(clients)
        ));
    }
    let bytes = clients * payload_bytes(&spec.workload);
    if spec.mode != Mode::Sim && bytes > MAX_BYTES_IN_FLIGHT {
        return blame_load(format!(
            "clients × payload is {} GB, over the limit of {} GB; lower one",
            whole(bytes / 1e9),
            MAX_BYTES_IN_FLIGHT / 1e9
        ));
    }

    let blame_length = |message| {
        Err(settings
            .blame(&["clients.duration", "clients.commands", PER_SITE, RATE_PER_SITE], message))
    };
    if let (Load::Open { commands_a_second }, Length::Commands(count)) =
        (&spec.clients.load, spec.clients.length)
        && commands_a_second
            .iter()
            .any(|&rate| rate > 0.0 && f64::from(count) / rate * 1e6 > MAX_DURATION_US as f64)
    {
        return blame_length(format!(
            "at this rate {count} commands take over {}; use fewer",
            duration(MAX_DURATION_US)
        ));
    }
    let Some(commands) = commands(spec, quorum) else { return Ok(()) };
    if spec.mode == Mode::Sim && commands > MAX_SIMULATED_COMMANDS {
        return blame_length(format!(
            "this run would simulate about {} commands, over the limit of {}; shorten it. Where sites \
             have no delay{}, set `commands` in place of `duration`, add a [cpu] model, or use --mode cluster",
            compact(commands),
            compact(MAX_SIMULATED_COMMANDS),
            pair_without_delay(spec)
                .map_or(String::new(), |[a, b]| format!(", as `{a}` and `{b}`"))
        ));
    }
    let ops = commands * spec.workload.keys_per_command() as f64;
    if spec.history && ops > MAX_HISTORY_OPS {
        return blame_length(format!(
            "the history of this run would hold about {} accesses, over the limit of {}; shorten it, \
             or set `history = false`",
            compact(ops),
            compact(MAX_HISTORY_OPS)
        ));
    }
    Ok(())
}

fn pair_without_delay(spec: &RunSpec) -> Option<[&str; 2]> {
    let topology = &spec.topology;
    let mut pairs = (0..topology.sites).flat_map(|b| (0..b).map(move |a| [a, b]));
    let pair = pairs.find(|&[a, b]| topology.round_trip_us(a, b) == 0)?;
    Some(pair.map(|site| &*topology.regions[site]))
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use rand::SeedableRng;
    use smrbench_runtime::spec::workload::{Generator, Stream};

    use super::*;

    #[test]
    fn the_estimate_counts_the_keys_that_a_workload_draws() {
        const DRAWS: usize = 20_000;
        for distribution in [
            KeyDistribution::Uniform,
            KeyDistribution::Zipf { exponent: 0.5 },
            KeyDistribution::Zipf { exponent: 1.2 },
            KeyDistribution::Scrambled,
            KeyDistribution::Latest,
            KeyDistribution::Hotspot { keys: 0.01, operations: 0.9 },
        ] {
            let Workload::Ycsb(ycsb) = Workload::ycsb(50_000, 1, 0.0, 50.0, 8) else { panic!() };
            let ycsb = Ycsb { distribution, ..ycsb };
            let generator = Generator::new(&Workload::Ycsb(ycsb.clone()), 0);
            let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
            let mut stream = Stream { index: 0, of: 1, inserts: 0 };
            let drawn: HashSet<_> =
                (0..DRAWS).map(|_| generator.draw(0, &mut stream, &mut rng).keys[0].0).collect();
            let ratio = distinct_keys(&ycsb, DRAWS as f64) / drawn.len() as f64;
            assert!((0.9..1.1).contains(&ratio), "{:?}: {ratio}", ycsb.distribution);
        }
    }

    #[test]
    fn a_run_that_a_pair_without_delay_makes_endless_names_the_pair() {
        let mut spec = RunSpec::new("tempo", 1);
        (spec.topology.one_way_us[1][3], spec.topology.one_way_us[3][1]) = (0, 0);
        spec.clients.length = Length::Timed { warmup_us: 0, duration_us: 3_600_000_000 };
        let BadInput(cause) = check(&spec, 2, &Settings::default()).unwrap_err();
        assert!(cause.contains("no delay, as `us-west-1` and `ca-central-1`"), "{cause}");
    }

    #[test]
    fn stored_keys_grow_the_estimate_at_every_site() {
        let bytes = |keys, commands| {
            let mut spec = RunSpec::new("tempo", 1);
            spec.workload = Workload::ycsb(keys, 1, 0.0, 50.0, 8);
            spec.clients.load = Load::Closed { clients: vec![1; 5] };
            spec.clients.length = Length::Commands(commands);
            memory(&spec, 3).likely_bytes
        };
        assert!(bytes(1 << 40, 10) < 61e6 && bytes(1_000, 1_000_000) < 63e6);
        assert!(bytes(1 << 40, 1_000_000) > 5e9);
    }
}
