//! Experiment files. [`Plan::load`] checks everything that can be checked before a run starts.

pub mod bounds;
mod clients;
mod contention;
pub mod cost;
mod disk;
mod document;
mod fault_sweep;
mod faults;
mod files;
mod keys;
mod node_list;
mod overrides;
mod plan;
pub mod protocol;
mod rate_changes;
pub mod report;
mod settings;
pub mod shipped;
pub mod size;
mod spec;
mod sweep;
mod timeouts;
mod topology;
mod variety;
mod workload;

#[cfg(test)]
mod tests;

use std::collections::HashMap;
use std::path::Path;

use serde::de::DeserializeOwned;
use smrbench_messages::Notes;
use smrbench_runtime::spec::{Mode, RunSpec, Timeouts};
use smrbench_testbed::Registered;
use smrbench_testbed::real::{CloudSettings, ClusterSettings};

use crate::error::{BadInput, excerpt, suggest};
use crate::inputs::{plain, text};
use crate::limits::{MAX_RUN_REGIONS, MAX_SETTINGS_FILE_BYTES};
use document::{Node, Source, Value};
use files::Files;
pub use overrides::Override;
use plan::Planner;
pub use plan::{Job, PlannedRun};
use settings::Settings;

pub const MODES: [(&str, Mode); 3] =
    [("sim", Mode::Sim), ("cluster", Mode::Cluster), ("cloud", Mode::Cloud)];

/// Every run that a file asks for.
#[derive(Debug)]
pub struct Plan {
    pub name: String,
    pub mode: Mode,
    pub jobs: Vec<Job>,
    pub cluster: ClusterSettings,
    pub cloud: CloudSettings,
    /// How it and its files were understood.
    pub notes: Notes,
}

/// One file, before the command line has its say.
struct File {
    /// For a file that gives no `name`.
    stem: String,
    settings: Settings,
    by_mode: Vec<(Mode, Settings)>,
}

impl Plan {
    /// `name` is a path or the name of a shipped experiment.
    pub fn load(
        name: &str,
        overrides: &[Override],
        protocols: &[Registered],
    ) -> Result<Self, BadInput> {
        Self::new(&File::parse(open(name, Path::new("")).map_err(BadInput)?)?, overrides, protocols)
    }

    fn new(
        file: &File,
        overrides: &[Override],
        protocols: &[Registered],
    ) -> Result<Self, BadInput> {
        let mode = read_mode(&file.layered(None, overrides)?)?;
        let top = file.layered(Some(mode), overrides)?;
        let name = read_name(&top, &file.stem)?;
        let (mut jobs, mut files) = (Vec::<Job>::new(), Files::default());
        let mut plan = |settings: &Settings, experiment_name: String| {
            let (experiment, figures) = report::label(settings, experiment_name)?;
            let planned = jobs.len();
            Planner {
                suite: &name,
                experiment,
                mode,
                settings,
                overrides,
                protocols,
                files: &mut files,
            }
            .plan(&mut jobs)?;
            let runs = jobs[planned..].iter().flatten().map(|run| (&run.label, &run.spec));
            figures.check(&[runs.collect()])
        };
        match top.get("include") {
            None => plan(&top, name.clone())?,
            Some(list) => {
                let mut names = vec![name.clone()];
                for item in list.items() {
                    let (part, settings) =
                        included(item, &file.layered(Some(mode), &[])?, mode, overrides)?;
                    if names.contains(&part) {
                        return Err(
                            item.error(format!("two experiments are called `{part}`; rename one"))
                        );
                    }
                    names.push(part.clone());
                    plan(&settings, part)?;
                }
            }
        }
        if jobs.is_empty() {
            return Err(
                top.blame(&["include"], "there is nothing to run; list an experiment".into())
            );
        }
        overrides.iter().try_for_each(|change| change.check_taken(&jobs, protocols))?;
        if jobs.iter().map(|job| job[0].spec.topology.regions.len()).sum::<usize>()
            > MAX_RUN_REGIONS
        {
            let message =
                format!("runs × regions is over the limit of {MAX_RUN_REGIONS}; split the file");
            return Err(top.blame(&["repeat"], message));
        }
        number(&mut jobs).map_err(|cause| top.blame(&[], cause))?;

        let mut cluster: ClusterSettings =
            open_table(&with_allocated_hosts(&top, mode)?, "cluster")?;
        let mut cloud: CloudSettings = open_table(&top, "cloud")?;
        cluster.locate_binary(binary_folder(&top, "cluster"));
        cloud.locate_binary(binary_folder(&top, "cloud"));
        let plan = Self { name, mode, jobs, cluster, cloud, notes: files.notes };
        match mode {
            Mode::Sim => Ok(()),
            Mode::Cluster => plan
                .cluster
                .validate(&plan.real_specs())
                .map_err(|cause| top.blame(&["cluster"], cause)),
            Mode::Cloud => plan
                .cloud
                .validate(&plan.real_specs())
                .map_err(|cause| top.blame(&["cloud", "topology.sites"], cause)),
        }?;
        Ok(plan)
    }

