//! `[report]`: its words, and the figures that it draws.

use smrbench_plots::{FIGURES, Refusal, check_chart};
use smrbench_runtime::result::chart::{Axis, Chart};
use smrbench_runtime::result::{ExperimentLabel, RunLabel};
use smrbench_runtime::spec::RunSpec;

use super::document::{Node, Value};
use super::settings::Settings;
use super::{clients, faults, keys};
use crate::error::{BadInput, excerpt, suggest};
use crate::limits::{MAX_FIGURES, MAX_MEASURES};

#[rustfmt::skip]
const FIGURE_KEYS: [&str; 14] = [
    "name", "x", "y", "series", "panels", "site", "access", "only",
    "x_scale", "y_scale", "x_range", "y_range", "style", "width_columns",
];

/// The entries of `figures`, or those of a command line.
pub struct Figures {
    pub names: Vec<String>,
    pub charts: Vec<Chart>,
    /// Where each chart was written.
    nodes: Vec<Node>,
}

pub fn label(settings: &Settings, name: String) -> Result<(ExperimentLabel, Figures), BadInput> {
    let column = |node: &Node| match keys::find_short(node.text()?) {
        Some((key, _)) => Ok(keys::column(key).to_string()),
        None if faults::keys().any(|key| node.text() == Ok(key)) => Ok(node.to_string()),
        None => Err(node.wants("the name of a swept setting, such as \"shards\"")),
    };
    let figures =
        Figures::read(settings.get("report.figures").map(Node::items).unwrap_or_default())?;
    let label = ExperimentLabel {
        name,
        title: settings.text("report.title")?.map(excerpt),
        description: settings.text("report.description")?.map(String::from),
        figures: figures.names.clone(),
        charts: figures.charts.clone(),
        width_columns: settings.get("report.width_columns").map(width_columns).transpose()?,
        slo_us: settings.time_from("report.slo", 1)?,
        timeline_step_us: clients::timeline_step_us(settings)?,
        group_by: settings.get("report.group_by").map(column).transpose()?,
    };
    Ok((label, figures))
}

impl Figures {
    fn read(entries: &[Node]) -> Result<Self, BadInput> {
        if let Some(extra) = entries.get(MAX_FIGURES) {
            return Err(extra.error(format!("there are over {MAX_FIGURES} figures; remove some")));
        }
        let mut figures = Self { names: Vec::new(), charts: Vec::new(), nodes: Vec::new() };
        for node in entries {
            match &node.value {
                Value::Text(name) if FIGURES.contains(&&**name) => figures.names.push(name.clone()),
                Value::Text(name) => {
                    let fix = suggest(name, FIGURES);
                    return Err(node.error(format!("unknown figure `{node}`; {fix}")));
                }
                Value::Table(entries) => {
                    figures.charts.push(chart(entries)?);
                    figures.nodes.push(node.clone());
                }
                _ => {
                    return Err(
                        node.wants("a name, or a table such as { x = \"site\", y = \"p99\" }")
                    );
                }
            }
        }
        Ok(figures)
    }

    /// Each is a name, a TOML table, or words such as `x=site y=p50,p99`.
    pub fn from_flags(arguments: &[String]) -> Result<Self, BadInput> {
        let entry = |argument: &String| {
            let (flag, text) = (format!("--figure '{argument}'"), argument.trim());
            let whole = Node::parse_flag(flag.clone(), "figure", text, false)?;
            if text.starts_with('{') || !text.contains('=') {
                return Ok(whole);
            }
            let word = |word: &str| {
                let (key, text) = word.split_once('=').ok_or_else(|| {
                    whole.error("write KEY=VALUE with spaces between, or a table in { }")
                })?;
                let node = Node::parse_flag(flag.clone(), key, text, true)?;
                Ok(match key.split_once('.') {
                    Some(("only", setting)) => (
                        "only".into(),
                        node.with_value(Value::Table([(setting.into(), node.clone())].into())),
                    ),
                    _ => (key.to_string(), node),
                })
            };
            let entries = text.split_whitespace().map(word).collect::<Result<_, BadInput>>()?;
            Ok(whole.with_value(Value::Table(entries)))
        };
        Self::read(&arguments.iter().map(entry).collect::<Result<Vec<_>, BadInput>>()?)
    }

