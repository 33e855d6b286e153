//! `[topology]`: the sites, the regions that only hold clients, and the delays between them.

use std::rc::Rc;

use smrbench_latencies::{Matrix, Reading, find_name, is_same_name, unit_us};
use smrbench_messages::is_or_are;
use smrbench_plots::format::{counted, duration};
use smrbench_runtime::Site;
use smrbench_runtime::spec::{Mode, Topology};

use super::document::{Node, Value};
use super::files::Files;
use super::settings::Settings;
use crate::error::{BadInput, excerpt};
use crate::limits::{
    MAX_NAME_CHARS, MAX_PARTITIONS, MAX_REGIONS, MAX_ROUND_TRIP_US, MAX_SITES, MIN_SITES,
};

const SITES: &str = "topology.sites";
const LATENCIES: &str = "topology.latencies";

/// The regions of a run as they are named: first the sites, then any that only hold clients.
pub struct Regions {
    matrix: Option<Rc<Matrix>>,
    /// Between any two regions, where there is no matrix.
    round_trip_us: u64,
    /// Whether the matrix has no names, so that its places take those of the regions, in order.
    lends_names: bool,
    names: Vec<String>,
    /// Each region's place in the matrix.
    places: Vec<usize>,
    sites: usize,
}

impl Regions {
    pub fn new(settings: &Settings, mode: Mode, files: &mut Files) -> Result<Self, BadInput> {
        let source = settings.get(LATENCIES);
        let reading = reading(settings)?;
        let uniform_us = source.map(|source| uniform_us(source, &reading)).transpose()?.flatten();
        let matrix = uniform_us.is_none().then(|| files.latencies(source, reading)).transpose()?;
        let mut regions = Self {
            matrix,
            round_trip_us: uniform_us.unwrap_or(0),
            lends_names: false,
            names: Vec::new(),
            places: Vec::new(),
            sites: 0,
        };
        match settings.get(SITES) {
            Some(list @ Node { value: Value::List(items), .. }) => {
                if !(MIN_SITES..=MAX_SITES).contains(&items.len()) {
                    let (are, sites) = (is_or_are(items.len()), counted(items.len(), "site"));
                    return Err(list.error(format!(
                        "there {are} {sites}; list from {MIN_SITES} to {MAX_SITES}"
                    )));
                }
                // Real regions bring their own delays, so the cloud may go beyond the default table.
                let is_known = |item: &Node| {
                    let found = regions.matrix.as_ref().zip(place_name(item).ok());
                    found.is_some_and(|(matrix, name)| matrix.find(&name).is_ok())
                };
                let are_known = items.iter().all(is_known);
                if mode == Mode::Cloud && source.is_none() && !are_known {
                    regions.matrix = None;
                }
                if let Some(matrix) = regions.matrix.as_ref().filter(|matrix| matrix.is_unnamed()) {
                    regions.lends_names = !are_known;
                    if regions.lends_names {
                        files.notes.note(format!(
                            "{}: it names none of its {} places, so `sites` names the first {} in order",
                            matrix.name(),
                            matrix.places().len(),
                            items.len()
                        ));
                    }
                }
                for item in items.iter() {
                    let before = regions.names.len();
                    if regions.add(&place_name(item)?).map_err(|cause| item.error(cause))? < before
                    {
                        return Err(item.error(format!("the site `{item}` is listed twice")));
                    }
                }
            }
            Some(count @ Node { value: Value::Integer(_), .. }) => {
                let names = regions.first_names(Some(count.whole(MIN_SITES..=MAX_SITES)?));
                regions.add_all(names).map_err(|cause| count.error(cause))?;
            }
            Some(other) => return Err(other.wants("a list of names, or how many sites to take")),
            None => {
                let names = regions.first_names(None);
                regions.add_all(names).map_err(|cause| settings.blame(&[LATENCIES], cause))?;
            }
        }
        regions.sites = regions.names.len();
        Ok(regions)
    }

