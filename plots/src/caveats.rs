//! What faults did, or will do, that their figures do not show.

use smrbench_runtime::Site;
use smrbench_runtime::replica::STATE_TAKEN;
use smrbench_runtime::result::RunResult;
use smrbench_runtime::result::measurement::{Check, RegionStats};
use smrbench_runtime::spec::{Fault, FaultKind, Incident, Length, RunSpec};

use crate::format::{duration, trimmed};
use crate::{run, wording};

pub struct Caveat {
    pub text: String,
    /// Whether the results will probably not be what the user meant.
    pub is_grave: bool,
}

/// What can be known before a run, of a protocol that `transfers` state or does not.
pub fn of_plan(spec: &RunSpec, transfers: bool) -> Vec<Caveat> {
    let mut caveats = of_timing(spec);
    let exclude_after_us = spec.timeouts.exclude_after_us;
    let (returns, or_disk) = match (transfers, spec.disk) {
        (true, None) => (false, ", or add a [disk]"),
        _ => (transfers, ""),
    };
    for fault in spec.faults.iter().filter(|it| !returns && silence_us(it) >= exclude_after_us) {
        let text = format!(
            "a fault ({}) outlasts `exclude_after`, {}, so the others may fence a replica for good; \
             to let it return, raise that under [timeouts]{or_disk}",
            wording::event(spec, fault, None),
            duration(exclude_after_us)
        );
        caveats.push(Caveat { text, is_grave: true });
    }
    if matches!(spec.clients.length, Length::Commands(_)) && !spec.faults.is_empty() {
        let text = "with `commands`, the load may end before a fault begins; a `duration` is surer";
        caveats.push(Caveat { text: text.into(), is_grave: false });
    }
    let loads = run::loads(&spec.clients.load);
    let loaded = (0..loads.len()).filter(|&region| loads[region] > 0.0);
    let is_hasty = |us: &u64| loaded.clone().any(|region| spec.ideal_latency_us(region) >= *us);
    if let Some(patience) = spec.clients.give_up_after_us.filter(is_hasty).map(duration) {
        let text = format!(
            "`give_up_after`, {patience}, is shorter than some site's best latency, so its clients \
             will send every command again"
        );
        caveats.push(Caveat { text, is_grave: true });
    }
    caveats
}

/// For how long no other site hears from some replica. One that has a link left is never fenced.
fn silence_us(fault: &Fault) -> u64 {
    let spell_us = fault.spells_us().next().map_or(0, |us| us.end.saturating_sub(us.start));
    match fault.kind {
        FaultKind::Pause { .. } | FaultKind::Partition { .. } => spell_us,
        FaultKind::Crash { .. } if fault.restarts() => spell_us,
        FaultKind::Slow { by_us, other: None, .. } => by_us / 2,
        _ => 0,
    }
}

/// They name no time of a fault, which differs from repeat to repeat.
fn of_timing(spec: &RunSpec) -> Vec<Caveat> {
    let length = spec.clients.length;
    let [warmup, end] = [length.warmup_us(), length.end_us()].map(duration);
    let caveat = |(number, incident): (usize, Incident)| {
        let is_grave = is_in_warmup(spec, &incident);
        let what = match &incident.during_us {
            _ if is_grave => format!(
                "falls in the warm-up, which ends at {warmup}, so the figures miss what it costs; \
                 move it later"
            ),
            us if us.start < length.warmup_us() => {
                format!(
                    "begins in the warm-up, which ends at {warmup}, so its onset is not measured"
                )
            }
            us if us.end >= length.end_us() => {
                format!("lasts until the measured time ends, at {end}, so it has no phase after it")
            }
            _ => return None,
        };
        Some(Caveat { text: format!("{} {what}", name(spec, number, &incident)), is_grave })
    };
    (1..).zip(spec.incidents()).filter_map(caveat).collect()
}

fn name(spec: &RunSpec, number: usize, incident: &Incident) -> String {
    let events =
        incident.faults.iter().map(|&place| wording::event(spec, &spec.faults[place], None));
    format!("fault {number} ({})", events.collect::<Vec<_>>().join(", and "))
}

