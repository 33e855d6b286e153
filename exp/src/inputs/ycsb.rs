//! YCSB's workload files: Java properties, read as its core workload reads them.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use java_properties::{LineContent, PropertiesIter};
use smrbench_runtime::workload::{KeyDistribution, Mix, Ycsb};

use crate::error::excerpt;
use crate::limits::{MAX_KEYS, MAX_PAYLOAD_BYTES};

#[derive(Clone, Debug, PartialEq)]
pub struct YcsbFile {
    pub workload: Ycsb,
    /// The keys that have no effect here, as the file spells them.
    pub ignored: Vec<String>,
}

struct Property {
    key: String,
    value: String,
    line: usize,
}

/// By lower-case key. Each is removed as it is read, so that what is left was ignored.
struct Properties(BTreeMap<String, Property>);

pub fn parse(text: &str) -> Result<YcsbFile, String> {
    let mut file = Properties::parse(text)?;
    let keys = file.number("recordcount", 1.0..=MAX_KEYS as f64, true)?;
    let keys = keys.ok_or("there is no `recordcount`; add a line such as recordcount=1000")?;

    let scans = file.0.get("scanproportion").map(|property| property.line);
    let mut weight =
        |key, default| Ok::<_, String>(file.number(key, 0.0..=1e9, false)?.unwrap_or(default));
    if weight("scanproportion", 0.0)? > 0.0 {
        return Err(format!(
            "line {}: scans cannot run, since the protocols must know a command's keys before they \
             order it; set scanproportion=0, or use a workload other than E",
            scans.unwrap_or_default()
        ));
    }
    let mix = Mix {
        read: weight("readproportion", 0.95)?,
        update: weight("updateproportion", 0.05)?,
        insert: weight("insertproportion", 0.0)?,
        read_modify_write: weight("readmodifywriteproportion", 0.0)?,
    };
    if mix.read + mix.update + mix.insert + mix.read_modify_write == 0.0 {
        return Err("every proportion is 0; raise one, such as `readproportion`".into());
    }

    let most_bytes = MAX_PAYLOAD_BYTES as f64;
    let fields = file.number("fieldcount", 1.0..=most_bytes, true)?.unwrap_or(10.0);
    let field_bytes = file.number("fieldlength", 0.0..=most_bytes, true)?.unwrap_or(100.0);
    if fields * field_bytes > most_bytes {
        return Err(format!("fieldcount × fieldlength is over the limit of {most_bytes} bytes"));
    }
    let mut bytes = |all_fields, default| {
        let fields = if file.flag(all_fields)?.unwrap_or(default) { fields } else { 1.0 };
        Ok::<_, String>((fields * field_bytes) as u32)
    };
    let (read_bytes, payload_bytes) =
        (bytes("readallfields", true)?, bytes("writeallfields", false)?);

    // The transactions of YCSB+T's closed economy move money between two accounts.
    let transfers = file
        .0
        .remove("workload")
        .is_some_and(|class| class.value.to_lowercase().ends_with("closedeconomyworkload"));
    let workload = Ycsb {
        keys: keys as u64,
        keys_per_command: if transfers && keys >= 2.0 { 2 } else { 1 },
        distribution: file.distribution()?,
        mix,
        mixed_commands: false,
        payload_bytes,
        record_bytes: (fields * field_bytes) as u32,
        read_bytes,
    };
    let mut ignored: Vec<Property> = file.0.into_values().collect();
    ignored.sort_by_key(|property| property.line);
    Ok(YcsbFile {
        workload,
        ignored: ignored.iter().map(|property| excerpt(&property.key)).collect(),
    })
}

impl Properties {
    fn parse(text: &str) -> Result<Self, String> {
        let mut properties = BTreeMap::new();
        for line in PropertiesIter::new_with_encoding(text.as_bytes(), encoding_rs::UTF_8) {
            let line = line.map_err(|error| error.to_string())?;
            let number = line.line_number();
            if let LineContent::KVPair(key, value) = line.consume_content() {
                // As in Java, the last of two lines with one key wins.
                let property = Property { key, value: value.trim().into(), line: number };
                properties.insert(property.key.to_lowercase(), property);
            }
        }
        Ok(Self(properties))
    }

    fn number(
        &mut self,
        key: &str,
        range: RangeInclusive<f64>,
        whole: bool,
    ) -> Result<Option<f64>, String> {
        let Some(property) = self.0.remove(key) else { return Ok(None) };
        // `1.000` may mean a thousand, so a count takes digits only.
        let is_legal = !whole || property.value.bytes().all(|byte| byte.is_ascii_digit());
        let number =
            property.value.parse().ok().filter(|number| is_legal && range.contains(number));
        let kind = if whole { "digits only" } else { "a number with a decimal point" };
        let wanted =
            || property.wants(&format!("{kind}, from {} to {}", range.start(), range.end()));
        number.map(Some).ok_or_else(wanted)
    }

    fn flag(&mut self, key: &str) -> Result<Option<bool>, String> {
        let Some(property) = self.0.remove(key) else { return Ok(None) };
        property.value.to_lowercase().parse().map(Some).map_err(|_| property.wants("true or false"))
    }

    fn distribution(&mut self) -> Result<KeyDistribution, String> {
        let Some(property) = self.0.remove("requestdistribution") else {
            return Ok(KeyDistribution::Uniform);
        };
        match &*property.value.to_lowercase() {
            "uniform" => Ok(KeyDistribution::Uniform),
            "zipfian" => Ok(KeyDistribution::Scrambled),
            "latest" => Ok(KeyDistribution::Latest),
            "hotspot" => Ok(KeyDistribution::Hotspot {
                keys: self.number("hotspotdatafraction", 0.0..=1.0, false)?.unwrap_or(0.2),
                operations: self.number("hotspotopnfraction", 0.0..=1.0, false)?.unwrap_or(0.8),
            }),
            _ => Err(property.wants("uniform, zipfian, latest or hotspot")),
        }
    }
}

impl Property {
    fn wants(&self, wanted: &str) -> String {
        format!("line {}: `{}` is `{}`; write {wanted}", self.line, self.key, excerpt(&self.value))
    }
}