    /// With every step that a search might take.
    pub fn runs(&self) -> impl Iterator<Item = &PlannedRun> {
        self.jobs.iter().flatten()
    }

    /// Of the runs that need machines.
    pub fn real_specs(&self) -> Vec<RunSpec> {
        self.specs().into_iter().filter(|spec| spec.mode != Mode::Sim).collect()
    }

    fn specs(&self) -> Vec<RunSpec> {
        self.runs().map(|run| run.spec.clone()).collect()
    }
}

/// Those that a run gets if its file sets none.
pub fn default_timeouts(spec: &RunSpec) -> Timeouts {
    timeouts::build(&Settings::default(), &spec.topology, spec.mode).unwrap_or_default()
}

pub fn mode_name(mode: Mode) -> &'static str {
    MODES.iter().find(|(_, other)| *other == mode).map_or("", |(name, _)| name)
}

/// A file wins over a shipped experiment of the same name.
fn open(name: &str, folder: &Path) -> Result<Source, String> {
    let path = folder.join(name);
    let shipped = shipped::find(name).filter(|_| !path.is_file());
    let (name, folder, text) = match shipped {
        Some(shipped) => (format!("{name}.toml (shipped)"), folder.into(), shipped.text.into()),
        None if !path.exists() => {
            let names = shipped::EXPERIMENTS.iter().map(|shipped| shipped.name);
            return Err(format!(
                "there is no file or shipped experiment `{}`; {}",
                path.display(),
                suggest(name, names)
            ));
        }
        None => {
            let folder = path.parent().unwrap_or(folder).into();
            (path.display().to_string(), folder, text::read(&path, MAX_SETTINGS_FILE_BYTES)?)
        }
    };
    Ok(Source { name, folder, text, is_flag: false })
}

impl File {
    fn parse(source: Source) -> Result<Self, BadInput> {
        let stem = Path::new(&source.name).file_stem().unwrap_or_default().to_string_lossy().into();
        let root = Node::parse_file(source)?;
        let (when, plain): (Vec<_>, Vec<_>) =
            root.table()?.iter().partition(|(key, _)| key == "when");
        let mut by_mode = Vec::new();
        for (name, node) in when.first().map_or(Ok(&[][..]), |(_, node)| node.table())? {
            let settings = Settings::from_entries(node.table()?)?;
            settings
                .refuse(&["mode"], "cannot depend on the mode; move it to the top of the file")?;
            by_mode.push((find_mode(name, node)?, settings));
        }
        Ok(Self { stem, settings: Settings::from_entries(plain)?, by_mode })
    }

    fn layered(&self, mode: Option<Mode>, overrides: &[Override]) -> Result<Settings, BadInput> {
        let mut settings = self.settings.clone();
        self.by_mode
            .iter()
            .filter(|(own, _)| Some(*own) == mode)
            .for_each(|(_, layer)| settings.overlay(layer));
        overrides.iter().try_for_each(|change| settings.apply(change))?;
        Ok(settings)
    }
}

/// The name and settings of an included experiment, under those of the file that includes it.
fn included(
    item: &Node,
    outer: &Settings,
    mode: Mode,
    overrides: &[Override],
) -> Result<(String, Settings), BadInput> {
    let file = File::parse(open(item.text()?, item.folder()).map_err(|cause| item.error(cause))?)?;
    let mut settings = file.layered(Some(mode), &[])?;
    settings.refuse(&["include"], "cannot be nested; list these experiments in the outer file")?;
    settings.refuse(
        &["cluster", "cloud"],
        "serves all included experiments; move it to the outer file",
    )?;
    let name = read_name(&settings, &file.stem)?;
    let mut outer = outer.clone();
    outer.remove("report.title");
    outer.remove("report.description");
    settings.overlay(&outer);
    overrides.iter().try_for_each(|change| settings.apply(change))?;
    Ok((name, settings))
}

