//! `history.jsonl`: a line for each client command, in the order of their starts.

use std::collections::HashMap;
use std::io::{self, Write};

use serde::Serialize;
use smrbench_runtime::RequestId;
use smrbench_runtime::result::history::{History, Observation, UNANSWERED};

#[derive(Serialize)]
struct Line<'a> {
    id: String,
    site: &'a str,
    /// Only if it started later.
    #[serde(skip_serializing_if = "Option::is_none")]
    due_us: Option<u64>,
    start_us: u64,
    end_us: Option<u64>,
    ops: Vec<Access>,
}

#[derive(Serialize)]
struct Access {
    key: String,
    write: bool,
    /// Absent if the command was not answered, and null if nobody had written the key.
    #[serde(skip_serializing_if = "Option::is_none")]
    saw: Option<Option<String>>,
}

pub fn write(mut history: History, regions: &[String], out: &mut dyn Write) -> io::Result<()> {
    history.sort();
    let due_us: HashMap<RequestId, u64> = std::mem::take(&mut history.due_us).into_iter().collect();
    for entry in history.entries() {
        let end_us = Some(entry.end_us).filter(|&end_us| end_us != UNANSWERED);
        let access = |op: &Observation| Access {
            key: op.key.to_string(),
            write: op.write,
            saw: end_us.map(|_| (op.saw != RequestId::NONE).then(|| op.saw.to_string())),
        };
        let line = Line {
            id: entry.id.to_string(),
            site: regions.get(usize::from(entry.region)).map_or("", String::as_str),
            due_us: due_us.get(&entry.id).copied(),
            start_us: entry.start_us,
            end_us,
            ops: history.ops(entry).iter().map(access).collect(),
        };
        serde_json::to_writer(&mut *out, &line)?;
        writeln!(out)?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_unanswered_command_has_no_end_and_saw_nothing() {
        let id = |client, seq| RequestId { client, seq };
        let op = |key, saw| Observation { key, write: true, saw };
        let mut history = History::default();
        history.push(id(8, 1), 1, (20, UNANSWERED), [op(0, RequestId::NONE)]);
        history.push(id(7, 3), 0, (10, 141_010), [op(0, id(2, 9)), op(5, RequestId::NONE)]);
        let mut out = Vec::new();
        write(history, &["a".into(), "b\"".into()], &mut out).unwrap();
        let expected = r#"{"id":"7.3","site":"a","start_us":10,"end_us":141010,"ops":[{"key":"0","write":true,"saw":"2.9"},{"key":"5","write":true,"saw":null}]}
{"id":"8.1","site":"b\"","start_us":20,"end_us":null,"ops":[{"key":"0","write":true}]}
"#;
        assert_eq!(String::from_utf8(out).unwrap(), expected);
    }
}
