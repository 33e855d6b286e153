//! Kinds of file that are easily misread, or refused for a wrong cause. The first of each kind is
//! in `cases/`.

use super::*;

const CITIES: [&str; 3] = ["Oslo", "Lima", "Pune"];
const USUAL: [[f64; 3]; 3] = [[0.0, 230.0, 140.0], [230.0, 0.0, 310.0], [140.0, 310.0, 0.0]];
/// Each way back is 10 ms longer.
const BY_DIRECTION: [[f64; 3]; 3] = [[0.0, 230.0, 140.0], [240.0, 0.0, 310.0], [150.0, 320.0, 0.0]];

macro_rules! case {
    ($file:literal) => {
        include_str!(concat!("cases/", $file))
    };
}

#[track_caller]
fn assert_read(text: &str, expected: [[f64; 3]; 3], note: &str) {
    assert_eq!(read(text, CITIES), Ok(expected.map(Vec::from).into()), "{text}");
    let matrix = parse("file", text, &Reading::default()).unwrap();
    let notes = matrix.notes().lines().join("\n");
    assert!(notes.contains(note), "{text}\n{notes}");
}

#[track_caller]
fn assert_refused(text: &str, cause: &str) {
    let result = read(text, CITIES);
    assert!(result.as_ref().is_err_and(|error| error.contains(cause)), "{text}\n{result:?}");
}

fn lines(line: impl Fn(&str, &str, u32) -> String) -> String {
    [("Oslo", "Lima", 230), ("Oslo", "Pune", 140), ("Lima", "Pune", 310)]
        .map(|(from, to, ms)| line(from, to, ms) + "\n")
        .concat()
}

/// `BY_DIRECTION` in lines like `line`, where `A` sends to `B` in `MS`.
fn both_ways(line: &str) -> String {
    let line = |a: &str, b: &str, ms: u32| {
        line.replace('A', a).replace('B', b).replace("MS", &ms.to_string())
    };
    lines(line) + &lines(|a, b, ms| line(b, a, ms + 10))
}

#[test]
fn the_corner_or_a_title_tells_who_sends() {
    let (table, note) = (case!("to-from.md"), "the columns are taken for the senders");
    let with = |corner| table.replace("To \\ From", corner);
    for corner in ["To \\ From", "dst/src", "Destination", "Source → Target ↓", "Server \\ Client"]
    {
        assert_read(&with(corner), BY_DIRECTION, note);
    }
    for text in ["Rows are receivers, columns senders.", "RTT from the column to the row"] {
        assert_read(&format!("{text}\n\n{}", with("")), BY_DIRECTION, note);
        assert_read(&format!("{}\n{text}", with("")), BY_DIRECTION, note);
    }
    for above in ["| | From | | |\n", "Destination \\ Source\n"] {
        assert_read(&format!("{above}{}", with("")), BY_DIRECTION, note);
    }
    for corner in ["From \\ To", "From → To", "To → From ↓", "Destination →", "Server", ""]
    {
        assert_eq!(read(&with(corner), CITIES).unwrap()[0][1], 240.0, "{corner}");
    }
}

#[test]
fn a_square_follows_any_words_for_its_axes() {
    let table = case!("to-from.md").replace("To \\ From", "");
    for title in [
        "Sources across the top, destinations down the side",
        "Columns ping rows",
        "x axis: source, y axis: destination",
        "Horizontal: sender. Vertical: receiver.",
        "The header lists the clients",
        "# to\\from",
        "The first column is the destination",
    ] {
        assert_read(&format!("{title}\n\n{table}"), BY_DIRECTION, "columns are taken");
    }
    for title in [
        "The first column is the source",
        "Destinations are in the top row",
        "Latency to/from each region",
        "Column 1 is the source",
        "This section lists the destination regions",
        "Source: cloudping. Each column is a region.",
        "Round trips to each server, one per row",
        "Source: our own pings, sent to each server",
    ] {
        assert_eq!(read(&format!("{title}\n\n{table}"), CITIES).unwrap()[0][1], 240.0, "{title}");
    }
}

