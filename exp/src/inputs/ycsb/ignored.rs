//! Sorts the properties that have no effect here into typos, those that would have changed the
//! result, and the harmless.

use smrbench_messages::Notes;
use smrbench_runtime::spec::workload::{KeyDistribution, Ycsb};

use super::properties::{Properties, Property};
use crate::error::excerpt;

pub const READ: [&str; 17] = [
    "recordcount",
    "readproportion",
    "updateproportion",
    "insertproportion",
    "scanproportion",
    "readmodifywriteproportion",
    "fieldcount",
    "fieldlength",
    "minfieldlength",
    "fieldlengthdistribution",
    "fieldlengthhistogram",
    "readallfields",
    "writeallfields",
    "requestdistribution",
    "hotspotdatafraction",
    "hotspotopnfraction",
    "workload",
];

fn letters(key: &str) -> String {
    excerpt(key).to_lowercase().replace(['_', '-', '.'], "")
}

/// The key that `key` is likely a slip for.
pub fn meant(key: &str) -> Option<&'static str> {
    let distance = |known: &&str| strsim::damerau_levenshtein(&letters(key), known);
    let nearest = READ.into_iter().min_by_key(distance)?;
    (distance(&nearest) <= nearest.len() / 5 && !nearest.eq_ignore_ascii_case(key))
        .then_some(nearest)
}

pub fn report(file: &Properties, workload: &Ycsb, notes: &mut Notes) {
    let mut harmless = Vec::new();
    for property in file.left() {
        let named = property.named();
        if let Some(key) = meant(&property.key) {
            notes.warn(format!("{named} is unknown and ignored; did you mean `{key}`?"));
        } else if let Some(instead) = difference(property, workload) {
            notes.warn(format!(
                "{named} is ignored, so the result differs from the file's: {instead}"
            ));
        } else {
            harmless.push(excerpt(&property.key));
        }
    }
    if !harmless.is_empty() {
        notes.note(format!("ignored keys: {}", harmless.join(", ")));
    }
}

/// What happens here instead, if YCSB or one of its forks would act on `property`.
fn difference(property: &Property, workload: &Ycsb) -> Option<&'static str> {
    let key = letters(&property.key);
    let is_not = |usual: f64| property.value.parse() != Ok(usual);
    let is_skewed =
        matches!(workload.distribution, KeyDistribution::Scrambled | KeyDistribution::Latest);
    let is_skew = ["zipf", "theta", "skew"].iter().any(|part| key.contains(part));
    let is_share =
        ["ratio", "percent", "pct", "fraction", "prob", "prop", "weight", "share", "rate"]
            .iter()
            .any(|part| key.replace("operation", "").contains(part))
            && ["read", "get", "write", "put", "update", "insert", "delete", "scan", "rmw", "rw"]
                .iter()
                .any(|part| key.contains(part));
    Some(match &*key {
        _ if is_skew && is_skewed && is_not(0.99) => {
            "the exponent is 0.99; `zipf` under [workload] gives a true Zipf with any other"
        }
        _ if key.ends_with("proportion") && is_not(0.0) => "no such operation is issued",
        _ if is_share && !key.ends_with("proportion") => {
            "only `readproportion`, `updateproportion` and their kin set the mix"
        }
        "insertstart" if is_not(0.0) => "requests go to all the records",
        "insertcount" if is_not(workload.keys as f64) => "requests go to all the records",
        "target" if is_not(0.0) => "`rate_per_site` under [clients] sets the rate",
        "threadcount" | "threads" => "`per_site` under [clients] sets the number of clients",
        "maxexecutiontime" if is_not(0.0) => "`duration` under [clients] sets the length",
        "batchsize" if is_not(1.0) => "`batch_delay` and `batch_max` under [clients] set batching",
        "dotransactions" if property.value.eq_ignore_ascii_case("false") => {
            "there is no phase that only loads"
        }
        _ if ["opspertrans", "operationspertrans", "transactionsize", "txnsize"]
            .iter()
            .any(|part| key.contains(part)) =>
        {
            "`keys_per_command` under [workload] sets the keys of a transaction"
        }
        _ => return None,
    })
}