    /// The first `count` places, or all of them.
    fn first_names(&self, count: Option<usize>) -> Result<Vec<String>, String> {
        let Some(matrix) = &self.matrix else {
            return Ok(count
                .map_or(Topology::paper(), |count| Topology::uniform(count, 0))
                .regions);
        };
        let (mut places, name) = (matrix.places(), matrix.name());
        let (has, wanted) = (places.len(), count.unwrap_or(places.len()).max(MIN_SITES));
        if has < wanted {
            return Err(format!("{name} has only {has} places, and {wanted} sites are needed"));
        }
        if wanted > MAX_SITES {
            let example = &places[..MIN_SITES];
            return Err(format!(
                "{name} has {has} places; choose up to {MAX_SITES}, as in `sites = {example:?}`"
            ));
        }
        places.truncate(wanted);
        Ok(places)
    }

    fn add_all(&mut self, names: Result<Vec<String>, String>) -> Result<(), String> {
        names?.iter().try_for_each(|name| self.add(name).map(drop))
    }

    /// The index of the region called `name`, which is added if it is new.
    pub fn add(&mut self, name: &str) -> Result<usize, String> {
        let name = name.trim();
        let matrix = self.matrix.as_ref().filter(|_| !self.lends_names);
        let mut place = matrix.map(|matrix| matrix.find(name)).transpose()?;
        let known = match place {
            Some(place) => self.places.iter().position(|&other| other == place),
            None => self.names.iter().position(|other| is_same_name(other, name)),
        };
        if let Some(index) = known {
            return Ok(index);
        }
        if name.is_empty()
            || name.chars().count() > MAX_NAME_CHARS
            || name.contains(char::is_control)
        {
            return Err(format!(
                "`{}` is no name; use 1 to {MAX_NAME_CHARS} printable characters",
                excerpt(name)
            ));
        }
        if name == "all" {
            return Err(
                "`all` names the sum of the sites in the results; choose another name".into()
            );
        }
        if self.names.len() == MAX_REGIONS {
            return Err(format!("there are more than the limit of {MAX_REGIONS} regions"));
        }
        if let Some(matrix) = self.matrix.as_ref().filter(|_| self.lends_names) {
            let (file, has) = (matrix.name(), matrix.places().len());
            if self.names.len() == has {
                return Err(format!("{file} has only {has} places, so none is left for `{name}`"));
            }
            place = Some(self.names.len());
        }
        self.names.push(name.into());
        self.places.extend(place);
        Ok(self.names.len() - 1)
    }

    pub fn count(&self) -> usize {
        self.names.len()
    }

    pub fn sites(&self) -> usize {
        self.sites
    }

    /// The site that `node` names, by any name that the latency file gives it.
    pub fn site(&self, node: &Node) -> Result<Site, BadInput> {
        let site = self.among_first(self.sites, &place_name(node)?);
        site.map(|site| site as Site)
            .map_err(|cause| node.error(format!("among the sites {cause}")))
    }

    /// Likewise, of all regions.
    pub fn find(&self, name: &str) -> Result<usize, String> {
        self.among_first(self.count(), name).map_err(|cause| format!("among the regions {cause}"))
    }

    fn among_first(&self, count: usize, name: &str) -> Result<usize, String> {
        let matrix = self.matrix.as_ref().filter(|_| !self.lends_names);
        let place = matrix.and_then(|matrix| matrix.find(name).ok());
        let by_place = self.places.iter().take(count).position(|&other| Some(other) == place);
        by_place.map_or_else(|| find_name(name, &self.names[..count]), Ok)
    }