#[test]
fn a_remark_that_may_turn_the_direction_round_needs_to_be_settled() {
    let nested =
        "Oslo: {Lima: 240, Pune: 150}\nLima: {Oslo: 230, Pune: 320}\nPune: {Oslo: 140, Lima: 310}";
    let matrix = "sites: [Oslo, Lima, Pune]\nrtt: [[0, 240, 150], [230, 0, 320], [140, 310, 0]]";
    let square = case!("to-from.md").replace("To \\ From", "");
    for (remark, body) in [
        ("# destination: {source: ms}", nested),
        ("# rtt[dst][src]", nested),
        ("# server: {client: ms}", nested),
        ("# Top-level keys are destinations", nested),
        ("# Each column is where the ping was sent from", &square),
        ("# The outer key is the receiver", nested),
        ("about: keyed by destination", nested),
        ("note: rows are destinations", matrix),
        ("# Entry (i, j) is from j to i", &square),
        ("# format: <to> <from> <ms>", &both_ways("B A MS")),
        ("# Keys are dst:src", &both_ways("'B:A' = MS")),
        ("# [to, from, ms]", &both_ways("- [B, A, MS]")),
    ] {
        let text = format!("{remark}\n{body}");
        assert_refused(&text, remark.trim_start_matches("# "));
        assert_refused(&text, "set `from_column`");
        let sent_by = |sender: &str| {
            let reading = Reading { from_column: Some(sender.into()), ..Reading::default() };
            between(&parse("file", &text, &reading).unwrap(), CITIES).unwrap()
        };
        assert_eq!(sent_by("second"), BY_DIRECTION, "{text}");
        assert_eq!(sent_by("first")[0][1], 240.0, "{text}");
    }
    let indented = nested.replace('\n', "\n  ");
    for keys in ["rtt_by_destination:", "order: [dst, src]\nrtt:"] {
        assert_refused(&format!("{keys}\n  {indented}"), "set `from_column`");
    }
    for remark in [
        "columns: source, destination, rtt",
        "column 1: from, column 2: to",
        "Each row is a ping to a server",
    ] {
        assert_read(&format!("# {remark}\n{}", both_ways("A B MS")), BY_DIRECTION, "");
    }
    // Nothing is in doubt where the two ways are alike, or where headings tell.
    assert_read(
        "# rtt[dst][src]\nOslo: {Lima: 230, Pune: 140}\nLima: {Oslo: 230, Pune: 310}",
        USUAL,
        "",
    );
    for body in [
        both_ways("- {to: B, from: A, rtt: MS}"),
        format!("pinged,pinger,rtt\n{}", both_ways("B,A,MS")),
    ] {
        assert_read(&format!("# Sorted by destination, then source\n{body}"), BY_DIRECTION, "");
    }
    assert_eq!(
        read(&format!("# source: {{destination: ms}}\n{nested}"), CITIES).unwrap()[0][1],
        240.0
    );
}

#[test]
fn a_row_without_a_number_never_replaces_the_header() {
    let (list, spoiled) = (case!("first-row-header.csv"), "Kobe,Oslo,no reply\n");
    assert_read(list, BY_DIRECTION, "`no reply` on line 2");
    for rows in ["Kobe,Riga,pending\n", "Kobe,Oslo,ping refused\n", "Kobe,Bern,tbd\nRiga,Bern,?!\n"]
    {
        assert_read(&list.replace(spoiled, rows), BY_DIRECTION, "left out");
        let inside = list.replace(spoiled, "").replace("230\n", &format!("230\n{rows}"));
        assert_read(&inside, BY_DIRECTION, "left out");
    }
    let inside = list.replace(spoiled, "").replace("230\n", &format!("230\n{spoiled}"));
    for text in [list, &inside] {
        assert_read(&text.replace(',', " "), BY_DIRECTION, "");
    }
    let square = ",Kobe,Oslo,Lima,Pune\nKobe,-,soon,later,never\nOslo,,0,230,140\nLima,,240,0,310\nPune,,150,320,0";
    assert_read(square, BY_DIRECTION, "`soon` on line 2");
}