    /// Refuses a chart that none of `experiments`, each given by its runs, can give.
    pub fn check(&self, experiments: &[Vec<(&RunLabel, &RunSpec)>]) -> Result<(), BadInput> {
        for (chart, node) in self.charts.iter().zip(&self.nodes) {
            let refusals = experiments.iter().map(|runs| check_chart(chart, runs).err());
            let first = refusals.collect::<Option<Vec<_>>>().and_then(|all| all.into_iter().next());
            if let Some(Refusal { key, cause, choices }) = first {
                let at = node.table()?.iter().find(|(own, _)| *own == key).map_or(node, |it| &it.1);
                return Err(at.error(match choices {
                    Some((given, choices)) => {
                        format!(
                            "unknown {cause} `{}`; {}",
                            excerpt(&given),
                            suggest(&given, choices)
                        )
                    }
                    None => cause,
                }));
            }
        }
        Ok(())
    }
}

fn chart(entries: &[(String, Node)]) -> Result<Chart, BadInput> {
    let mut chart = Chart::default();
    for (key, node) in entries {
        match &**key {
            "name" => chart.name = Some(excerpt(node.text()?)),
            "x" => chart.x = Some(term(node.text()?)),
            "y" if node.items().len() > MAX_MEASURES => {
                return Err(node.wants(format!("at most {MAX_MEASURES} measures")));
            }
            "y" => chart.y = terms(node)?,
            "series" => chart.series = terms(node)?,
            "panels" => chart.panels = terms(node)?,
            "site" | "access" => chart.only.push((key.clone(), values(node)?)),
            "only" => {
                for (name, node) in node.table()? {
                    chart.only.push((term(name), values(node)?));
                }
            }
            "x_scale" | "y_scale" => {
                axis(&mut chart, key).logarithmic = Some(node.one_of(&["linear", "log"])? == "log")
            }
            "x_range" | "y_range" => axis(&mut chart, key).range = Some(range(node)?),
            "style" => chart.bars = Some(node.one_of(&["lines", "bars"])? == "bars"),
            "width_columns" => chart.width_columns = Some(width_columns(node)?),
            _ => {
                let fix = suggest(key, FIGURE_KEYS);
                return Err(node.error(format!("a figure has no key `{}`; {fix}", excerpt(key))));
            }
        }
    }
    Ok(chart)
}

fn axis<'c>(chart: &'c mut Chart, key: &str) -> &'c mut Axis {
    if key.starts_with('x') { &mut chart.x_axis } else { &mut chart.y_axis }
}

/// A setting goes by its column, and a measure may have the unit of its own.
fn term(name: &str) -> String {
    let name = excerpt(name).to_lowercase();
    let is_measure = |bare: &&str| {
        ["mean", "max", "throughput", "fast_path"].contains(bare)
            || bare.strip_prefix('p').is_some_and(|percent| percent.parse::<f64>().is_ok())
    };
    let bare = name.rsplit_once('_').filter(|(_, unit)| ["ms", "ops", "percent"].contains(unit));
    let bare = bare.map(|(bare, _)| bare).filter(is_measure);
    bare.or(keys::find_short(&name).map(|(key, _)| keys::column(key))).unwrap_or(&name).into()
}

fn items(node: &Node) -> Result<&[Node], BadInput> {
    match node.items() {
        [] => Err(node.error(format!("`{}` is an empty list; give it a value", node.key))),
        items => Ok(items),
    }
}

fn terms(node: &Node) -> Result<Vec<String>, BadInput> {
    items(node)?.iter().map(|item| item.text().map(term)).collect()
}

fn values(node: &Node) -> Result<Vec<String>, BadInput> {
    Ok(items(node)?.iter().map(Node::to_string).collect())
}

fn range(node: &Node) -> Result<(f64, f64), BadInput> {
    let end = |node: &Node| match node.value {
        Value::Text(_) => Ok(node.duration_us()? as f64 / 1e3),
        _ => node.number(0.0..=1e15),
    };
    match node.items() {
        [low, high] => Ok((end(low)?, end(high)?)),
        _ => Err(node.wants("its two ends, such as [0, 500] or [\"10ms\", \"2s\"]")),
    }
}

fn width_columns(node: &Node) -> Result<u8, BadInput> {
    node.whole(1..=2)
}
