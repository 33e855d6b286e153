//! Runs, grouped as tables and figures want them: by experiment, then into points, each of which
//! pools the repeats of one series (a protocol) in one scenario (the swept settings) at one load.

use std::path::Path;

use smrbench_runtime::result::access::Access;
use smrbench_runtime::result::measurement::Check;
use smrbench_runtime::result::{ExperimentLabel, RunLabel, RunResult, SettingRole};
use smrbench_runtime::spec::RunSpec;

use crate::marks::{Mark, marks};
use crate::names::{Name, Namer};
use crate::run::{self, Scope};
use crate::sample::Sample;
use crate::statistics::Estimate;

/// The runs of one folder, in the order of their sweep.
pub struct Results {
    /// What to call them beside another folder's.
    pub name: String,
    pub runs: Vec<RunResult>,
    /// The runs that its sweep still lacks, where the folder can tell.
    pub missing: Vec<String>,
}

impl Results {
    pub fn new(name: String, mut runs: Vec<RunResult>) -> Self {
        runs.sort_by_key(|run| (run.label.index, run.label.step));
        Self { name, runs, missing: Vec::new() }
    }

    /// What a reader must know before trusting them as one whole sweep.
    pub fn caveats(&self) -> Vec<String> {
        const MOST_NAMED: usize = 20;
        let begun = self.runs.chunk_by(|a, b| a.label.index == b.label.index).count();
        let unbegun = self.runs.first().map_or(0, |first| first.label.of.saturating_sub(begun));
        let missing = self.missing.len().max(unbegun);
        let names = match &self.missing[..] {
            [] => String::new(),
            all if all.len() <= MOST_NAMED => format!(" ({})", all.join(", ")),
            all => format!(" ({}, and others)", all[..MOST_NAMED].join(", ")),
        };
        let builds = distinct(self.runs.iter().map(|run| &run.producer.build)).len();
        let caveats = [
            (missing > 0).then(|| {
                format!("{missing} more did not finish{names}; run the experiment again to resume.")
            }),
            (builds > 1)
                .then(|| format!("The runs are from {builds} different builds of smrbench.")),
        ];
        caveats.into_iter().flatten().collect()
    }
}

pub struct Experiment<'a> {
    pub label: &'a ExperimentLabel,
    pub(crate) series: Vec<Series>,
    /// By scenario, then load, then series.
    pub(crate) points: Vec<Point<'a>>,
}

/// One protocol with its own settings, from one folder.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Series {
    pub name: String,
    pub in_parts: Name,
    /// The protocol's colour and marker.
    pub style: usize,
    /// Counts the series of one protocol.
    pub shade: usize,
}

/// The values of the swept settings, the load aside.
pub(crate) type Scenario = Vec<(String, String)>;

pub(crate) struct Point<'a> {
    pub series: usize,
    pub scenario: Scenario,
    /// The load as the file gave it, if it is swept.
    pub load: Option<(String, String)>,
    /// One for each repeat, and never empty.
    pub runs: Vec<&'a RunResult>,
    pub marks: Vec<Mark>,
}

/// The best throughput of a series over its loads.
pub(crate) struct Peak<'p, 'a> {
    pub point: &'p Point<'a>,
    /// Whether more load stopped adding to it. Otherwise the maximum is at least this.
    pub reached: bool,
}

impl<'a> Experiment<'a> {
    /// Experiments of one name are compared across folders, as are folders of one experiment each.
    pub fn all(folders: &'a [Results]) -> Vec<Self> {
        let name_of = |run: &'a RunResult| &*run.label.experiment.name;
        let single =
            folders.iter().all(|folder| distinct(folder.runs.iter().map(name_of)).len() <= 1);
        let key_of = |run: &'a RunResult| if single { "" } else { name_of(run) };
        let names = folder_names(folders);
        let runs = || {
            folders.iter().zip(&names).flat_map(|(folder, name)| {
                folder.runs.iter().map(move |run| (name.as_deref(), run))
            })
        };
        let keys = distinct(runs().map(|(_, run)| key_of(run)));
        let gather = |key| Self::new(runs().filter(|(_, run)| key_of(run) == key).collect());
        keys.into_iter().map(gather).collect()
    }

