//! cloudping's `{"data": {from: {to: rtt}}}`, the same without `data`, or a list of records.

use serde_json::Value;

use super::amount::{self, Notation, is_blank};
use super::grid::Row;
use super::{Entry, Parsed, list};
use crate::error::excerpt;

const SHAPE: &str = r#"write it as {"data": {"from": {"to": 141.5}}}"#;

pub fn is_json(text: &str) -> bool {
    let text = text.trim_start();
    text.starts_with('{')
        || text.strip_prefix('[').is_some_and(|rest| rest.trim_start().starts_with('{'))
}

pub fn parse(text: &str) -> Result<Parsed, String> {
    let whole: Value =
        serde_json::from_str(text).map_err(|error| format!("this is not valid JSON: {error}"))?;
    let table = match whole.get("data").unwrap_or(&whole) {
        Value::Object(table) => table,
        Value::Array(records) => return parse_records(records),
        _ => return Err(format!("`data` is not a table; {SHAPE}")),
    };
    let unit = whole.pointer("/metadata/unit").or(whole.get("unit")).and_then(Value::as_str);
    let unit_us = unit.map_or(Ok(amount::MILLISECOND_US), |unit| {
        amount::unit_us(unit)
            .ok_or(format!("the unit `{}` is unknown; write s, ms, us or ns", excerpt(unit)))
    })?;
    let texts = table
        .values()
        .filter_map(Value::as_object)
        .flat_map(|row| row.values())
        .filter_map(Value::as_str);
    let notation = Notation::survey(texts, unit_us);

    let mut parsed = Parsed::default();
    for (from, row) in table.iter().filter(|(key, _)| *key != "metadata") {
        for (to, value) in row.as_object().into_iter().flatten() {
            let us = match value {
                Value::Null => continue,
                Value::String(text) if is_blank(text.trim()) => continue,
                Value::String(text) => notation.read_us(text.trim(), 0).ok(),
                _ => value.as_f64().filter(|number| *number >= 0.0).map(|number| number * unit_us),
            };
            let us = us.ok_or_else(|| {
                format!("{} is not a latency; {SHAPE}", excerpt(&value.to_string()))
            });
            parsed.entries.push(Entry { from: from.trim().into(), to: to.trim().into(), us });
        }
    }
    Ok(parsed)
}

/// Records are a list with a header, once their keys are written above them.
fn parse_records(records: &[Value]) -> Result<Parsed, String> {
    let keys: Vec<&String> = records
        .iter()
        .filter_map(Value::as_object)
        .take(1)
        .flat_map(|first| first.keys())
        .take(64)
        .collect();
    let cell = |value: Option<&Value>| match value {
        Some(Value::String(text)) => text.trim().to_string(),
        Some(Value::Number(number)) => number.to_string(),
        _ => String::new(),
    };
    let header = Row { line: 0, cells: keys.iter().map(|key| key.to_string()).collect() };
    let rows = records.iter().zip(1..).map(|(record, line)| Row {
        line,
        cells: keys.iter().map(|key| cell(record.get(key))).collect(),
    });
    let rows: Vec<Row> = [header].into_iter().chain(rows).collect();
    list::parse(&rows)
        .unwrap_or_else(|| Err(format!("its records have no from, to and rtt; {SHAPE}")))
}