fn find_mode(name: &str, node: &Node) -> Result<Mode, BadInput> {
    let found =
        MODES.iter().find(|(known, _)| known.eq_ignore_ascii_case(name)).map(|(_, mode)| *mode);
    found.ok_or_else(|| {
        node.error(format!(
            "unknown mode `{}`; {}",
            excerpt(name),
            suggest(name, MODES.map(|(name, _)| name))
        ))
    })
}

fn read_mode(settings: &Settings) -> Result<Mode, BadInput> {
    settings.get("mode").map_or(Ok(Mode::Sim), |node| find_mode(node.text()?, node))
}

fn read_name(settings: &Settings, stem: &str) -> Result<String, BadInput> {
    settings.get("name").map_or(Ok(excerpt(stem)), |node| node.name().map(String::from))
}

/// With the names of the nodes in place of `hosts = "slurm"`. Only a cluster needs them.
fn with_allocated_hosts(settings: &Settings, mode: Mode) -> Result<Settings, BadInput> {
    let mut settings = settings.clone();
    let Some(table) = settings.get("cluster") else { return Ok(settings) };
    let mut entries = table.table()?.to_vec();
    for (key, node) in &mut entries {
        if key == "hosts" && node.text().is_ok_and(|text| text == "slurm") {
            let names =
                if mode == Mode::Cluster { node_list::of_allocation() } else { Ok(Vec::new()) };
            let names = names.map_err(|cause| node.error(cause))?.into_iter();
            *node = node.with_value(Value::List(
                names.map(|name| node.with_value(Value::Text(name))).collect(),
            ));
        }
    }
    settings.put("cluster", table.with_value(Value::Table(entries.into())));
    Ok(settings)
}

/// Reads `[cluster]` or `[cloud]`, key by key first so that an error has a line.
fn open_table<T: DeserializeOwned + Default>(
    settings: &Settings,
    key: &str,
) -> Result<T, BadInput> {
    let Some(table) = settings.get(key) else { return Ok(T::default()) };
    let read = |entries: &[(String, Node)]| {
        let value = table.with_value(Value::Table(entries.into())).to_toml();
        value.try_into::<T>().map_err(|error| error.message().to_string())
    };
    let fault = |at: &Node, message: &str| match plain::wanted(message) {
        Some(wanted) if matches!(at.value, Value::List(_)) => {
            at.wants(format!("{wanted}. It takes one value, since [{key}] serves the whole sweep"))
        }
        Some(wanted) => at.wants(wanted),
        None => at.error(format!("in [{key}]: {}", plain::reworded(message))),
    };
    let mut entries = Vec::new();
    for (name, node) in table.table()? {
        // `--set` has no quotes or brackets to tell `2.35` from text, or one host from a list.
        let forms = [node.as_typed(), node.with_value(Value::List([node.clone()].into()))];
        let read_as = |node: &Node| read(&[(name.clone(), node.clone())]);
        let form = match read_as(node) {
            Ok(_) => node,
            Err(message) => forms
                .iter()
                .find(|form| node.is_from_flag() && read_as(form).is_ok())
                .ok_or_else(|| fault(node, &message))?,
        };
        entries.push((name.clone(), form.clone()));
    }
    read(&entries).map_err(|message| fault(table, &message))
}

/// Where the path in a table's `binary` starts.
fn binary_folder<'a>(settings: &'a Settings, key: &str) -> &'a Path {
    let entries = settings.get(key).and_then(|table| table.table().ok()).unwrap_or_default();
    entries.iter().find(|(key, _)| key == "binary").map_or(Path::new(""), |(_, node)| node.folder())
}

/// Gives each job its place, and each run a folder of its own.
fn number(jobs: &mut [Job]) -> Result<(), String> {
    let count = jobs.len();
    let mut taken: HashMap<String, Vec<(RunSpec, bool)>> = HashMap::new();
    for (index, job) in jobs.iter_mut().enumerate() {
        for PlannedRun { label, spec, .. } in job {
            // Some file systems ignore case.
            let namesakes = taken.entry(label.run.to_lowercase()).or_default();
            // Over a sweep of sites, f = 1 and "max" are two curves that meet.
            let identity = (spec.clone(), label.protocol.f_follows_sites);
            if namesakes.contains(&identity) {
                return Err(format!(
                    "`{}` is listed twice; remove one, or set `repeat`",
                    label.run
                ));
            }
            namesakes.push(identity);
            if namesakes.len() > 1 {
                label.run += &format!("+{}", namesakes.len());
            }
            (label.index, label.of) = (index, count);
        }
    }
    Ok(())
}