    fn new(mut runs: Vec<(Option<&str>, &'a RunResult)>) -> Self {
        // A series stands beside its namesake from another folder.
        let namer = Namer::new(runs.iter().map(|(_, run)| *run));
        let names = distinct(runs.iter().map(|(_, run)| namer.name(run)));
        runs.sort_by_cached_key(|(_, run)| {
            let own = namer.name(run);
            names.iter().position(|name| *name == own)
        });
        let mut experiment =
            Self { label: &runs[0].1.label.experiment, series: Vec::new(), points: Vec::new() };
        // Each format was measured by a method of its own, so they are never pooled.
        let newest = runs.iter().map(|(_, run)| run.format_version).max();
        for (folder, run) in runs {
            let mut name = namer.name(run);
            name.tail.extend(folder.map(|folder| format!(" [{folder}]")));
            if Some(run.format_version) != newest {
                name.tail += &format!(" (format {})", run.format_version);
            }
            let series = experiment.series_index(name, namer.style(run));
            let scenario = namer.scenario(run);
            let load = run.label.settings.iter().find(|it| it.role == SettingRole::Load);
            let load = load.map(|setting| (setting.name.clone(), setting.value.clone()));
            let is_same = |point: &&mut Point| {
                point.series == series && point.load == load && point.scenario == scenario
            };
            match experiment.points.iter_mut().rev().find(is_same) {
                Some(point) => point.add(run),
                None => experiment.points.push(Point::new(series, scenario, load, run)),
            }
        }
        let scenarios: Vec<Scenario> = experiment.scenarios().into_iter().cloned().collect();
        experiment.points.sort_by_cached_key(|point| {
            let scenario = scenarios.iter().position(|scenario| *scenario == point.scenario);
            // The bits of positive floats sort as the floats do.
            (scenario, point.load.as_ref().map(|_| point.load_amount().to_bits()), point.series)
        });
        experiment
    }

    fn series_index(&mut self, in_parts: Name, style: usize) -> usize {
        self.series.iter().position(|series| series.in_parts == in_parts).unwrap_or_else(|| {
            let shade = self.series.iter().filter(|series| series.style == style).count();
            self.series.push(Series { name: in_parts.whole(), in_parts, style, shade });
            self.series.len() - 1
        })
    }

    pub fn title(&self) -> &str {
        self.label.title.as_deref().unwrap_or(&self.label.name)
    }

    pub(crate) fn runs(&self) -> impl Iterator<Item = &'a RunResult> {
        self.points.iter().flat_map(|point| point.runs.iter().copied())
    }

    /// What was known of each run before it began.
    pub fn planned(&self) -> Vec<(&'a RunLabel, &'a RunSpec)> {
        self.runs().map(|run| (&run.label, &run.spec)).collect()
    }

    pub(crate) fn scenarios(&self) -> Vec<&Scenario> {
        distinct(self.points.iter().map(|point| &point.scenario))
    }

    /// The points of each scenario and load: those that can be set side by side.
    pub(crate) fn comparisons(&self) -> impl Iterator<Item = &[Point<'a>]> {
        self.points.chunk_by(|a, b| a.scenario == b.scenario && a.load == b.load)
    }

    /// All comparisons if they are few, or else each scenario's at its lightest load, where
    /// latency is the protocol's own and not a queue's.
    pub(crate) fn headline_comparisons(&self) -> Vec<&[Point<'a>]> {
        const FEW: usize = 4;
        let mut comparisons: Vec<_> = self.comparisons().collect();
        if comparisons.len() > FEW || self.searches_maximum() {
            comparisons.dedup_by(|later, first| later[0].scenario == first[0].scenario);
        }
        comparisons
    }

    /// By scenario, then series.
    pub(crate) fn peaks(&self) -> Vec<Peak<'_, 'a>> {
        let of_scenario =
            |scenario| (0..self.series.len()).filter_map(move |series| self.peak(series, scenario));
        self.scenarios().into_iter().flat_map(of_scenario).collect()
    }

    /// The points of a series in a scenario, by load.
    pub(crate) fn curve(&self, series: usize, scenario: &Scenario) -> Vec<&Point<'a>> {
        self.points.iter().filter(|p| p.series == series && p.scenario == *scenario).collect()
    }

    /// Failed and unsteady runs count only if there is no other.
    pub(crate) fn peak(&self, series: usize, scenario: &Scenario) -> Option<Peak<'_, 'a>> {
        let curve = self.curve(series, scenario);
        let ops = |point: &Point| point.throughput_ops().value;
        let doubt = |point: &Point| (point.failed(), point.is_unsteady());
        let point =
            *curve.iter().max_by(|a, b| doubt(b).cmp(&doubt(a)).then(ops(a).total_cmp(&ops(b))))?;
        let step = |point: &Point| (point.load_amount(), ops(point));
        let sound: Vec<_> = curve.iter().filter(|point| doubt(point) == (false, false)).collect();
        let flat =
            sound.windows(2).any(|pair| run::has_stopped_growing(step(pair[0]), step(pair[1])));
        Some(Peak { point, reached: flat || point.is_saturated() })
    }

    pub(crate) fn searches_maximum(&self) -> bool {
        self.runs().any(|run| run.label.step.is_some())
    }

    pub(crate) fn is_mixed(&self) -> bool {
        self.points.iter().any(Point::is_mixed)
    }

    pub(crate) fn is_modelled(&self) -> bool {
        self.runs().any(|run| run::is_modelled(&run.spec))
    }
}

