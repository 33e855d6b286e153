//! `[clients]`: where the load comes from, how large it is and how long it lasts.

use smrbench_runtime::result::measurement::TIMELINE_STEP_US;
use smrbench_runtime::spec::{Batch, Clients, Length, Load};

use super::document::{Node, Value};
use super::keys::{PER_SITE, RATE_PER_SITE};
use super::rate_changes;
use super::settings::Settings;
use super::topology::Regions;
use crate::error::BadInput;
use crate::limits::{MAX_CLIENTS, MAX_RATE};

const DEFAULT_CLIENTS: u32 = 64;
const DEFAULT_COMMANDS: u32 = 200;
const DEFAULT_DURATION_US: u64 = 30_000_000;
const DEFAULT_WARMUP_US: u64 = 5_000_000;
const DEFAULT_MIN_DURATION_US: u64 = 10_000_000;
const DEFAULT_MAX_DURATION_US: u64 = 120_000_000;
/// A run that finds its own warm-up drops at least this.
const LEAST_WARMUP_US: u64 = 1_000_000;
const MIN_DURATION: &str = "clients.min_duration";
const MAX_DURATION: &str = "clients.max_duration";
const LEAST_PATIENCE_US: u64 = 10_000;
const TIMELINE_STEP: &str = "report.timeline_step";
const POOL: &str = "clients.pool";
const REGIONS: &str = "clients.regions";

/// Adds the regions that only hold clients to `regions`.
pub fn build(settings: &Settings, regions: &mut Regions) -> Result<Clients, BadInput> {
    let load = load(settings, regions)?;
    let length = length(settings, matches!(load, Load::Open { .. }))?;
    if matches!(load, Load::Closed { .. }) {
        settings.refuse(&[POOL], "is for an open loop; set `rate_per_site`, or remove it")?;
    }
    let pool = settings.get(POOL).map(|node| node.whole(1..=MAX_CLIENTS as u32)).transpose()?;
    Ok(Clients {
        rate_spans: rate_changes::build(settings, &load, length)?,
        load,
        length,
        batch: batch(settings)?,
        pool,
        give_up_after_us: settings.time_from("clients.give_up_after", LEAST_PATIENCE_US)?,
        fine_step_us: fine_step_us(settings, length)?,
    })
}

/// The step in which the report draws timelines.
pub fn timeline_step_us(settings: &Settings) -> Result<Option<u64>, BadInput> {
    match settings.time_from(TIMELINE_STEP, 1_000)? {
        Some(us) if us > TIMELINE_STEP_US && us % TIMELINE_STEP_US != 0 => Err(settings.blame(
            &[TIMELINE_STEP],
            "above 100ms, `timeline_step` must be a multiple of it".into(),
        )),
        step_us => Ok(step_us),
    }
}

/// Longer steps than usual are made of usual ones, and need no other run.
fn fine_step_us(settings: &Settings, length: Length) -> Result<Option<u64>, BadInput> {
    const MOST_STEPS: u64 = 200_000;
    let step_us = timeline_step_us(settings)?.filter(|&us| us < TIMELINE_STEP_US);
    let cause = match step_us {
        Some(_) if matches!(length, Length::Commands(_)) => {
            "a `timeline_step` under 100ms needs a `duration` in place of `commands`".into()
        }
        Some(us) if length.end_us() / us > MOST_STEPS => {
            format!("the timeline would have over {MOST_STEPS} steps; raise `timeline_step`")
        }
        _ => return Ok(step_us),
    };
    Err(settings.blame(&[TIMELINE_STEP], cause))
}

fn load(settings: &Settings, regions: &mut Regions) -> Result<Load, BadInput> {
    if let Some(rate) = settings.get(RATE_PER_SITE) {
        settings.refuse(
            &[PER_SITE],
            "is for a closed loop and `rate_per_site` for an open one; keep one",
        )?;
        let read = |node: &Node| match node.number(0.0..=MAX_RATE)? {
            rate if rate > 0.0 && rate < 1e-3 => Err(node.wants("0, or at least 0.001")),
            rate => Ok(rate),
        };
        return Ok(Load::Open {
            commands_a_second: by_region(settings, regions, Some(rate), read, 0.0)?,
        });
    }
    let read = |node: &Node| node.whole(0..=MAX_CLIENTS as u32);
    Ok(Load::Closed {
        clients: by_region(settings, regions, settings.get(PER_SITE), read, DEFAULT_CLIENTS)?,
    })
}

