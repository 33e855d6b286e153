//! `[[faults]]`.

use smrbench_plots::format::duration;
use smrbench_runtime::spec::{Fault, FaultKind, Length, Target};

use super::document::{Node, Value};
use super::settings::Settings;
use super::topology::Regions;
use crate::error::{BadInput, excerpt, suggest};
use crate::limits::{MAX_FAULTS, MAX_ROUND_TRIP_US};

pub const KINDS: [&str; 7] =
    ["crash", "pause", "partition", "cut", "slow", "slow_cpu", "slow_disk"];
const DETAILS: [&str; 5] = ["at", "until", "by", "one_way", "flap"];
/// The details that only some kinds have.
const OWN_DETAILS: [(&str, &[&str]); 3] = [
    ("by", &["slow", "slow_cpu", "slow_disk"]),
    ("one_way", &["cut"]),
    ("flap", &["cut", "partition", "pause", "slow", "slow_cpu", "slow_disk"]),
];

pub fn keys() -> impl Iterator<Item = &'static str> {
    KINDS.into_iter().chain(DETAILS)
}

pub fn build(
    settings: &Settings,
    regions: &Regions,
    length: Length,
    has_disk: bool,
) -> Result<Vec<Fault>, BadInput> {
    let (mut faults, mut spells): (Vec<Fault>, usize) = (Vec::new(), 0);
    for node in settings.get("faults").map(Node::items).unwrap_or_default() {
        for fault in Entry::new(node, regions)?.faults(length)? {
            if let Some(need) = need_of_a_disk(&fault).filter(|_| !has_disk) {
                return Err(node.error(need));
            }
            if faults.iter().any(|earlier| crashes_twice(earlier, &fault)) {
                return Err(node.error(
                    "this site crashes twice without a restart between; end the first crash \
                     earlier with `until`, or use `pause`",
                ));
            }
            spells += fault.spells_us().take(MAX_FAULTS + 1).count();
            faults.push(fault);
        }
        if spells > MAX_FAULTS {
            return Err(node.error(format!(
                "there are more than the limit of {MAX_FAULTS} faults, where each flap counts"
            )));
        }
    }
    faults.sort_by_key(|fault| fault.at_us);
    Ok(faults)
}

fn need_of_a_disk(fault: &Fault) -> Option<&'static str> {
    match fault.kind {
        FaultKind::SlowDisk { .. } => Some("`slow_disk` needs a [disk] table"),
        FaultKind::PowerLoss => Some("a loss of power needs a [disk] table to restart from"),
        _ => fault.restarts().then_some(
            "a crash with `until` needs a [disk] table to restart from; add one, or use `pause`",
        ),
    }
}

/// A role is never aimed at a site that is down, so it clashes only with itself at the same time.
fn crashes_twice(a: &Fault, b: &Fault) -> bool {
    let overlap = a.at_us <= b.span_us().end && b.at_us <= a.span_us().end;
    a.is_crash() && a.kind == b.kind && if a.needs_aim() { a.at_us == b.at_us } else { overlap }
}

/// One table of `[[faults]]`.
struct Entry<'a> {
    node: &'a Node,
    regions: &'a Regions,
    kind: &'static str,
    target: &'a Node,
}

fn get<'a>(table: &'a Node, wanted: &str) -> Option<&'a Node> {
    table.table().ok()?.iter().find(|(key, _)| key == wanted).map(|(_, node)| node)
}

impl<'a> Entry<'a> {
    fn new(node: &'a Node, regions: &'a Regions) -> Result<Self, BadInput> {
        let is_unknown = |(key, _): &&(String, Node)| keys().all(|known| known != key);
        if let Some((key, node)) = node.table()?.iter().find(is_unknown) {
            let (shown, fix) = (excerpt(key), suggest(key, keys()));
            return Err(node.error(format!("a fault has no key `{shown}`; {fix}")));
        }
        let kinds = KINDS.into_iter().filter_map(|kind| Some((kind, get(node, kind)?)));
        let [(kind, target)] = kinds.collect::<Vec<_>>()[..] else {
            return Err(
                node.error(format!("a fault needs exactly one of `{}`", KINDS.join("`, `")))
            );
        };
        if target.items().is_empty() {
            return Err(target.error(format!("`{kind}` is an empty list; name a site")));
        }
        for (key, owners) in OWN_DETAILS.into_iter().filter(|(_, owners)| !owners.contains(&kind)) {
            if let Some(detail) = get(node, key) {
                let owners = owners.join("` or `");
                let message =
                    format!("`{key}` goes with `{owners}`, and not with `{kind}`; remove it");
                return Err(detail.error(message));
            }
        }
        Ok(Self { node, regions, kind, target })
    }

    /// An entry that lists several sites or groups is a fault for each.
    fn faults(&self, length: Length) -> Result<Vec<Fault>, BadInput> {
        let at_us = self.at_us(length)?;
        let until_us = self.until_us(at_us)?;
        let flap_us = self.flap_us(until_us.unwrap_or(u64::MAX) - at_us)?;
        let fault = |kind| Fault { kind, at_us, until_us, flap_us };
        Ok(self.kinds()?.into_iter().map(fault).collect())
    }

    fn at_us(&self, length: Length) -> Result<u64, BadInput> {
        let at = get(self.node, "at").ok_or_else(|| {
            self.node.error("this fault has no time; add one such as at = \"10s\"")
        })?;
        let at_us = at.duration_us()?;
        if at_us < length.end_us() {
            return Ok(at_us);
        }
        let end = duration(length.end_us());
        let key = if matches!(length, Length::Steady { .. }) { "max_duration" } else { "duration" };
        Err(at
            .error(format!("the load ends at {end}, before this fault; move it, or raise `{key}`")))
    }

