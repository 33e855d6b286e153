//! The lengths of a record's fields.

use std::path::Path;

use smrbench_runtime::spec::sizes::{SizeDistribution, Sizes};

use super::Properties;
use crate::error::excerpt;
use crate::inputs::text;
use crate::limits::{MAX_PAYLOAD_BYTES, MAX_SETTINGS_FILE_BYTES};

const MOST_BYTES: f64 = MAX_PAYLOAD_BYTES as f64;

/// The mean length of a field, with its distribution if lengths differ. A histogram's path starts
/// from `folder`.
pub fn read(file: &mut Properties, folder: &Path) -> Result<(u32, Option<Sizes>), String> {
    let most_bytes = file.number("fieldlength", 0.0..=MOST_BYTES, true)?.unwrap_or(100.0) as u32;
    let Some(kind) = file.take("fieldlengthdistribution") else { return Ok((most_bytes, None)) };
    let mut least_bytes = || {
        let given = file.number("minfieldlength", 0.0..=most_bytes.into(), true)?;
        Ok::<_, String>(given.map_or(most_bytes.min(1), |bytes| bytes as u32))
    };
    let sizes = Sizes::new(match &*kind.value.to_lowercase() {
        "constant" => return Ok((most_bytes, None)),
        "uniform" => SizeDistribution::Uniform { least_bytes: least_bytes()?, most_bytes },
        "zipfian" => SizeDistribution::Zipfian { least_bytes: least_bytes()?, most_bytes },
        "histogram" => {
            let name = file.take("fieldlengthhistogram").map_or("hist.txt".into(), |it| it.value);
            let path = folder.join(name);
            histogram(&text::read(&path, MAX_SETTINGS_FILE_BYTES)?)
                .map_err(|cause| format!("{}: {cause}", path.display()))?
        }
        _ => return Err(kind.wants("constant, uniform, zipfian or histogram")),
    });
    Ok((sizes.mean_bytes, Some(sizes)))
}

/// `BlockSize` and its bytes, then a line for each bucket with its index and its count. A bucket
/// stands for the greatest length in it.
fn histogram(text: &str) -> Result<SizeDistribution, String> {
    let (mut block_bytes, mut weights) = (None, Vec::new());
    for (number, line) in (1..).zip(text.lines()).filter(|(_, line)| !line.trim().is_empty()) {
        let wants = |wanted| format!("line {number} is `{}`; write {wanted}", excerpt(line));
        let whole = |text: &str| text.parse::<u32>().ok().map(f64::from);
        match (block_bytes, &line.split_whitespace().collect::<Vec<_>>()[..]) {
            (None, [name, bytes])
                if name.eq_ignore_ascii_case("BlockSize") && whole(bytes) > Some(0.0) =>
            {
                block_bytes = whole(bytes)
            }
            (None, _) => return Err(wants("BlockSize, a tab and its bytes")),
            (Some(block_bytes), cells) => {
                let pair = <[&str; 2]>::try_from(cells).ok().map(|cells| cells.map(whole));
                let Some([Some(bucket), Some(count)]) = pair else {
                    return Err(wants("a bucket's index, a tab and its count, in digits only"));
                };
                let bytes = (bucket + 1.0) * block_bytes;
                if weights.last().is_some_and(|&(last, _)| f64::from(last) >= bytes) {
                    return Err(wants("the buckets in rising order, each once"));
                }
                weights.push((bytes as u32, count));
            }
        }
    }
    weights.retain(|(_, count)| *count > 0.0);
    match weights.last() {
        None => Err("it has no bucket with a count above 0".into()),
        Some(&(bytes, _)) if f64::from(bytes) > MOST_BYTES => {
            Err(format!("its last bucket is over the limit of {MOST_BYTES} bytes"))
        }
        Some(_) => Ok(SizeDistribution::Weighted { weights }),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bucket_stands_for_its_greatest_length() {
        let weights = vec![(512, 7.0), (1_536, 1.0)];
        let read = histogram("BlockSize\t512\n0\t7\n1\t0\n2\t1\n\n");
        assert_eq!(read, Ok(SizeDistribution::Weighted { weights }));
        for (text, cause) in [
            ("0\t7", "write BlockSize"),
            ("BlockSize\t8\n0\t1,000", "line 2"),
            ("BlockSize\t8\n1\t1\n1\t2", "rising order"),
            ("BlockSize\t8\n0\t0", "no bucket"),
            ("BlockSize\t8\n4000000000\t1", "over the limit"),
        ] {
            assert!(histogram(text).unwrap_err().contains(cause), "{text}");
        }
    }
}
