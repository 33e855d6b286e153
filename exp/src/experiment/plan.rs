//! Expands one experiment into its runs.

use smrbench_plots::format::{slug, trimmed};
use smrbench_runtime::result::{ExperimentLabel, ProtocolLabel, RunLabel, Setting, SettingRole};
use smrbench_runtime::spec::{FaultKind, Load, Mode, RunSpec};
use smrbench_testbed::Registered;

use super::document::Node;
use super::files::Files;
use super::keys::{self, PER_SITE, PROPERTIES, RATE_PER_SITE, is_load};
use super::overrides::Override;
use super::protocol::{self, Choice};
use super::settings::Settings;
use super::{fault_sweep, size, spec, sweep};
use crate::error::BadInput;
use crate::limits::{MAX_CLIENTS, MAX_RATE, MAX_RUNS};

/// How often a search doubles the last load that it was given, unless `max_load` ends it sooner.
const MOST_DOUBLINGS: usize = 16;

#[derive(Clone, Debug)]
pub struct PlannedRun {
    pub label: RunLabel,
    pub spec: RunSpec,
    /// Its place among the registered protocols.
    pub protocol: usize,
}

/// One run, or the steps of a search, which run in order until throughput stops growing.
pub type Job = Vec<PlannedRun>;

pub struct Planner<'a> {
    pub suite: &'a str,
    pub experiment: ExperimentLabel,
    pub mode: Mode,
    /// With the command line's values in it.
    pub settings: &'a Settings,
    /// Applied again, since they also beat a protocol's own values.
    pub overrides: &'a [Override],
    pub protocols: &'a [Registered],
    pub files: &'a mut Files,
}

