use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use smrbench_runtime::workload::{KeyDistribution, Mix};

use super::calibration::Calibration;
use super::latency::{self, Matrix};
use super::{text, ycsb};

const ABC: [&str; 3] = ["a", "b", "c"];
/// What most tables below say, as round trips in ms.
const SYMMETRIC: [[f64; 3]; 3] = [[0.0, 141.0, 72.5], [141.0, 0.0, 78.0], [72.5, 78.0, 0.0]];

fn between(matrix: &Matrix, sites: [&str; 3]) -> Result<Vec<Vec<f64>>, String> {
    let places = sites.iter().map(|site| matrix.find(site)).collect::<Result<Vec<_>, _>>()?;
    let in_ms =
        |row: Vec<u64>| row.into_iter().map(|one_way_us| one_way_us as f64 / 500.0).collect();
    Ok(matrix.between(&places)?.into_iter().map(in_ms).collect())
}

fn read(text: &str, sites: [&str; 3]) -> Result<Vec<Vec<f64>>, String> {
    between(&latency::parse("file", text, false)?, sites)
}

#[test]
fn every_shape_of_latency_file_gives_the_same_matrix() {
    let shapes = [
        ("square", ",a,b,c\na,0,141,72.5\nb,141,0,78\nc,72.5,78,0\n"),
        ("named corner, no diagonal", "From/to,a,b,c\na,,141,72.5\nb,141,,78\nc,72.5,78,\n"),
        ("no corner", "a b c\na 0 141 72.5\nb 141 0 78\nc 72.5 78 0"),
        ("upper triangle", ",b,c\na,141,72.5\nb,,78\n"),
        ("upper triangle in spaces", "    b    c\na  141  72.5\nb        78\n"),
        ("lower triangle", "site\ta\tb\nb\t141\nc\t72.5\t78\n"),
        ("rows unlike columns", "Source,c,z,b\nb,78,9,\ny,1,2,3\na,72.5,,141\n"),
        (
            "decimal commas",
            "sep=;\nPings, March\n\n;a;b;c\n;;;\n a ; 0 ;141;72,5\nb;141;0;78\nc;72,5;78;-\n",
        ),
        ("quoted decimal commas", ",a,b,c\na,0,141,\"72,5\"\nb,141,0,78\nc,\"72,5\",78,0\n"),
        ("away from the edge", ",,a,b,c,\n,a,0,141,72.5,\n,b,141,0,78,\n,c,72.5,78,0,\n"),
        ("with remarks", ",a,b,c,note\na,0,141,72.5,new\nb,141,0,78,old\nc,72.5,78,0,old\n"),
        ("markdown", "| | b | c |\n|---|--:|--:|\n| a | 141 | 72.5 |\n| b | | 78 |\n"),
        ("latex", " & b & c \\\\\n\\midrule\na & 141 & 72.5 \\\\\nb & & 78 \\\\\n"),
        ("unit in the title", "Round trips in microseconds\n,b,c\na,141000,72500\nb,,78000\n"),
        ("list with units", "a a 0ms\na b 141ms\na c 72500us\nb c 0.078s\n"),
        (
            "list with a title",
            "Latency from each to each\n# a comment\na b 141 ms\na c 72,5 ms\nb c 78 ms\n",
        ),
        (
            "list with a header",
            "id,rtt_min,dst,src,rtt_avg\n1,9,b,a,141\n2,9,c,a,72.5\n3,9,c,b,78\n",
        ),
        ("list with dates", "2024-01-02,a,b,141\n2024-01-02,a,c,72.5\n2024-01-03,b,c,78\n"),
        ("list in seconds", "from;to;Latency (s)\na;b;0,141\na;c;0,0725\nb;c;0,078\n"),
        ("list with a row of units", "from,to,rtt\n,,us\na,b,141000\na,c,72500\nb,c,78000\n"),
        ("cloudping", r#"{"data": {"a": {"b": 141, "c": 72.5}, "b": {"c": "78", "a": null}}}"#),
        (
            "records",
            r#"[{"from":"a","to":"b","rtt":141},{"from":"a","to":"c","rtt":72.5},{"from":"b","to":"c","rtt":78}]"#,
        ),
    ];
    for (shape, text) in shapes {
        assert_eq!(read(text, ABC), Ok(SYMMETRIC.map(Vec::from).into()), "{shape}");
    }
}

#[test]
fn directions_and_the_diagonal_are_kept() {
    let text = ",a,b,c\na,2.66,140.23,10\nb,139.32,2.7,\nc,11,20,0\n";
    let matrix = latency::parse("file", text, false).unwrap();
    assert_eq!(
        between(&matrix, ABC).unwrap(),
        [[2.66, 140.23, 10.0], [139.32, 2.7, 20.0], [11.0, 20.0, 0.0]]
    );
    assert!(matrix.mirrored(&[0, 1, 2]).unwrap().contains("from `b` to `c`"));
    let one_way = latency::parse("file", text, true).unwrap();
    assert_eq!(one_way.one_way_us(0, 1), Ok(140_230));
}

#[test]
fn a_folder_of_pings_gives_their_averages() {
    let folder = tempfile::tempdir().unwrap();
    let write = |name: &str, text: &str| std::fs::write(folder.path().join(name), text).unwrap();
    write("a.dat", "140.1/141/150/0.3:b\r\n70/72.5/80/0.1:c\r\n");
    write("b.dat", "77/78/79/0.2:c\n");
    write("._a.dat", "\0\u{5}");
    write("README", "not a ping");
    let matrix = latency::open("", folder.path(), false).unwrap();
    assert_eq!(between(&matrix, ABC).unwrap(), SYMMETRIC);
    assert!(latency::open("a.dat", folder.path(), false).unwrap_err().contains("name the folder"));
}

#[test]
fn sites_match_by_name_or_code_and_never_by_a_part() {
    let text =
        ",EU (Ireland) eu-west-1,West US 2,S_Pa\u{303}ulo\neu-west-1,0,141,72.5\nWest US 2,,,78\n";
    for sites in [["EU-WEST-1", "west us 2", "s pãulo"], ["ireland", "West  US 2", "S_Pãulo"]] {
        assert_eq!(read(text, sites).unwrap(), SYMMETRIC);
    }
    assert!(
        read(text, ["eu-west-1", "West US", "S_Pãulo"])
            .unwrap_err()
            .contains("did you mean `West US 2`")
    );
    let twice = "Canada (Central),x,1\nIndia (Central),x,2\n".replace('x', "Oslo");
    assert!(read(&twice, ["central", "Oslo", "Oslo"]).unwrap_err().contains("could be"));
}

#[test]
fn gaps_and_junk_matter_only_between_the_chosen_sites() {
    let text = ",a,b,c,d\na,0,141,72.5,oops\nb,141,0,78,\nc,72.5,78,0,5\n";
    assert_eq!(read(text, ABC).unwrap(), SYMMETRIC);
    assert!(read(text, ["a", "c", "d"]).unwrap_err().contains("`oops` on line 2"));
    assert!(read(text, ["b", "c", "d"]).unwrap_err().contains("no value in either direction"));
}

#[test]
fn what_is_ambiguous_is_refused_with_its_cause() {
    let cases = [
        ("a;b;1,234\na;c;72\nb;c;78\n", "may be 1.234 or 1234"),
        ("a,b,141,5\na,c,72,5\nb,c,78,0\n", "column 3 or column 4"),
        ("from,to,rtt\na,b,141,5\na,c,72,5\nb,c,78,0\n", "more cells than the header"),
        (",a,b,c\na,0,141,72,5\nb,141,0,78\nc,72,5,78,0\n", "more values than the header"),
        ("x a b c\na 0 141\nb 141 0 78\nc 72 78 0\n", "spaces do not show which are missing"),
        ("a b 141\na b 150\na c 72\nb c 78\n", "given twice"),
        (",a,b,c\na,0,141,72\nb,0,0,78\nc,0,0,0\n", "unlike the way back"),
        ("a b -1\na c 72\nb c 78\n", "negative"),
        ("a b 141000\na c 72000\nb c 78000\n", "if the unit is not ms"),
        ("from,to,one-way delay\na,b,70\na,c,36\nb,c,39\n", "one_way = true"),
        ("hello\n", "no latencies were found"),
    ];
    for (text, cause) in cases {
        let error = read(text, ABC).unwrap_err();
        assert!(error.contains(cause), "{text:?}: {error}");
    }
}

#[test]
fn other_values_settle_what_a_comma_means() {
    let first = |text| read(text, ABC).unwrap()[0][1];
    assert_eq!(first("a;b;1,234\na;c;72,5\nb;c;78\n"), 1.234);
    assert_eq!(first("a;b;1,234\na;c;72.5\nb;c;78\n"), 1234.0);
    assert_eq!(first("a;b;1.234,5\na;c;72\nb;c;78\n"), 1234.5);
}

#[test]
fn every_encoding_and_line_end_gives_the_same_text() {
    let clean = "São Paulo,Zürich,200\nOslo,Zürich,30\n";
    let windows = clean.replace('\n', "\r\n");
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(bytes).collect::<Vec<_>>()
    };
    let marked = format!("\u{feff}{windows}");
    for saved in [
        marked.clone().into_bytes(),
        clean.replace('\n', "\r").into_bytes(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(&windows, u16::to_le_bytes),
    ] {
        assert_eq!(text::decode(&saved), Ok((clean.into(), false)));
    }
    assert_eq!(
        text::decode(&encoding_rs::WINDOWS_1252.encode(&windows).0),
        Ok((clean.into(), true))
    );
    assert!(text::decode(&[clean.as_bytes(), &[0xff]].concat()).unwrap_err().contains("line 3"));
    assert!(text::decode(b"PK\x03\x04\0\0 a spreadsheet").unwrap_err().contains("not text"));
}

#[test]
fn a_file_over_the_limit_is_refused() {
    let file = tempfile::NamedTempFile::new().unwrap();
    file.as_file().set_len(1 << 40).unwrap();
    assert!(text::read(file.path(), 1 << 20).unwrap_err().contains("over the limit of 1 MiB"));
}

#[test]
fn a_ycsb_file_keeps_the_defaults_that_it_leaves_out() {
    let file = ycsb::parse("# A\nrecordcount=1000\noperationcount=9\nreadproportion : 0.5 \nrequestdistribution=zipfian").unwrap();
    let workload = file.workload;
    assert_eq!(workload.mix, Mix { read: 0.5, update: 0.05, insert: 0.0, read_modify_write: 0.0 });
    assert_eq!((workload.keys, workload.keys_per_command), (1000, 1));
    assert_eq!(
        (workload.payload_bytes, workload.record_bytes, workload.read_bytes),
        (100, 1000, 1000)
    );
    assert_eq!(workload.distribution, KeyDistribution::Scrambled);
    assert_eq!(file.ignored, ["operationcount"]);
}

#[test]
fn ycsb_keys_match_in_any_case_and_transfers_take_two_keys() {
    let text = "workload=site.ycsb.workloads.ClosedEconomyWorkload\nrecordCount=50\ntotalCash=5\nreadProportion=1\n\
                updateProportion=0\nreadModifyWriteProportion=3\nfieldCount=4\nfieldLength=8\nwriteAllFields=TRUE\n\
                readAllFields=false\nrequestDistribution=Hotspot\nhotspotOpnFraction=0.9";
    let file = ycsb::parse(text).unwrap();
    let workload = file.workload;
    assert_eq!(workload.mix, Mix { read: 1.0, update: 0.0, insert: 0.0, read_modify_write: 3.0 });
    assert_eq!(
        (workload.keys_per_command, workload.payload_bytes, workload.read_bytes),
        (2, 32, 8)
    );
    assert_eq!(workload.distribution, KeyDistribution::Hotspot { keys: 0.2, operations: 0.9 });
    assert_eq!(file.ignored, ["totalCash"]);
}

#[test]
fn a_bad_ycsb_file_names_its_line_and_cause() {
    for (second_line, cause) in [
        ("scanproportion=0.95", "line 2: scans cannot run"),
        ("readproportion=0,5", "line 2: `readproportion` is `0,5`"),
        ("recordcount=1.000", "digits only"),
        ("requestdistribution=exponential", "uniform, zipfian, latest or hotspot"),
        ("readproportion=0\nupdateproportion=0", "every proportion is 0"),
        ("fieldlength=1000000", "over the limit"),
    ] {
        let error = ycsb::parse(&format!("recordcount=10\n{second_line}")).unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn a_calibration_holds_sane_costs() {
    let file = |ns| {
        format!("machine = \"m\"\n[protocols.x]\nmessage_ns = {ns}\nbyte_ns = 0.5\nwork_ns = 0")
    };
    assert_eq!(Calibration::parse(&file("300")).unwrap().protocols["x"].message_ns, 300.0);
    for bad in ["-1", "nan", "inf"] {
        assert!(Calibration::parse(&file(bad)).unwrap_err().contains("costs of `x`"));
    }
    let idle = |share| Calibration::parse(&format!("{}\nidle_share = {share}", file("1")));
    assert_eq!(idle("0.25").unwrap().protocols["x"].idle_share, 0.25);
    assert!(idle("25").unwrap_err().contains("from 0 to 1"));
}

/// Reads `bytes` as every kind of file. Whatever is accepted must be usable.
fn read_as_anything(bytes: &[u8]) -> Result<(), TestCaseError> {
    let Ok((text, _)) = text::decode(bytes) else { return Ok(()) };
    if let Ok(file) = ycsb::parse(&text) {
        prop_assert!(file.workload.keys >= file.workload.keys_per_command as u64);
    }
    if let Ok(matrix) = latency::parse("file", &text, false) {
        let places = matrix.places();
        for (from, name) in places.iter().enumerate() {
            prop_assert_eq!(matrix.find(name), Ok(from));
            prop_assert!(
                (0..places.len()).all(|to| matrix.one_way_us(from, to).unwrap_or(0) <= 30_000_000)
            );
        }
    }
    Ok(())
}

proptest! {
    #![proptest_config(Config { cases: 3000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn arbitrary_bytes_never_panic(bytes in prop::collection::vec(any::<u8>(), 0..200)) {
        read_as_anything(&bytes)?;
    }

    /// Bytes alone seldom get past the first check.
    #[test]
    fn arbitrary_tables_never_panic(
        separator in prop::sample::select(&[",", ";", " ", "  ", "\t", "|", "="][..]),
        rows in prop::collection::vec(prop::collection::vec(prop::sample::select(&[
            "a", "b", "é", "eu-west-1", "EU (x) eu-west-1", "from", "to", "rtt", "", "", "-", "\"", "0", "1", "141", "7,5",
            "1.234", "1,234.5", "1e400", "9 ms", "µs", "1/2/3/4:b", "{", "recordcount", "\\u12",
        ][..]), 0..6), 0..6),
    ) {
        let lines: Vec<String> = rows.iter().map(|row| row.join(separator)).collect();
        read_as_anything(lines.join("\n").as_bytes())?;
    }
}