    fn until_us(&self, at_us: u64) -> Result<Option<u64>, BadInput> {
        let Some(until) = get(self.node, "until") else {
            let what = match self.kind {
                "crash" if self.is_power_loss() => "loss of power",
                "crash" => return Ok(None),
                kind if kind.starts_with("slow") => "slowdown",
                kind => kind,
            };
            let message = format!("a {what} must end; add a time such as until = \"20s\"");
            return Err(self.node.error(message));
        };
        match until.duration_us()? {
            until_us if until_us > at_us => Ok(Some(until_us)),
            _ => Err(until
                .error("`until` counts from the start of the load, so it must be later than `at`")),
        }
    }

    fn flap_us(&self, lasts_us: u64) -> Result<Option<u64>, BadInput> {
        let Some(flap) = get(self.node, "flap").filter(|flap| !flap.is_off()) else {
            return Ok(None);
        };
        match flap.duration_us()? {
            flap_us if (1..lasts_us).contains(&flap_us) => Ok(Some(flap_us)),
            _ => Err(flap.wants(format!("above 0, and under the fault's {}", duration(lasts_us)))),
        }
    }

    /// `adds_to` and `usual` are for the message that it is missing.
    fn by_us(&self, adds_to: &str, usual: &str) -> Result<u64, BadInput> {
        let by = get(self.node, "by").ok_or_else(|| {
            self.node.error(format!(
                "`{}` needs the time that it adds to {adds_to}, such as by = \"{usual}\"",
                self.kind
            ))
        })?;
        let most_us = MAX_ROUND_TRIP_US as u64;
        match by.duration_us()? {
            by_us if (1..=most_us).contains(&by_us) => Ok(by_us),
            _ => Err(by.wants(format!("above 0, and at most {}", duration(most_us)))),
        }
    }

    fn kinds(&self) -> Result<Vec<FaultKind>, BadInput> {
        let each = |kind: &dyn Fn(Target) -> FaultKind| {
            Ok(self.set(self.target)?.into_iter().map(kind).collect())
        };
        match self.kind {
            "crash" if self.is_power_loss() => Ok(vec![FaultKind::PowerLoss]),
            "crash" => Ok(self.list(self.target)?.into_iter().map(FaultKind::crash).collect()),
            "pause" => each(&FaultKind::pause),
            "partition" => {
                Ok(self.groups()?.into_iter().map(|sites| FaultKind::Partition { sites }).collect())
            }
            "cut" => {
                let one_way = get(self.node, "one_way").map_or(Ok(false), Node::flag)?;
                match self.list(self.target)?[..] {
                    [from, to] if from != to => Ok(vec![FaultKind::Cut { from, to, one_way }]),
                    _ => Err(self.target.wants("the two different sites of a link")),
                }
            }
            "slow" => {
                let by_us = self.by_us("a round trip", "200ms")?;
                match (&self.set(self.target)?[..], self.target.items().len()) {
                    (&[site], 1) => Ok(vec![FaultKind::Slow { by_us, site, other: None }]),
                    (&[site, to], 2) => Ok(vec![FaultKind::Slow { by_us, site, other: Some(to) }]),
                    _ => Err(self.target.wants("one site, or the two different sites of a link")),
                }
            }
            "slow_cpu" => {
                let by_us = self.by_us("each message", "1ms")?;
                each(&|site| FaultKind::SlowCpu { by_us, site })
            }
            _ => {
                let by_us = self.by_us("each sync", "50ms")?;
                each(&|site| FaultKind::SlowDisk { by_us, site })
            }
        }
    }

    /// A site that has such a name wins over the word.
    fn is_word(&self, name: &Node, word: &str) -> bool {
        name.text().is_ok_and(|text| text.eq_ignore_ascii_case(word))
            && self.regions.site(name).is_err()
    }

    fn is_power_loss(&self) -> bool {
        matches!(self.target.items(), [only] if self.is_word(only, "all"))
    }

    /// In the order given.
    fn list(&self, names: &Node) -> Result<Vec<Target>, BadInput> {
        let target = |name: &Node| match () {
            () if self.is_word(name, "leader") => Ok(Target::Leader),
            () if self.is_word(name, "follower") => Ok(Target::Follower),
            () if self.is_word(name, "all") => {
                Err(name.error("\"all\" stands alone, as in crash = \"all\"; name the sites here"))
            }
            () => self.regions.site(name).map(Target::Site),
        };
        names.items().iter().map(target).collect()
    }

    fn set(&self, names: &Node) -> Result<Vec<Target>, BadInput> {
        let mut targets = self.list(names)?;
        targets.sort_unstable();
        targets.dedup();
        Ok(targets)
    }

    /// The groups to cut off from all other sites. Sites in no group stay together.
    fn groups(&self) -> Result<Vec<Vec<Target>>, BadInput> {
        let (target, sites) = (self.target, self.regions.sites());
        let is_grouped = target.items().iter().any(|item| matches!(item.value, Value::List(_)));
        let nodes = if is_grouped { target.items() } else { std::slice::from_ref(target) };
        let mut groups: Vec<Vec<Target>> = Vec::new();
        for node in nodes {
            let group = self.set(node)?;
            if group.is_empty() || group.len() >= sites {
                return Err(node.error(
                    "a partition cuts some sites off from the others; list some, but not all",
                ));
            }
            if groups.iter().flatten().any(|site| group.contains(site)) {
                return Err(node.error("a site is in two groups of this partition; keep it in one"));
            }
            groups.push(group);
        }
        // With all the others cut off, so is the last.
        if groups.iter().flatten().map(|target| target.site().is_some()).eq(vec![true; sites]) {
            groups.pop();
        }
        Ok(groups)
    }
}
