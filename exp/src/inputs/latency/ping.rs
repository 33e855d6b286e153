//! A folder with one `<source>.dat` a place, each with lines of `min/avg/max/deviation:destination`.

use std::fs;
use std::path::{Path, PathBuf};

use super::amount::{MILLISECOND_US, Notation};
use super::{Entry, Parsed};
use crate::error::excerpt;
use crate::inputs::text;
use crate::limits::MAX_LATENCY_FILE_BYTES;

/// The average and the destination.
fn split(line: &str) -> Option<(&str, &str)> {
    let (figures, destination) = line.split_once(':')?;
    let figures: Vec<&str> = figures.split('/').map(str::trim).collect();
    let is_ping = matches!(figures.len(), 3 | 4)
        && figures.iter().all(|figure| super::amount::is_amount(figure));
    is_ping.then(|| (figures[1], destination.trim()))
}

pub fn is_ping(text: &str) -> bool {
    text.lines().filter(|line| !line.trim().is_empty()).take(3).filter_map(split).count() > 1
}

pub fn read_folder(folder: &Path) -> Result<Parsed, String> {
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
    let (mut parsed, mut bytes) = (Parsed::default(), 0);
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
        parse(&from, &text, &mut parsed).map_err(|cause| format!("{}: {cause}", file.display()))?;
    }
    Ok(parsed)
}

fn parse(from: &str, text: &str, parsed: &mut Parsed) -> Result<(), String> {
    let notation = Notation::survey(text.split(['/', ':', '\n']).map(str::trim), MILLISECOND_US);
    for (line, number) in text.lines().map(str::trim).zip(1..) {
        match split(line) {
            Some((average, to)) if !to.is_empty() => {
                let us = notation.read_us(average, number);
                parsed.entries.push(Entry { from: from.into(), to: to.into(), us });
            }
            // A title, or a ping that got no answer.
            None if !line.starts_with(|c: char| c.is_ascii_digit()) => {}
            _ => {
                return Err(format!(
                    "line {number} is `{}`; write min/avg/max/deviation:destination",
                    excerpt(line)
                ));
            }
        }
    }
    Ok(())
}