impl Planner<'_> {
    /// Adds to `jobs`, which may hold those of other experiments.
    pub fn plan(mut self, jobs: &mut Vec<Job>) -> Result<(), BadInput> {
        let list = self.settings.get("protocols").filter(|list| !list.items().is_empty());
        let list = list.ok_or_else(|| {
            BadInput(format!(
                "{}: there are no protocols; add a line such as protocols = [{{ name = \"tempo\" }}], before any [table]",
                self.experiment.name
            ))
        })?;
        let mut choices: Vec<Choice> = Vec::new();
        for entry in list.items() {
            for choice in protocol::choices(entry, self.overrides, self.protocols)? {
                // `--set f=2` makes one of two entries that differed in `f` alone.
                let is_changed =
                    |change: &Override| change.for_protocol(&choice.protocol.description).is_some();
                if !(self.overrides.iter().any(is_changed)
                    && choices.iter().any(|other| other.repeats(&choice)))
                {
                    choices.push(choice);
                }
            }
            if choices.len() > MAX_RUNS {
                return Err(sweep::too_many_runs(entry));
            }
        }
        for choice in &mut choices {
            for change in self.overrides {
                let description = &choice.protocol.description;
                let is_own = |key| {
                    let mut own =
                        self.overrides.iter().filter_map(|it| it.own_setting(description));
                    own.any(|(own, _)| own == key)
                };
                match change {
                    Override::Setting { key, .. } if is_own(*key) => {}
                    Override::Setting { key, inner: None, .. } => choice.overrides.remove(key),
                    Override::Setting { key, .. } if choice.overrides.get(key).is_some() => {
                        choice.overrides.apply(change)?
                    }
                    _ => {}
                }
            }
        }
        let repeats = self.settings.whole("repeat", 1..=MAX_RUNS, 1)?;
        for choice in &choices {
            self.plan_protocol(choice, &choices, repeats, jobs)?;
        }
        Ok(())
    }

    fn plan_protocol(
        &mut self,
        choice: &Choice,
        all: &[Choice],
        repeats: usize,
        jobs: &mut Vec<Job>,
    ) -> Result<(), BadInput> {
        let mut settings = self.settings.clone();
        settings.overlay(&choice.overrides);
        if let Some(table) = settings.get(PROPERTIES) {
            settings.put(PROPERTIES, sweep::multiplied_out(table)?);
        }
        let is_swept = |key: &str, node| sweep::swept_values(key, node).is_some();
        let axes: Vec<_> =
            settings.iter().filter(|(key, node)| !is_load(key) && is_swept(key, node)).collect();
        // Where protocols differ in load, even a single one must be named.
        let loads_differ =
            all.iter().flat_map(|other| other.overrides.iter()).any(|(key, _)| is_load(key));
        let load_axis: Vec<_> = settings
            .iter()
            .filter(|(key, node)| is_load(key) && (loads_differ || is_swept(key, node)))
            .collect();
        let loads = sweep::combinations(&load_axis)?;

        let labels = protocol_labels(choice, all, &settings);

        let scenarios = sweep::combinations(&axes)?;
        let faults = fault_sweep::points(settings.get("faults"))?;
        for (scenario, faults) in scenarios.iter().flat_map(|s| faults.iter().map(move |f| (s, f)))
        {
            if jobs.len() + loads.len() * repeats > MAX_RUNS {
                return Err(sweep::too_many_runs(&choice.node));
            }
            let mut point = settings.clone();
            faults.faults.iter().for_each(|node| point.put("faults", node.clone()));
            let mut runs = Vec::new();
            for load in &loads {
                let mut labels = labels.clone();
                labels.extend(
                    scenario.iter().map(|(key, node)| setting(key, node, SettingRole::Sweep)),
                );
                labels.extend_from_slice(&faults.labels);
                labels.extend(load.iter().map(|(key, node)| setting(key, node, SettingRole::Load)));
                scenario.iter().chain(load).for_each(|(key, node)| point.put(key, (*node).clone()));
                runs.push(self.run(&point, choice, labels)?);
            }
            let point_jobs = match point.get("clients.find_max") {
                Some(node) if node.flag()? => vec![search(runs, &point, node)?],
                _ => runs.into_iter().map(|run| vec![run]).collect(),
            };
            for job in point_jobs {
                jobs.extend((0..repeats).map(|repeat| repeated(&job, repeat)));
            }
        }
        Ok(())
    }

    fn run(
        &mut self,
        point: &Settings,
        choice: &Choice,
        settings: Vec<Setting>,
    ) -> Result<PlannedRun, BadInput> {
        let mut spec = spec::build(point, self.mode, choice, self.files)?;
        choice.imply_options(&mut spec).into_iter().for_each(|note| self.files.notes.note(note));
        choice.check_support(&spec, point, self.protocols)?;
        let quorum = choice.protocol.quorum(spec.topology.sites, spec.protocol.f);
        size::check(&spec, quorum, point)?;
        let description = &choice.protocol.description;
        let crashes = spec.faults.iter().filter(|it| matches!(it.kind, FaultKind::Crash { .. }));
        let down_at = |us| crashes.clone().filter(|crash| crash.span_us().contains(&us)).count();
        let crashes = crashes.clone().map(|crash| down_at(crash.at_us)).max().unwrap_or(0);
        if crashes > spec.protocol.f {
            let (title, f) = (description.title, spec.protocol.f);
            self.files.notes.warn(format!(
                "{crashes} sites crash, and {title} with f = {f} tolerates only {f}; it may stall"
            ));
        }
        for caveat in smrbench_plots::caveats::of_plan(&spec, description.transfers) {
            match caveat.is_grave {
                true => self.files.notes.warn(caveat.text),
                false => self.files.notes.note(caveat.text),
            }
        }
        let label = RunLabel {
            run: String::new(),
            suite: self.suite.into(),
            experiment: self.experiment.clone(),
            protocol: ProtocolLabel {
                title: description.title.into(),
                variant: choice.protocol.variant(&spec),
                quorum,
                free_f: description.free_f,
                f_follows_sites: choice.has_most_f()
                    && settings.iter().any(|it| it.name == "sites"),
                label: choice.label.clone(),
                style: choice.index,
                not_linearizable: choice.not_linearizable(&spec.protocol),
            },
            settings,
            index: 0,
            of: 0,
            step: None,
            repeat: 0,
        };
        Ok(PlannedRun { label, spec, protocol: choice.index })
    }
}