#[test]
fn a_cell_that_is_not_one_number_is_quoted() {
    assert_refused(case!("first-row-typo.csv"), "`23O` on line 2 is not a latency");
    assert_refused(case!("spans.md"), "`220-240ms` on line 3");
    assert_refused(case!("min-avg-max.csv"), "`228/230/240` on line 2");
    assert_refused(case!("bracketed.md"), "`230 (2.1)` on line 3");
    let marked = case!("bracketed.md").replace(" (", " ± ").replace(')', "");
    assert_read(&marked, USUAL, "");
    for cell in ["about 230", "230 +/- 3", "230 ms avg", "10/12/15"] {
        assert_refused(
            &format!("from,to,rtt\n{}", lines(|a, b, _| format!("{a},{b},{cell}"))),
            cell,
        );
    }
    assert_refused("Oslo;Lima,230\nOslo,Pune,140\nLima,Pune,310", "`Oslo;Lima,230`, lacks a cell");
    assert_refused("Oslo,Lima,pending\nOslo,Pune,140\nLima,Pune,310", "`pending` on line 1");
    assert_refused("from,to,rtt\nOslo,Pune,140\nLima,Pune,310\nOslo,Lima,soon", "`soon` on line 4");
    assert_refused(&lines(|a, b, ms| format!("{a} {b} {ms} - 400 ms")), "`230 - 400 ms` on line 1");
    for cell in [
        "20-40",
        "220 – 240 ms",
        "220 to 240",
        "230/95",
        ">200",
        "230*",
        "230 [229, 233]",
        "230ms (avg)",
    ] {
        let square = format!(";Oslo;Lima;Pune\nOslo;;{cell};{cell}\nLima;{cell};;{cell}\n");
        let list = lines(|a, b, _| format!("{a}\t{b}\t{cell}"));
        let tree = format!("Oslo: {{Lima: '{cell}', Pune: '{cell}'}}\nLima: {{Pune: '{cell}'}}");
        for text in [square, list, tree] {
            assert_refused(&text, &format!("`{cell}`"));
        }
    }
}

#[test]
fn one_way_delays_are_known_by_any_name_or_refused() {
    let with = |heading| case!("1-way.csv").replace("1-way latency (ms)", heading);
    for heading in ["1-way latency (ms)", "1way_ms", "single trip", "OWL", "one-directional delay"]
    {
        assert_read(&with(heading), USUAL, "one-way delays");
    }
    for heading in
        ["½ RTT", "0.5 * rtt", "forward delay", "latency each way", "ms per direction", "half-ping"]
    {
        assert_refused(&with(heading), "`one_way = true`");
    }
    assert_eq!(read(&with("2-way latency"), CITIES).unwrap()[0][1], 115.0);
    for title in [
        "multiply by 2 for the RTT",
        "not round trips",
        "ping divided by two",
        "Forward path delay",
        "Latency per direction",
    ] {
        assert_refused(&format!("# {title}\n{}", with("ms")), "`one_way = true`");
    }
    let flagged =
        lines(|a, b, ms| format!("- {{from: {a}, to: {b}, ms: {}, one_way: true}}", ms / 2));
    assert_read(&flagged, USUAL, "one-way delays");
}

#[test]
fn a_square_of_two_halves_needs_to_be_told_which() {
    let (_, table) = case!("two-halves.md").split_once('\n').unwrap();
    for text in [
        case!("two-halves.md").into(),
        format!("RTT and throughput\n{table}"),
        format!("RTT max / min\n{table}"),
        format!("Mean above the diagonal, deviation below\n{table}"),
        format!("{table}\nUpper triangle: IPv4. Lower triangle: IPv6."),
        table.replacen("| |", "| Mbit/s \\ RTT |", 1),
    ] {
        assert_refused(&text, "`latency_column` to \"upper\"");
        let half = |half: &str| {
            let reading = Reading { latency_column: Some(half.into()), ..Reading::default() };
            between(&parse("file", &text, &reading).unwrap(), CITIES).unwrap()
        };
        assert_eq!(half("upper"), USUAL);
        assert_eq!(
            [half("lower")[0][1], half("both")[0][1], half("both")[1][0]],
            [95.0, 230.0, 95.0]
        );
    }
    let untitled = parse("file", table, &Reading::default()).unwrap();
    assert!(untitled.review(&[0, 1, 2]).lines()[0].contains("far from the way back"));
    let alike = case!("to-from.md").replace("To \\ From", "");
    assert!(read(&format!("RTT and bandwidth\n\n{alike}"), CITIES).is_ok());
}