impl<'a> Point<'a> {
    fn new(
        series: usize,
        scenario: Scenario,
        load: Option<(String, String)>,
        run: &'a RunResult,
    ) -> Self {
        let mut point = Self { series, scenario, load, runs: Vec::new(), marks: Vec::new() };
        point.add(run);
        point
    }

    fn add(&mut self, run: &'a RunResult) {
        self.runs.push(run);
        self.marks.extend(marks(run));
        self.marks.sort();
        self.marks.dedup_by(|a, b| {
            a == b || matches!((a, b), (Mark::Cycles { .. }, Mark::Cycles { .. }))
        });
    }

    pub fn is(&self, other: &Point) -> bool {
        (self.series, &self.load, &self.scenario) == (other.series, &other.load, &other.scenario)
    }

    pub fn first(&self) -> &'a RunResult {
        self.runs[0]
    }

    /// The swept settings, the load last.
    pub fn settings(&self) -> impl Iterator<Item = &(String, String)> {
        self.scenario.iter().chain(&self.load)
    }

    pub fn load_amount(&self) -> f64 {
        run::load(&self.first().spec, None)
    }

    /// The worst verdict of any repeat.
    pub fn check(&self) -> Check {
        self.runs.iter().map(|run| run.measurement.check).max().unwrap_or(Check::Off)
    }

    pub fn failed(&self) -> bool {
        self.check() >= Check::Stalled
    }

    pub fn is_saturated(&self) -> bool {
        self.marks.iter().any(|mark| matches!(mark, Mark::Saturated(_)))
    }

    pub fn is_unsteady(&self) -> bool {
        self.marks.iter().any(Mark::is_unsteady)
    }

    pub fn cycles(&self) -> bool {
        self.marks.iter().any(|mark| matches!(mark, Mark::Cycles { .. }))
    }

    pub fn sample(&self, region: Scope, access: Option<Access>) -> Sample<'a> {
        Sample::new(&self.runs, region, access)
    }

    /// Whether it measured both reads and writes, and can tell them apart.
    pub fn is_mixed(&self) -> bool {
        self.runs.iter().any(|run| run::has_both_accesses(run))
    }

    /// The mean over the repeats of a value that each run has.
    pub fn mean_of(&self, value: impl Fn(&RunResult) -> Option<f64>) -> Option<Estimate> {
        let values: Vec<f64> = self.runs.iter().filter_map(|run| value(run)).collect();
        let mean = values.iter().sum::<f64>() / values.len() as f64;
        (!values.is_empty()).then(|| Estimate::new(mean, &values))
    }

    pub fn throughput_ops(&self) -> Estimate {
        self.sample(None, None).throughput_ops()
    }

    pub fn mean_ms(&self, scope: Scope) -> Option<Estimate> {
        self.sample(scope, None).mean_ms()
    }

    /// The mean latency of each region that has such commands, by its name.
    pub fn region_means_ms(&self, access: Option<Access>) -> Vec<(&'a str, Estimate)> {
        let names = self.first().spec.topology.regions.iter().enumerate();
        let mean = |region| self.sample(Some(region), access).mean_ms();
        names.filter_map(|(region, name)| Some((&**name, mean(region)?))).collect()
    }
}

/// The shortest names that tell the folders apart: their modes, their last names or their paths.
fn folder_names(folders: &[Results]) -> Vec<Option<String>> {
    if folders.len() < 2 {
        return vec![None; folders.len()];
    }
    let namings: [fn(usize, &Results) -> Option<String>; 4] = [
        |_, folder| Some(format!("{:?}", folder.runs.first()?.spec.mode).to_lowercase()),
        |_, folder| Some(Path::new(&folder.name).file_name()?.to_string_lossy().into()),
        |_, folder| Some(folder.name.clone()),
        |index, folder| Some(format!("{} {}", folder.name, index + 1)),
    ];
    let mut names = namings.iter().map(|naming| {
        folders.iter().enumerate().map(|(index, folder)| naming(index, folder)).collect::<Vec<_>>()
    });
    names.find(|names| distinct(names.iter().flatten()).len() == folders.len()).unwrap_or_default()
}

/// The first of each, in their order.
pub(crate) fn distinct<T: PartialEq>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut kept = Vec::new();
    for item in items {
        if !kept.contains(&item) {
            kept.push(item);
        }
    }
    kept
}

/// What the intervals of `points` rest on.
pub(crate) fn basis(points: &[&Point]) -> String {
    match points.iter().map(|point| point.runs.len()).max() {
        Some(repeats @ 2..) => format!("over {repeats} repeats"),
        _ => "from batch means within the run".into(),
    }
}