/// What a crash for good costs comes at its start.
fn is_in_warmup(spec: &RunSpec, incident: &Incident) -> bool {
    let fault = &spec.faults[incident.faults[0]];
    fault.until_us.unwrap_or(fault.at_us.saturating_add(1)) <= spec.clients.length.warmup_us()
}

fn is_after_the_end(run: &RunResult, incident: &Incident) -> bool {
    run.measurement.check != Check::Stalled && incident.during_us.start >= run::end_us(run)
}

pub fn misses_a_fault(run: &RunResult) -> bool {
    let is_missed = |it: &Incident| is_in_warmup(&run.spec, it) || is_after_the_end(run, it);
    run.spec.incidents().iter().any(is_missed)
}

/// Whether the replicas at `site` have taken another's state, and are members again.
fn has_returned(run: &RunResult, site: Site) -> bool {
    let mut there = run.measurement.replicas.iter().filter(|replica| replica.id.site == site);
    there.any(|replica| replica.counters.contains_key(STATE_TAKEN))
}

pub fn has_lost_a_live_site(run: &RunResult) -> bool {
    fenced_us(run).iter().any(|&(site, _)| !has_returned(run, site))
}

/// Each site that the others cut off though it had not crashed for good, with the time.
fn fenced_us(run: &RunResult) -> Vec<(Site, u64)> {
    let struck = (0..run.spec.faults.len()).filter_map(|place| run.struck(place));
    let crashes: Vec<Fault> = struck.filter(|it| it.is_crash() && !it.restarts()).collect();
    let all = run.measurement.replicas.iter().flat_map(|replica| &replica.fenced_us);
    let mut fenced: Vec<(Site, u64)> = all.map(|&(process, us)| (process.site, us)).collect();
    fenced.sort_unstable();
    fenced.dedup_by_key(|(site, _)| *site);
    fenced.retain(|(site, us)| {
        !crashes.iter().any(|it| it.at_us <= *us && it.sites().contains(site))
    });
    fenced
}

fn waited_in_vain(stats: &RegionStats) -> bool {
    stats.completed == 0 && stats.longest_gap_us > 0
}

pub fn answered_nothing(run: &RunResult) -> bool {
    let regions = &run.measurement.regions;
    regions.iter().any(waited_in_vain) && regions.iter().all(|stats| stats.completed == 0)
}

/// What a finished run's reader must be told.
pub fn of_run(run: &RunResult) -> Vec<String> {
    let (spec, names) = (&run.spec, &run.spec.topology.regions);
    let mut texts: Vec<String> = of_timing(spec).into_iter().map(|caveat| caveat.text).collect();
    for (number, incident) in (1..).zip(spec.incidents()) {
        let strikes_nothing = |&place: &usize| run.struck(place).is_none();
        if is_after_the_end(run, &incident) {
            let name = name(spec, number, &incident);
            texts.push(format!("{name} never began, since the load had ended; set a `duration`"));
        } else if incident.faults.iter().any(strikes_nothing) {
            let name = name(spec, number, &incident);
            texts.push(format!(
                "{name} struck nothing: its role had no site, or the link's other end"
            ));
        }
    }
    texts.extend(fenced_us(run).into_iter().map(|(site, us)| {
        format!(
            "{} was fenced at {} s, after {} of silence, and {}",
            names[usize::from(site)],
            trimmed(us as f64 / 1e6, 1),
            duration(spec.timeouts.exclude_after_us),
            if has_returned(run, site) {
                "returned with another replica's state"
            } else {
                "never served again"
            }
        )
    }));
    let unserved = run.measurement.regions.iter().zip(names).filter(|(it, _)| waited_in_vain(it));
    let unserved: Vec<&str> = unserved.map(|(_, name)| &**name).collect();
    match &*unserved.join(", ") {
        "" => {}
        _ if answered_nothing(run) => {
            texts.push("no command was answered in the measured window".into())
        }
        sites => texts.push(format!("no command from {sites} was answered in the measured window")),
    }
    texts
}