#[test]
fn a_failed_sample_is_left_out() {
    assert_read(case!("failed-zero.csv"), USUAL, "line 3 says `failed`");
    let good = lines(|a, b, ms| format!("{a},{b},{ms}"));
    assert_read(&format!("{good}Oslo,Lima,0"), USUAL, "1 value is left out");
    assert_read(&format!("Oslo,Lima,0\nOslo,Lima,0.0\n{good}"), USUAL, "2 values are left out");
    for word in ["DNF", "Request timed out"] {
        assert_read(&format!("{good}Oslo,Lima,{word}"), USUAL, word);
    }
    let flagged = lines(|a, b, ms| format!("{a},{b},{ms},true"));
    assert_read(&format!("from,to,rtt,success\n{flagged}Oslo,Lima,300,false"), USUAL, "line 5");
    assert_read("Oslo: {Lima: [0, 230, 0], Pune: [140]}\nLima: {Pune: [310]}", USUAL, "lost ping");
    for (heading, good, bad) in
        [("loss", "0%", "100%"), ("received", "5", "0"), ("error", "", "connection timed out")]
    {
        let rows = lines(|a, b, ms| format!("{a},{b},{ms},{good}"));
        assert_read(&format!("from,to,rtt,{heading}\n{rows}Oslo,Lima,500,{bad}"), USUAL, bad);
    }
    let records = lines(|a, b, ms| format!("- {{from: {a}, to: {b}, rtt: {ms}}}"));
    for field in ["status: timeout", "ok: false", "received: 0"] {
        let text = format!("{records}- {{from: Oslo, to: Lima, rtt: 300, {field}}}");
        assert_read(&text, USUAL, "failed: 1 record");
    }
    assert_eq!(read("a,b,0\na,b,1\na,c,1\nb,c,1", ABC).unwrap()[0][1], 0.5);
}

#[test]
fn a_number_that_marks_a_failure_is_never_averaged_in() {
    let good = lines(|a, b, ms| format!("{a},{b},{ms}"));
    for marker in ["999", "999.9", "9999", "1000", "2500", "32767", "65535", "4294967295"] {
        let lost = format!("Oslo,Lima,{marker}\n");
        assert_read(&format!("{good}{lost}"), USUAL, "is a lost ping");
        assert_read(&format!("{lost}Oslo,Lima,0\n{lost}{good}"), USUAL, "3 values are left out");
        let tree = format!("Oslo: {{Lima: [{marker}, 230], Pune: [140]}}\nLima: {{Pune: [310]}}");
        assert_read(&tree, USUAL, "is a lost ping");
    }
    let in_us = lines(|a, b, ms| format!("{a},{b},{ms}000"));
    assert_read(&format!("from,to,rtt_us\n{in_us}Oslo,Lima,9999"), USUAL, "is a lost ping");
    assert_refused(&good.replace("230", "9999"), "9.999 s marks a failed ping");
    for (samples, mean) in
        [(["1000", "1000"], 1000.0), (["900", "1000"], 950.0), (["230", "1234"], 732.0)]
    {
        let text = good.replace("230", &samples.join("\nOslo,Lima,"));
        assert_eq!(read(&text, CITIES).unwrap()[0][1], mean);
    }
    let slow_spell = ["141", "141", "141", "998", "999"].join("\nOslo,Lima,");
    assert_eq!(read(&good.replace("230", &slow_spell), CITIES).unwrap()[0][1], 484.0);
}

#[test]
fn a_list_of_unlike_numbers_is_not_averaged() {
    let lists = "Oslo: {Lima: [230, 95], Pune: [140, 80]}\nLima: {Pune: [310, 40]}";
    for legend in ["[avg, min]", "[rtt, jitter]", "[latency ms, bandwidth Mbps]"] {
        assert_refused(&format!("# {legend}\n{lists}"), legend);
    }
}