/// One amount for each of `clients.regions` or else each site, or a table of regions and amounts.
fn by_region<T: Copy + Default + PartialEq>(
    settings: &Settings,
    regions: &mut Regions,
    node: Option<&Node>,
    read: impl Fn(&Node) -> Result<T, BadInput>,
    default: T,
) -> Result<Vec<T>, BadInput> {
    let mut amounts: Vec<(usize, T)> = Vec::new();
    let sites = regions.sites();
    let mut add = |name: &str, at: &Node, amount| {
        let region = regions.add(name).map_err(|cause| at.error(cause))?;
        if amounts.iter().any(|(other, _)| *other == region) {
            return Err(at.error(format!("the region `{name}` is listed twice")));
        }
        amounts.push((region, amount));
        Ok(())
    };
    if let Some(Node { value: Value::Table(entries), .. }) = node {
        settings.refuse(&[REGIONS], "adds nothing to a table of regions; remove it")?;
        entries.iter().try_for_each(|(name, amount)| add(name, amount, read(amount)?))?;
    } else {
        let amount = node.map_or(Ok(default), read)?;
        match settings.get(REGIONS) {
            Some(names) => {
                names.items().iter().try_for_each(|name| add(name.text()?, name, amount))?
            }
            None => amounts.extend((0..sites).map(|site| (site, amount))),
        }
    }
    let mut all = vec![T::default(); regions.count()];
    amounts.into_iter().for_each(|(region, amount)| all[region] = amount);
    if all.iter().all(|amount| *amount == T::default()) {
        return Err(settings.blame(
            &[PER_SITE, RATE_PER_SITE, REGIONS],
            "there is no load; give some region more than 0".into(),
        ));
    }
    Ok(all)
}

fn length(settings: &Settings, is_open_loop: bool) -> Result<Length, BadInput> {
    let timed = ["clients.duration", "clients.warmup"];
    let is_steady = |node: &Node| node.text().is_ok_and(|text| text.eq_ignore_ascii_case("steady"));
    // A search meets loads whose latencies no fixed length would suit.
    let searches =
        settings.flag("clients.find_max", false)? && settings.get("clients.commands").is_none();
    let finds_window = settings.get(timed[0]).map_or(searches, is_steady);
    if !finds_window {
        settings.refuse(
            &[MIN_DURATION, MAX_DURATION],
            "is for `duration = \"steady\"`; set that, or remove it",
        )?;
    }
    if let Some(commands) = settings.get("clients.commands") {
        settings
            .refuse(&timed, "is for a timed run, and `commands` for a counted one; keep one")?;
        return Ok(Length::Commands(commands.whole(1..=1_000_000_000)?));
    }
    if finds_window {
        let min_us = settings.duration_us(MIN_DURATION, DEFAULT_MIN_DURATION_US)?;
        let max_us = settings.duration_us(MAX_DURATION, DEFAULT_MAX_DURATION_US.max(2 * min_us))?;
        if max_us < 1_000_000 {
            return Err(
                settings.blame(&[MAX_DURATION], "`max_duration` must be at least 1s".into())
            );
        }
        let warmup_us = settings.duration_us(timed[1], LEAST_WARMUP_US)?;
        return Ok(Length::Steady { warmup_us, min_us: min_us.min(max_us), max_us });
    }
    // Faults are set in time, and a count of commands might end before them.
    let needs_time =
        is_open_loop || settings.get("faults").is_some_and(|faults| !faults.items().is_empty());
    if !needs_time && timed.iter().all(|key| settings.get(key).is_none()) {
        return Ok(Length::Commands(DEFAULT_COMMANDS));
    }
    let duration_us = settings.duration_us(timed[0], DEFAULT_DURATION_US)?;
    if duration_us < 1_000 {
        return Err(settings.blame(&timed, "`duration` must be at least 1ms".into()));
    }
    let warmup_us = settings.duration_us(timed[1], DEFAULT_WARMUP_US.min(duration_us / 5))?;
    Ok(Length::Timed { warmup_us, duration_us })
}

fn batch(settings: &Settings) -> Result<Option<Batch>, BadInput> {
    if settings.get("clients.batch_delay").is_none() {
        settings.refuse(&["clients.batch_max"], "needs `batch_delay`, such as \"5ms\"")?;
    }
    let max = settings.whole("clients.batch_max", 1..=MAX_CLIENTS, 100_000)?;
    let delay_us = settings.enabled("clients.batch_delay").map_or(Ok(0), Node::duration_us)?;
    Ok((delay_us > 0).then_some(Batch { delay_us, max }))
}
