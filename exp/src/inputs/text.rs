//! The one place where a user's file becomes text.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use smrbench_testbed::say;

use crate::error::excerpt;

pub const BACKSLASH_FIX: &str = "; a backslash in double quotes starts an escape, so write the path in single quotes, or with /";

/// Lines end in `\n`, whatever they ended in.
pub fn read(path: &Path, most_bytes: u64) -> Result<String, String> {
    let shown = path.display();
    let mut bytes = Vec::new();
    File::open(path).and_then(|file| file.take(most_bytes + 1).read_to_end(&mut bytes)).map_err(
        |error| {
            // In double quotes, TOML makes a tab of the `\t` in `C:\temp`.
            let name = shown.to_string();
            let fix = if name.contains(char::is_control) { BACKSLASH_FIX } else { "" };
            format!(
                "cannot read {}: {error}{fix}",
                if fix.is_empty() { name } else { excerpt(&name) }
            )
        },
    )?;
    if bytes.len() as u64 > most_bytes {
        return Err(format!(
            "{shown} is over the limit of {} MiB for such a file",
            most_bytes >> 20
        ));
    }
    let (text, guessed) = decode(&bytes).map_err(|cause| format!("{shown}: {cause}"))?;
    if guessed {
        say!("note: {shown} is not UTF-8, so it was read as Windows-1252");
    }
    Ok(text)
}

/// Also tells whether the encoding is a guess: a code page leaves no mark.
pub fn decode(bytes: &[u8]) -> Result<(String, bool), String> {
    const NOT_TEXT: &str = "this is not text; save it as plain text or CSV, in UTF-8";
    if let Some(format) = binary_format(bytes) {
        return Err(format!("this is {format}, not text; save it as plain text or CSV, in UTF-8"));
    }
    let (encoding, mark_bytes) = Encoding::for_bom(bytes).unwrap_or_else(|| (unmarked(bytes), 0));
    let text = encoding
        .decode_without_bom_handling_and_without_replacement(&bytes[mark_bytes..])
        .ok_or_else(|| {
        format!("it starts as {} and then is not; save it as UTF-8", encoding.name())
    })?;
    if encoding == WINDOWS_1252
        && let Some(line) = stray_byte_line(bytes)
    {
        return Err(format!("it is UTF-8 but for a stray byte on line {line}; retype that line"));
    }
    if text.contains('\0') {
        return Err(NOT_TEXT.into());
    }
    if let Some(line) = text.lines().position(|line| line.contains("\u{1b}[")) {
        return Err(format!("line {} holds a terminal's colour codes; remove them", line + 1));
    }
    let mut text = text.into_owned();
    // A mark may be doubled, or be left inside by joining files; DOS ended files with 0x1A.
    let dropped = ["\u{feff}", "\u{200b}", "\u{1a}"].map(|mark| (mark, ""));
    let spaces = ["\u{a0}", "\u{202f}"].map(|space| (space, " "));
    let line_ends = ["\r\r\n", "\r\n", "\r"].map(|end| (end, "\n"));
    for (odd, plain) in dropped.into_iter().chain(spaces).chain(line_ends) {
        if text.as_bytes().contains(&odd.as_bytes()[0]) && text.contains(odd) {
            text = text.replace(odd, plain);
        }
    }
    Ok((text, encoding == WINDOWS_1252))
}

fn binary_format(bytes: &[u8]) -> Option<&'static str> {
    const SIGNATURES: [(&[u8], &str); 8] = [
        (b"PK\x03\x04", "a spreadsheet or a zip archive"),
        (b"\xd0\xcf\x11\xe0", "an old Excel or Word file"),
        (b"\x1f\x8b", "compressed with gzip"),
        (b"%PDF-", "a PDF document"),
        (b"\x89PNG", "a PNG image"),
        (b"PAR1\x15", "a Parquet file"),
        (b"\x93NUMPY", "a NumPy array"),
        (b"SQLite format", "an SQLite database"),
    ];
    SIGNATURES.iter().find(|(start, _)| bytes.starts_with(start)).map(|&(_, format)| format)
}

/// Where text that is otherwise UTF-8, and not just ASCII, stops being so.
fn stray_byte_line(bytes: &[u8]) -> Option<usize> {
    let wide = bytes
        .utf8_chunks()
        .flat_map(|chunk| chunk.valid().chars())
        .filter(|c| !c.is_ascii())
        .count();
    let stray = bytes.utf8_chunks().filter(|chunk| !chunk.invalid().is_empty()).count();
    let before = bytes.utf8_chunks().next().filter(|_| wide >= stray)?;
    Some(before.valid().matches('\n').count() + 1)
}

fn unmarked(bytes: &[u8]) -> &'static Encoding {
    // Mostly ASCII text in UTF-16 has a zero in every other byte.
    let head = &bytes[..bytes.len().min(1 << 16)];
    let zeros_at = |offset| head.iter().skip(offset).step_by(2).filter(|&&byte| byte == 0).count();
    match (zeros_at(0) * 4 > head.len(), zeros_at(1) * 4 > head.len()) {
        (false, true) => UTF_16LE,
        (true, false) => UTF_16BE,
        _ if std::str::from_utf8(bytes).is_ok() => UTF_8,
        _ => WINDOWS_1252,
    }
}