#[test]
fn one_cell_or_key_may_hold_both_ends() {
    for text in [case!("pair-cell.md"), case!("pair-key.json"), case!("pair-bullets.md")] {
        assert_read(text, USUAL, "");
    }
    for joiner in [" ↔ ", "<->", "->", "-", " – ", "_", "/", " to ", "_to_", "|"] {
        for text in [
            format!("pair,rtt\n{}", lines(|a, b, ms| format!("{a}{joiner}{b},{ms}"))),
            lines(|a, b, ms| format!("{a}{joiner}{b};{ms}")).replace('|', ":"),
            lines(|a, b, ms| format!("- {a}{joiner}{b}: ~{ms} ms")),
            format!("Our links\n\n{}", lines(|a, b, ms| format!("* **{a}{joiner}{b}**: {ms} ms"))),
            lines(|a, b, ms| format!("\"{a}{joiner}{b}\" = {ms}")),
            lines(|a, b, ms| format!("{{\"link\": \"{a}{joiner}{b}\", \"rtt\": {ms}}}")),
        ] {
            assert_read(&text, USUAL, "");
        }
    }
    for line in
        ["B ← A,MS", "B <- A MS", "A→B MS", "B from A: MS ms", "A x B,MS", "A::B,MS", "A~B,MS"]
    {
        assert_read(&both_ways(line), BY_DIRECTION, "");
    }
    let codes = "us-east-1-eu-west-1,141\nus-east-1-us-gov-west-1,72.5\neu-west-1-us-gov-west-1,78";
    assert_eq!(read(codes, ["us-east-1", "eu-west-1", "us-gov-west-1"]).unwrap(), SYMMETRIC);
    assert_read(&lines(|a, b, ms| format!("- Between {a} and {b}: {ms} ms")), USUAL, "");
    let spaced = "New York - us-west-1: 141\nNew York - São Paulo: 72.5\nus-west-1 - São Paulo: 78";
    assert_eq!(read(spaced, ["New York", "us-west-1", "São Paulo"]).unwrap(), SYMMETRIC);
    assert_refused("region,rtt\nus-east,1\nus-west,2\neu-west,3", "names only one place");
}

#[test]
fn ends_may_be_numbers() {
    let (links, numbers) = (case!("numbered-ends.toml"), ["0", "1", "2"]);
    for text in [links, &links.replace("between", "nodes"), "link,rtt\n0-1,230\n0-2,140\n1-2,310"] {
        assert_eq!(read(text, numbers).unwrap(), USUAL, "{text}");
    }
    let fields = "- {u: 0, v: 1, rtt: 230}\n- {u: 0, v: 2, rtt: 140}\n- {u: 1, v: 2, rtt: 310}";
    assert_refused(fields, "`from_column`");
    let named = Reading {
        from_column: Some("u".into()),
        to_column: Some("v".into()),
        ..Reading::default()
    };
    assert_eq!(between(&parse("file", fields, &named).unwrap(), numbers).unwrap(), USUAL);
}

#[test]
fn columns_with_other_names_follow_the_rows_only_by_an_empty_diagonal() {
    let table = case!("short-columns.csv");
    assert_read(table, USUAL, "no row is called `OSL`");
    assert_read(
        ",Oslo,Lma,Pune\nOslo,-,230,140\nLima,240,-,310\nPune,150,320,-",
        BY_DIRECTION,
        "`Lma`",
    );
    assert_refused(&table.replace(",0", ",2"), "no row has the name of `OSL`, `LIM` and `PNQ`");
    assert_refused(",Lim,Pun\nOslo,230,140\nLima,,310", "no row has the name of `Lim` and `Pun`");
}

#[test]
fn a_table_of_something_else_adds_no_places() {
    let (square, machines) = case!("unrelated-table.md").split_once("# Machines").unwrap();
    for other in [
        machines,
        "\n| | Oslo | Lima | Pune |\n|-|-|-|-|\n| Cores | 2 | 4 | 8 |\n| Disks | 1 | 1 | 2 |\n",
        "\n| Site | Cores | Memory |\n|-|-|-|\n| Oslo | 2 | 4 |\n| Lima | 8 | 32 |\n",
        "\n| Site | Type | Cores |\n|-|-|-|\n| Oslo | small | 2 |\n| Lima | large | 8 |\n",
        "\n| From | To | Weight |\n|-|-|-|\n| Oslo | Lima | 2 |\n| Lima | Pune | 8 |\n",
    ] {
        for text in [format!("{square}# Machines{other}"), format!("# Machines{other}\n{square}")] {
            assert_read(&text, USUAL, "is ignored");
            assert_eq!(parse("file", &text, &Reading::default()).unwrap().places(), CITIES);
        }
    }
    let list = lines(|a, b, ms| format!("{a},{b},{ms}"));
    assert_read(&format!("from,to,rtt\n{list}\nHop counts\nOslo,Lima,20"), USUAL, "is ignored");
}

