//! Writes what `plots` has drawn, and never over a file that smrbench did not make. A file is known
//! by its content, so that those of earlier releases are too.

use std::fs::{self, File};
use std::io::Read;
use std::path::Path;

use anyhow::Result;
use smrbench_plots::{FIGURE_DATA_START, File as Drawn, LATEX_START};

use super::files::write_atomically;
use crate::error::BadInput;

/// All of them, or none if any is in the way.
pub fn write(files: &[Drawn]) -> Result<()> {
    let differs = |file: &&Drawn| fs::read(&file.path).ok().is_none_or(|old| old != file.bytes);
    if let Some(file) = files.iter().filter(|file| is_foreign(&file.path)).find(differs) {
        return Err(in_the_way(&file.path).into());
    }
    files.iter().try_for_each(|file| write_atomically(&file.path, |out| out.write_all(&file.bytes)))
}

/// To be asked before the work begins.
pub fn check_folder(folder: &Path) -> Result<(), BadInput> {
    let files =
        ["summary.csv", "phases.csv", "report.html", "sweep.json"].map(|name| folder.join(name));
    files.iter().find(|file| is_foreign(file)).map_or(Ok(()), |file| Err(in_the_way(file)))
}

fn in_the_way(file: &Path) -> BadInput {
    BadInput(format!(
        "{} was not made by smrbench, and is left as it is; move it, or write elsewhere with --out",
        file.display()
    ))
}

fn is_foreign(file: &Path) -> bool {
    file.symlink_metadata().is_ok() && head(file).is_none_or(|head| !is_ours(file, &head))
}

/// Enough to know it by, unless it is no file that can be read.
fn head(file: &Path) -> Option<Vec<u8>> {
    const MOST_BYTES: u64 = 16 << 20;
    let mut bytes = Vec::new();
    File::open(file.is_file().then_some(file)?)
        .ok()?
        .take(MOST_BYTES)
        .read_to_end(&mut bytes)
        .ok()?;
    Some(bytes)
}

fn is_ours(file: &Path, bytes: &[u8]) -> bool {
    let text = String::from_utf8_lossy(bytes);
    let starts = |start: &str| text.starts_with(start);
    match file.extension().and_then(|kind| kind.to_str()) {
        // Nothing is lost.
        _ if bytes.is_empty() => true,
        Some("csv") if starts(FIGURE_DATA_START) => true,
        Some("tex") => starts(LATEX_START),
        Some("csv") => starts("run,protocol,f,shards,") || starts("run,protocol,site,fault,phase,"),
        Some("html") => starts("<!doctype html>\n") && text.contains(" · smrbench</title>"),
        Some("json") => starts("{\"format_version\":") || starts("{\"displayTimeUnit\":\"ms\","),
        Some("svg") => svg_width(&text).is_some(),
        Some("pdf") => text.contains("(svg2pdf)") && text.contains("DejaVuSans"),
        // It holds no text, but is twice as wide as the SVG beside it.
        Some("png") => {
            let svg = head(&file.with_extension("svg"));
            let width = svg.and_then(|svg| svg_width(&String::from_utf8_lossy(&svg)));
            width.is_some_and(|width| bytes.get(16..20) == Some(&(2 * width).to_be_bytes()))
        }
        _ => false,
    }
}

/// Only of one that `plots` drew, and that no editor has saved since.
fn svg_width(svg: &str) -> Option<u32> {
    let (width, rest) = svg.strip_prefix("<svg width=\"")?.split_once('"')?;
    let width: u16 = width.parse().ok()?;
    rest.contains("font-family=\"DejaVu Sans, Verdana, sans-serif\"").then_some(width.into())
}
