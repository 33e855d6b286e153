//! Latency files, recognised by their content.

mod amount;
mod grid;
mod json;
mod list;
mod matrix;
pub mod names;
mod ping;
mod square;

use std::path::Path;

pub use matrix::Matrix;
use smrbench_runtime::spec::Topology;

use super::text;
use crate::limits::MAX_LATENCY_FILE_BYTES;

/// What a file says of one direction. A bad value is an error only between the chosen sites.
struct Entry {
    from: String,
    to: String,
    us: Result<f64, String>,
}

#[derive(Default)]
struct Parsed {
    entries: Vec<Entry>,
    /// Choices made in reading it, for the user to see.
    notes: Vec<String>,
    /// Whether a heading says that the values are one-way delays.
    says_one_way: bool,
}

/// `source` is `paper` or a path, which starts from `folder`.
pub fn open(source: &str, folder: &Path, one_way: bool) -> Result<Matrix, String> {
    if source == "paper" {
        return if one_way {
            Err("the paper's latencies are round trips; drop `one_way`".into())
        } else {
            paper()
        };
    }
    let path = folder.join(source);
    let name = path.display().to_string();
    if path.is_dir() {
        Matrix::new(name, ping::read_folder(&path)?, one_way)
    } else {
        parse(&name, &text::read(&path, MAX_LATENCY_FILE_BYTES)?, one_way)
    }
}

pub fn parse(name: &str, text: &str, one_way: bool) -> Result<Matrix, String> {
    let parsed = if json::is_json(text) {
        json::parse(text)
    } else if ping::is_ping(text) {
        Err("this holds the pings from one place; name the folder of all the .dat files".into())
    } else {
        grid::parse(text)
    };
    Matrix::new(name.into(), parsed.map_err(|cause| format!("{name}: {cause}"))?, one_way)
}

fn paper() -> Result<Matrix, String> {
    const PLACES: [&str; 5] = ["Ireland", "N. California", "Singapore", "Canada", "São Paulo"];
    let paper = Topology::paper();
    let label = |site: usize| format!("{} ({})", PLACES[site], paper.regions[site]);
    let pairs = (0..paper.sites).flat_map(|from| (0..paper.sites).map(move |to| (from, to)));
    let entry = |(from, to)| Entry {
        from: label(from),
        to: label(to),
        us: Ok(paper.round_trip_us(from, to) as f64),
    };
    let parsed = Parsed { entries: pairs.map(entry).collect(), ..Parsed::default() };
    Matrix::new("the paper's table".into(), parsed, false)
}