    pub fn topology(&self, settings: &Settings, files: &mut Files) -> Result<Topology, BadInput> {
        if let Some(matrix) = &self.matrix {
            files.notes.extend_about(matrix.name(), &matrix.review(&self.places));
        }
        let one_way_us = match &self.matrix {
            Some(matrix) => matrix
                .between(&self.places)
                .map_err(|cause| settings.blame(&[SITES, LATENCIES], cause))?,
            None => Topology::uniform(self.count(), self.round_trip_us.div_ceil(2)).one_way_us,
        };
        let shards = settings.whole("topology.shards", 1..=MAX_PARTITIONS, 1)?;
        let workers = settings.whole("topology.workers", 1..=MAX_PARTITIONS, 1)?;
        if shards * workers > MAX_PARTITIONS {
            let message = format!(
                "shards × workers is {}, over the limit of {MAX_PARTITIONS}; lower one",
                shards * workers
            );
            return Err(settings.blame(&["topology.workers"], message));
        }
        let bandwidth =
            settings.enabled("topology.bandwidth_mbit").map(|node| node.number(0.01..=1e7));
        let jitter_us = match settings.enabled("topology.jitter") {
            Some(node) => self.jitter_us(node)?,
            None => Vec::new(),
        };
        let clock_skew_us = settings.enabled("topology.clock_skew").map_or(Ok(0), clock_skew_us)?;
        let drift =
            settings.enabled("topology.clock_drift_ppm").map(|node| node.whole(0..=MAX_DRIFT_PPM));
        let quorums =
            settings.get("topology.quorums").map(|node| node.one_of(&["planned", "measured"]));
        let (regions, sites) = (self.names.clone(), self.sites);
        Ok(Topology {
            regions,
            sites,
            one_way_us,
            jitter_us,
            clock_skew_us,
            clock_drift_ppm: drift.transpose()?.map(|ppm| ppm as u32),
            measures_quorums: quorums.transpose()? == Some("measured"),
            shards,
            workers,
            bandwidth_mbit: bandwidth.transpose()?,
        })
    }

    fn jitter_us(&self, node: &Node) -> Result<Vec<Vec<u64>>, BadInput> {
        const MOST_US: u64 = 10_000_000;
        match (node.text().is_ok_and(|text| text == "file"), &self.matrix) {
            (true, Some(matrix)) => matrix.jitter_between(&self.places).map_err(|cause| node.error(cause)),
            (true, None) => Err(node.error(
                "there is no latency file to take the jitter from; name one, or give a time such as \"0.5ms\"",
            )),
            (false, _) => match node.duration_us() {
                Ok(us) if us <= MOST_US => Ok(vec![vec![us; self.count()]; self.count()]),
                _ => Err(node.wants(format!(
                    "\"file\", \"off\", or a time such as \"0.5ms\" of at most {}",
                    duration(MOST_US)
                ))),
            },
        }
    }
}

/// A tenth. No working clock comes near it.
pub const MAX_DRIFT_PPM: usize = 100_000;

fn clock_skew_us(node: &Node) -> Result<u64, BadInput> {
    const MOST_US: u64 = 3_600_000_000;
    node.duration_us().ok().filter(|&us| us <= MOST_US).ok_or_else(|| {
        node.wants(format!("\"off\", or a time such as \"10ms\" of at most {}", duration(MOST_US)))
    })
}

/// A name, or a number where a file numbers its places or its columns.
fn place_name(node: &Node) -> Result<String, BadInput> {
    match node.value {
        Value::Integer(number) => Ok(number.to_string()),
        _ => node.text().map(String::from),
    }
}

fn reading(settings: &Settings) -> Result<Reading, BadInput> {
    let column = |key| settings.get(key).map(place_name).transpose();
    let unit_us = |node: &Node| {
        unit_us(node.text()?).ok_or_else(|| node.wants("\"s\", \"ms\", \"us\" or \"ns\""))
    };
    Ok(Reading {
        one_way: settings.get("topology.one_way").map(Node::flag).transpose()?,
        unit_us: settings.get("topology.latency_unit").map(unit_us).transpose()?,
        from_column: column("topology.from_column")?,
        to_column: column("topology.to_column")?,
        latency_column: column("topology.latency_column")?,
        jitter_column: column("topology.jitter_column")?,
    })
}

/// The round trip between any two regions, unless `source` names a table.
fn uniform_us(source: &Node, reading: &Reading) -> Result<Option<u64>, BadInput> {
    let text = source.text().map_err(|_| {
        source.wants("\"paper\", \"none\", a round trip with its unit such as \"50ms\", or a path")
    })?;
    let us = match source.duration_us() {
        _ if text == "none" => 0,
        Ok(us) if !source.folder().join(text).exists() => us,
        _ => return Ok(None),
    };
    let us = if reading.one_way == Some(true) { 2 * us } else { us };
    if us > MAX_ROUND_TRIP_US as u64 {
        return Err(
            source.wants(format!("a round trip of at most {}", duration(MAX_ROUND_TRIP_US as u64)))
        );
    }
    Ok(Some(us))
}
