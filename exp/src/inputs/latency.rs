//! Where latencies come from: a built-in table, a file, or a folder of pings.

use std::fs;
use std::path::{Path, PathBuf};

use smrbench_latencies::{Matrix, Pings, Reading, parse};
use smrbench_runtime::spec::Topology;

use super::text;
use crate::limits::MAX_LATENCY_FILE_BYTES;

const SWIFTPAXOS_TABLE: &str = include_str!("../../experiments/swiftpaxos-rtt.csv");
const REVISITED_TABLE: &str = include_str!("../../experiments/revisited-rtt.csv");

/// `source` is `paper`, `swiftpaxos`, `revisited` or a path, which starts from `folder`.
pub fn open(source: &str, folder: &Path, reading: &Reading) -> Result<Matrix, String> {
    let path = folder.join(source);
    let (name, table) = match source {
        "paper" => ("the paper's table", paper_table()),
        "swiftpaxos" if !path.exists() => ("the SwiftPaxos paper's table", SWIFTPAXOS_TABLE.into()),
        "revisited" if !path.exists() => ("the table of EPaxos Revisited", REVISITED_TABLE.into()),
        _ if path.is_dir() => return read_pings(&path, reading),
        _ => {
            let text = text::read(&path, MAX_LATENCY_FILE_BYTES)?;
            return parse(&path.display().to_string(), &text, reading);
        }
    };
    if reading.one_way == Some(true) {
        return Err("the paper's latencies are round trips; drop `one_way`".into());
    }
    parse(name, &table, &Reading { one_way: Some(false), ..Reading::default() })
}

/// With the names that the paper gives its regions.
fn paper_table() -> String {
    const PLACES: [&str; 5] = ["Ireland", "N. California", "Singapore", "Canada", "São Paulo"];
    let paper = Topology::paper();
    let label = |at: usize| format!("{} ({})", PLACES[at], paper.regions[at]);
    let line =
        |(from, to)| format!("{},{},{}us\n", label(from), label(to), paper.round_trip_us(from, to));
    (0..paper.sites).flat_map(|from| (0..paper.sites).map(move |to| (from, to))).map(line).collect()
}

fn read_pings(folder: &Path, reading: &Reading) -> Result<Matrix, String> {
    let shown = folder.display();
    let entries = fs::read_dir(folder).map_err(|error| format!("cannot read {shown}: {error}"))?;
    let is_dat = |path: &PathBuf| {
        // macOS leaves a `._name.dat` beside each file in an archive.
        let is_hidden =
            path.file_name().is_some_and(|name| name.to_string_lossy().starts_with('.'));
        !is_hidden && path.extension().is_some_and(|end| end.eq_ignore_ascii_case("dat"))
    };
    let mut files: Vec<PathBuf> =
        entries.flatten().map(|entry| entry.path()).filter(is_dat).collect();
    files.sort();
    if files.is_empty() {
        return Err(format!("the folder {shown} holds no .dat file; name a latency file instead"));
    }
    let (mut pings, mut bytes) = (Pings::default(), 0);
    for file in files {
        let text = text::read(&file, MAX_LATENCY_FILE_BYTES)?;
        bytes += text.len() as u64;
        if bytes > MAX_LATENCY_FILE_BYTES {
            return Err(format!(
                "the files in {shown} are over the limit of {} MiB",
                MAX_LATENCY_FILE_BYTES >> 20
            ));
        }
        let from = file.file_stem().unwrap_or_default().to_string_lossy();
        pings.add(&from, &text, reading).map_err(|cause| format!("{}: {cause}", file.display()))?;
    }
    pings.into_matrix(&shown.to_string())
}
