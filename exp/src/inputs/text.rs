//! The one place where a user's file becomes text.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// Lines end in `\n`, whatever they ended in.
pub fn read(path: &Path, most_bytes: u64) -> Result<String, String> {
    let shown = path.display();
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(most_bytes + 1).read_to_end(&mut bytes))
        .map_err(|error| format!("cannot read {shown}: {error}"))?;
    if bytes.len() as u64 > most_bytes {
        return Err(format!(
            "{shown} is over the limit of {} MiB for such a file",
            most_bytes >> 20
        ));
    }
    let (text, guessed) = decode(&bytes).map_err(|cause| format!("{shown}: {cause}"))?;
    if guessed {
        eprintln!("note: {shown} is not UTF-8, so it was read as Windows-1252");
    }
    Ok(text)
}

/// Also tells whether the encoding is a guess: a code page leaves no mark.
pub fn decode(bytes: &[u8]) -> Result<(String, bool), String> {
    const NOT_TEXT: &str = "this is not text; save it as plain text or CSV, in UTF-8";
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
    // A mark may be doubled, or be left inside by joining files; DOS ended files with 0x1A.
    let text =
        text.replace(['\u{feff}', '\u{200b}', '\u{1a}'], "").replace(['\u{a0}', '\u{202f}'], " ");
    let text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n");
    Ok((text, encoding == WINDOWS_1252))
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
    let zeros_at = |offset| bytes.iter().skip(offset).step_by(2).filter(|&&byte| byte == 0).count();
    match (zeros_at(0) * 4 > bytes.len(), zeros_at(1) * 4 > bytes.len()) {
        (false, true) => UTF_16LE,
        (true, false) => UTF_16BE,
        _ if std::str::from_utf8(bytes).is_ok() => UTF_8,
        _ => WINDOWS_1252,
    }
}
