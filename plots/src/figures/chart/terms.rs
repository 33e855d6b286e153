//! The words in which a figure is chosen.

use smrbench_runtime::result::access::Access;
use smrbench_runtime::result::{RunLabel, SettingRole};
use smrbench_runtime::spec::RunSpec;

use crate::captions::{axis, phrase};
use crate::format::trimmed;
use crate::run::{self, is_open_loop};
use crate::sample::Sample;
use crate::statistics::Estimate;

/// Stands for every site, or both accesses.
pub const ALL: &str = "all";

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Measure {
    Mean,
    Percentile(f64),
    Max,
    Throughput,
    /// Over the loads.
    MaxThroughput,
    FastPath,
    /// At each percentile of [`Across::Percentile`].
    Latency,
    /// At each latency of [`Across::Latency`].
    Share,
}

/// What tells some commands from others.
#[derive(Clone, Debug, PartialEq)]
pub enum Dimension {
    Protocol,
    Site,
    Access,
    Load,
    /// By its column in `summary.csv`.
    Setting(String),
}

/// What the x axis shows.
#[derive(Clone, Debug, PartialEq)]
pub enum Across {
    Dimension(Dimension),
    /// Of a whole run. A line then joins the loads.
    Measure(Measure),
    Percentile,
    Latency,
}

impl Measure {
    pub const CHOICES: [&str; 9] = [
        "mean",
        "median",
        "p90",
        "p99",
        "p99.9",
        "max",
        "throughput",
        "max_throughput",
        "fast_path",
    ];

    pub fn parse(name: &str) -> Option<Self> {
        Some(match name {
            "mean" => Self::Mean,
            "median" => Self::Percentile(50.0),
            "max" => Self::Max,
            "throughput" => Self::Throughput,
            "max_throughput" => Self::MaxThroughput,
            "fast_path" => Self::FastPath,
            // As the columns of `summary.csv` have them.
            "p999" => Self::Percentile(99.9),
            "p9999" => Self::Percentile(99.99),
            _ => {
                let percent = name.strip_prefix('p')?.parse().ok();
                Self::Percentile(percent.filter(|percent| (1e-3..100.0).contains(percent))?)
            }
        })
    }

    pub fn is_latency(self) -> bool {
        matches!(self, Self::Mean | Self::Percentile(_) | Self::Max | Self::Latency)
    }

    pub fn name(self) -> String {
        match self {
            Self::Percentile(percent) => return format!("p{}", trimmed(percent, 6)),
            Self::Mean => "mean",
            Self::Max => "max",
            Self::Throughput => "throughput",
            Self::MaxThroughput => "max_throughput",
            Self::FastPath => "fast_path",
            Self::Latency => "latency",
            Self::Share => "share",
        }
        .into()
    }

    /// With its unit, for a CSV file.
    pub fn column(self) -> String {
        let unit = match self {
            Self::Throughput | Self::MaxThroughput => "ops",
            Self::FastPath | Self::Share => "percent",
            _ => "ms",
        };
        format!("{}_{unit}", self.name())
    }

    pub fn words(self) -> String {
        match self {
            Self::Percentile(50.0) => "median latency".into(),
            Self::Mean | Self::Percentile(_) | Self::Max => format!("{} latency", self.name()),
            Self::MaxThroughput => "maximum throughput".into(),
            Self::Share => "commands within it".into(),
            _ => self.name().replace('_', " "),
        }
    }

    /// For an axis. A latency has its unit at each tick.
    pub fn label(self, is_modelled: bool) -> String {
        match self {
            Self::Throughput | Self::MaxThroughput => {
                format!("{}throughput (ops/s)", if is_modelled { "modelled " } else { "" })
            }
            Self::FastPath => "fast path (%)".into(),
            Self::Share => "commands (%)".into(),
            _ => self.words(),
        }
    }