/// What a protocol was given beside its name, and its values of what only others were given.
fn protocol_labels(choice: &Choice, all: &[Choice], settings: &Settings) -> Vec<Setting> {
    // These say little of what is compared, so they name a series only to tell it from its kin.
    const MINOR: [&str; 8] = [
        "leader",
        "clients.duration",
        "clients.min_duration",
        "clients.max_duration",
        "clients.warmup",
        "clients.commands",
        "clients.max_load",
        "clients.find_max",
    ];
    let value = |choice: &Choice, key| {
        choice.given().find(|(other, _)| *other == key).map(|(_, node)| node.to_string())
    };
    let own = choice.given().filter(|(key, _)| *key != "f" && !is_load(key)).map(|(key, node)| {
        let mut kin = all.iter().filter(|other| other.index == choice.index);
        let is_minor =
            MINOR.contains(&key) && kin.all(|other| value(other, key) == value(choice, key));
        setting(key, node, if is_minor { SettingRole::Shared } else { SettingRole::Protocol })
    });
    let shared = settings.iter().filter(|(key, node)| {
        !is_load(key)
            && sweep::swept_values(key, node).is_none()
            && choice.overrides.get(key).is_none()
            && all.iter().any(|other| other.overrides.get(key).is_some())
    });
    own.chain(shared.map(|(key, node)| setting(key, node, SettingRole::Shared))).collect()
}

fn setting(key: &str, node: &Node, role: SettingRole) -> Setting {
    Setting { name: keys::column(key).into(), value: node.to_string(), role }
}

/// The given loads, then twice the last, and so on, as far as the limits allow.
fn search(mut steps: Job, point: &Settings, node: &Node) -> Result<Job, BadInput> {
    let total =
        |run: &PlannedRun| smrbench_plots::loads(&run.spec.clients.load).iter().sum::<f64>();
    let is_unbounded = |spec: &RunSpec| {
        spec.mode == Mode::Sim && spec.cpu.is_none() && spec.topology.bandwidth_mbit.is_none()
    };
    if steps.iter().any(|run| is_unbounded(&run.spec)) {
        return Err(node.error(
            "nothing limits throughput in this simulation, so it has no maximum; set \
             `bandwidth_mbit` or [cpu] `calibration`, or use --mode cluster",
        ));
    }
    steps.sort_by(|a, b| total(a).total_cmp(&total(b)));
    let most = point.number("clients.max_load", 0.001..=MAX_RATE, MAX_RATE)?;
    for _ in 0..MOST_DOUBLINGS {
        let Some(mut next) = steps.last().cloned() else { break };
        match &mut next.spec.clients.load {
            Load::Closed { clients } => clients
                .iter_mut()
                .for_each(|count| *count = (*count * 2).min(2 * MAX_CLIENTS as u32)),
            Load::Open { commands_a_second } => {
                commands_a_second.iter_mut().for_each(|rate| *rate *= 2.0)
            }
        }
        let is_over =
            smrbench_plots::loads(&next.spec.clients.load).iter().any(|&load| load > most);
        if is_over || size::check(&next.spec, next.label.protocol.quorum, point).is_err() {
            break;
        }
        steps.push(next);
    }
    for (step, run) in steps.iter_mut().enumerate() {
        let key = if matches!(run.spec.clients.load, Load::Open { .. }) {
            RATE_PER_SITE
        } else {
            PER_SITE
        };
        let loaded = smrbench_plots::loads(&run.spec.clients.load)
            .iter()
            .filter(|&&load| load > 0.0)
            .count();
        let value = trimmed(total(run) / loaded as f64, 3);
        run.label.settings.retain(|setting| setting.role != SettingRole::Load);
        run.label.settings.push(Setting {
            name: keys::column(key).into(),
            value,
            role: SettingRole::Load,
        });
        run.label.step = Some(step);
    }
    Ok(steps)
}

/// Every protocol takes the same seed in a repeat. The first repeat's name does not depend on
/// their number, so that raising `repeat` keeps what has run.
fn repeated(job: &Job, repeat: usize) -> Job {
    let mut job = job.clone();
    for PlannedRun { label, spec, .. } in &mut job {
        spec.seed += repeat as u64;
        label.repeat = repeat;
        let mut parts = vec![spec.protocol.name.clone(), format!("f{}", spec.protocol.f)];
        if label.experiment.name != label.suite {
            parts.insert(0, label.experiment.name.clone());
        }
        let telling = label.settings.iter().filter(|setting| setting.role != SettingRole::Shared);
        parts.extend(telling.map(|setting| format!("{}-{}", setting.name, setting.value)));
        label.run = slug(&parts.join("-"));
        if repeat > 0 {
            fault_sweep::shift(spec);
            label.run += &format!("-repeat{}", repeat + 1);
        }
    }
    job
}