#[test]
fn deep_yaml_is_refused_before_it_is_parsed() {
    let stairs: String = (0..200).map(|depth| format!("{}a:\n", " ".repeat(depth))).collect();
    for text in [
        format!("a: {}", "[".repeat(1 << 20)),
        format!("a: {}", "{a: ".repeat(1 << 18)),
        format!("a:\n{}", " [\n".repeat(1 << 16)),
        "- ".repeat(1 << 19),
        stairs,
    ] {
        assert!(read(&text, CITIES).unwrap_err().contains("nested over 100 levels"));
    }
}

#[test]
fn what_spreadsheets_and_gaps_leave_is_refused_for_its_own_cause() {
    let grouped = lines(|a, b, ms| format!("{a};{b};{ms}.500"));
    assert_refused(&format!("from;to;rtt_us\n{grouped}"), "may be 230.5 or 230500");
    assert_eq!(read(&grouped, CITIES).unwrap()[0][1], 230.5);
    assert_refused(
        "from,to,rtt\nOslo,\"Lima\nPeru\",230\nOslo,Pune,140",
        "line 2 holds a line break",
    );
    assert_refused("from,rtt,status\nOslo,230,ok\nLima,140,ok", "no two columns");
    assert_refused(
        "city,distance,of c,rtt\nOslo,900km,6%,230\nLima,700km,7%,140",
        "no two columns",
    );
    let gap = r#"{"Oslo": {"Lima": null, "Pune": 140}, "Lima": {"Pune": 310}}"#;
    assert_refused(gap, "from `Oslo` to `Lima`: there is no value");
}

#[test]
fn a_file_that_says_neither_round_trip_nor_one_way_is_warned_of() {
    let list = lines(|a, b, ms| format!("{a},{b},{ms}"));
    assert_read(&format!("from,to,delay\n{list}"), USUAL, "warning: it does not say whether");
    let notes = |text: &str, one_way| {
        parse("file", text, &Reading { one_way, ..Reading::default() }).unwrap().notes().lines()
    };
    assert_eq!(notes(&format!("from,to,rtt\n{list}"), None), [""; 0]);
    assert_eq!(notes(&list, Some(false)), [""; 0]);
    for remark in ["netem delay on each egress", "latency added in each direction"] {
        assert_refused(&format!("# {remark}\n{list}"), "`one_way = true`");
    }
}

#[test]
fn a_timeout_that_a_remark_names_or_that_ends_late_is_no_latency() {
    let list = lines(|a, b, ms| format!("{a},{b},{ms}"));
    for remark in ["failed pings are logged as 800", "10 probes, timeout 0.8 s.", "Timeout=800ms"] {
        assert_read(&format!("# {remark}\n{list}Oslo,Lima,800"), USUAL, "800 ms is the timeout");
        let square = format!(",Lima,Pune\nOslo,800,140\nLima,,310\n# {remark}");
        assert_refused(&square, "from `Oslo` to `Lima`: 800 ms is the timeout");
    }
    assert_read(&format!("# 140 probes, less the failed\n{list}"), USUAL, "");
    assert_read(&format!("{list}Oslo,Lima,3001.2"), USUAL, "is a lost ping");
}

#[test]
fn a_list_under_another_heading_is_not_averaged_in() {
    let (list, other) =
        (lines(|a, b, ms| format!("{a},{b},{ms}")), "from,to,seconds\nLima,Oslo,4\n");
    let square = ",Lima,Pune\nOslo,230,140\nLima,,310\n";
    for first in [&format!("from,to,rtt\n{list}"), &format!("from,to,ms\n{list}"), square] {
        let text = format!("{first}\n{other}");
        let result = read(&text, CITIES);
        assert!(result.is_err_and(|cause| cause.contains("again, under `seconds`")), "{text}");
    }
    assert_refused(&format!("{other}\nfrom,to,rtt\n{list}"), "again, under `rtt`");
}

#[test]
fn prose_and_triples_are_refused_for_what_they_are() {
    let prose = "- **Oslo**: fast: mostly\n- `Lima`: slow: often\n- Pune: see: above\n";
    assert_refused(prose, "no latencies were found");
    let numbered = "links:\n- [0, 1, 230]\n- [0, 2, 140]\n- [1, 2, 310]\n- [1, 0, 230]\n";
    assert_refused(numbered, "triples with no names");
    let named = lines(|a, b, ms| format!("  - [{a}, {b}, {ms}]"));
    for start in ["", "links:\n", "regions: [Oslo, Lima, Pune]\nrtt_ms:\n"] {
        assert_read(&format!("{start}{named}"), USUAL, "");
    }
}