    pub fn of(self, sample: &Sample) -> Option<Estimate> {
        match self {
            Self::Mean => sample.mean_ms(),
            Self::Percentile(percent) => sample.percentile_ms(percent),
            Self::Max => Some(Estimate::exact(sample.latency().max_us()? as f64 / 1e3)),
            Self::Throughput | Self::MaxThroughput => Some(sample.throughput_ops()),
            Self::FastPath => sample.fast_path_percent().map(Estimate::exact),
            Self::Latency | Self::Share => None,
        }
    }

    /// Whether a longer run might give clearly another value. It would a greater maximum.
    pub fn is_uncertain(self, sample: &Sample) -> bool {
        sample.is_region_unsteady()
            || self == Self::Max
            || matches!(self, Self::Percentile(percent) if sample.is_uncertain(percent))
    }
}

impl Dimension {
    pub fn parse(name: &str) -> Self {
        match name {
            "protocol" => Self::Protocol,
            "site" => Self::Site,
            "access" => Self::Access,
            "load" | "per_site" | "clients_per_site" | "rate_per_site" => Self::Load,
            _ => Self::Setting(name.into()),
        }
    }

    /// As a column of `summary.csv`, in which the load's depends on the kind of loop.
    pub fn column(&self, spec: &RunSpec) -> &str {
        match self {
            Self::Protocol => "protocol",
            Self::Site => "site",
            Self::Access => "access",
            Self::Load if is_open_loop(spec) => "rate_per_site",
            Self::Load => "clients_per_site",
            Self::Setting(name) => name,
        }
    }

    /// The values by which a user can pick a run, or a part of it.
    pub fn values(&self, label: &RunLabel, spec: &RunSpec) -> Vec<String> {
        let protocol = &label.protocol;
        match self {
            Self::Protocol => {
                let names = [&spec.protocol.name, &protocol.title].into_iter();
                names.chain(&protocol.label).cloned().collect()
            }
            Self::Site => {
                let regions = spec.topology.regions.iter().zip(run::loads(&spec.clients.load));
                let loaded = regions.filter(|(_, load)| *load > 0.0).map(|(name, _)| name.clone());
                loaded.chain([ALL.into()]).collect()
            }
            Self::Access => {
                Access::BOTH.map(Access::plural).into_iter().chain([ALL]).map(Into::into).collect()
            }
            Self::Load => {
                let given = label.settings.iter().find(|it| it.role == SettingRole::Load);
                vec![given.map_or_else(|| trimmed(run::load(spec, None), 3), |it| it.value.clone())]
            }
            Self::Setting(name) if name == "f" => vec![spec.protocol.f.to_string()],
            Self::Setting(name) => {
                let named = label.settings.iter().filter(|setting| setting.name == *name);
                named.map(|setting| setting.value.clone()).collect()
            }
        }
    }

    /// For a title or a legend. A protocol may lack a setting that others have.
    pub fn phrase(&self, value: Option<&str>, spec: &RunSpec) -> String {
        match (self, value) {
            (Self::Site, Some(ALL)) => "all sites".into(),
            (Self::Access, Some(ALL)) => "all commands".into(),
            (Self::Protocol | Self::Site | Self::Access, Some(value)) => value.into(),
            (Self::Setting(name), Some(value)) if name == "f" => format!("f={value}"),
            (_, Some(value)) => phrase(self.column(spec), value),
            (_, None) => format!("default {}", axis(self.column(spec))),
        }
    }
}

impl Across {
    pub fn parse(name: &str) -> Self {
        match (name, Measure::parse(name)) {
            ("percentile", _) => Self::Percentile,
            ("latency", _) => Self::Latency,
            (_, Some(measure)) => Self::Measure(measure),
            (_, None) => Self::Dimension(Dimension::parse(name)),
        }
    }

    pub fn is(&self, dimension: &Dimension) -> bool {
        matches!(self, Self::Dimension(own) if own == dimension)
    }

    /// The only measure that goes with it, if it has one.
    pub fn own_measure(&self) -> Option<Measure> {
        match self {
            Self::Percentile => Some(Measure::Latency),
            Self::Latency => Some(Measure::Share),
            Self::Dimension(_) | Self::Measure(_) => None,
        }
    }
}
