use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use smrbench_runtime::spec::workload::{KeyDistribution, Mix, Ycsb};

use super::calibration::Calibration;
use super::ycsb::{self, Properties};
use super::{latency, text};

/// With its notes.
fn read_ycsb(text: &str) -> Result<(Ycsb, Vec<String>), String> {
    let (workload, notes) = ycsb::workload(Properties::parse(text)?, "".as_ref())?;
    Ok((workload, notes.lines()))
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
    assert!(
        text::decode(b"a\n\x1b[32mb").unwrap_err().contains("line 2 holds a terminal's colour")
    );
    assert!(
        text::decode(b"PK\x03\x04\0\0 a spreadsheet")
            .unwrap_err()
            .contains("a spreadsheet or a zip archive, not text")
    );
}

#[test]
fn a_file_over_the_limit_is_refused() {
    let file = tempfile::NamedTempFile::new().unwrap();
    file.as_file().set_len(1 << 40).unwrap();
    assert!(text::read(file.path(), 1 << 20).unwrap_err().contains("over the limit of 1 MiB"));
}

#[test]
fn a_folder_of_pings_gives_their_averages() {
    let folder = tempfile::tempdir().unwrap();
    let write = |name: &str, text: &str| std::fs::write(folder.path().join(name), text).unwrap();
    write("a.dat", "140.1/141/150/0.3:b\r\n70/72.5/80/0.1:c\r\n");
    write("b.dat", "77/78/79/0.2:c\n");
    write("._a.dat", "\0\u{5}");
    write("README", "not a ping");
    let open = |name| latency::open(name, folder.path(), &Default::default());
    let matrix = open("").unwrap();
    assert_eq!(matrix.places(), ["a", "b", "c"]);
    assert_eq!(
        matrix.between(&[0, 1, 2]).unwrap(),
        [[0, 70_500, 36_250], [70_500, 0, 39_000], [36_250, 39_000, 0]]
    );
    assert_eq!(matrix.jitter_between(&[0, 1, 2]).unwrap()[1], [300, 0, 200]);
    assert!(open("a.dat").unwrap_err().contains("name the folder"));
}

#[test]
fn the_papers_table_is_read_without_a_note() {
    let matrix = latency::open("paper", "".as_ref(), &Default::default()).unwrap();
    let paper = smrbench_runtime::spec::Topology::paper();
    assert_eq!((matrix.places(), matrix.find("São Paulo")), (paper.regions, Ok(4)));
    assert_eq!(matrix.between(&[0, 1, 2, 3, 4]), Ok(paper.one_way_us));
    assert_eq!(matrix.notes().lines(), [""; 0]);
}

#[test]
fn a_ycsb_file_keeps_the_defaults_that_it_leaves_out() {
    let (workload, notes) = read_ycsb("# A\nrecordcount=1000\noperationcount=9\nreadproportion : 0.5 \nrequestdistribution=zipfian").unwrap();
    assert_eq!(workload.mix, Mix { read: 0.5, update: 0.05, insert: 0.0, read_modify_write: 0.0 });
    assert_eq!((workload.keys, workload.keys_per_command), (1000, 1));
    assert_eq!(
        (workload.payload_bytes, workload.record_bytes, workload.read_bytes),
        (100, 1000, 1000)
    );
    assert_eq!(workload.distribution, KeyDistribution::Scrambled);
    assert_eq!(notes[1], "note: ignored keys: operationcount");
}

#[test]
fn ycsb_keys_match_in_any_case_and_transfers_take_two_keys() {
    let text = "workload=site.ycsb.workloads.ClosedEconomyWorkload\nrecordCount=50\ntotalCash=5\nreadProportion=1\n\
                updateProportion=0\nreadModifyWriteProportion=3\nfieldCount=4\nfieldLength=8\nwriteAllFields=TRUE\n\
                readAllFields=false\nrequestDistribution=Hotspot\nhotspotOpnFraction=0.9";
    let (workload, notes) = read_ycsb(text).unwrap();
    assert_eq!(workload.mix, Mix { read: 1.0, update: 0.0, insert: 0.0, read_modify_write: 3.0 });
    assert_eq!(
        (workload.keys_per_command, workload.payload_bytes, workload.read_bytes),
        (2, 32, 8)
    );
    assert_eq!(workload.distribution, KeyDistribution::Hotspot { keys: 0.2, operations: 0.9 });
    assert_eq!(notes[1], "note: ignored keys: totalCash");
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
        let error = read_ycsb(&format!("recordcount=10\n{second_line}")).unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn a_ycsb_file_is_warned_of_what_would_change_its_result() {
    let warnings = |lines: &str| {
        let usual = "recordcount=10\nrequestdistribution=zipfian\nreadproportion=0.95";
        let (_, notes) = read_ycsb(&format!("{usual}\n{lines}")).unwrap();
        notes.into_iter().filter(|note| note.starts_with("warning")).collect::<Vec<_>>()
    };
    for (lines, warning) in [
        (
            "readproportion=0.5\ninsertproportion=0.5",
            "1.05, with YCSB's default updateproportion=0.05",
        ),
        ("readproportion=50\nupdateproportion=50", "add up to 100;"),
        ("field_length=5", "did you mean `fieldlength`"),
        ("requestdistrbution=latest", "did you mean `requestdistribution`"),
        ("zipfianconstant=1.2", "the exponent is 0.99"),
        ("deleteproportion=0.1", "no such operation"),
        ("fieldlenghtdistribution=uniform", "did you mean `fieldlengthdistribution`"),
        ("write_percent=50", "set the mix"),
        ("getratio=0", "set the mix"),
        ("target=100", "`rate_per_site`"),
    ] {
        assert!(
            matches!(&warnings(lines)[..], [only] if only.contains(warning)),
            "{:?}",
            warnings(lines)
        );
    }
    let harmless = "zipfian_const=0.99\ndeleteproportion=0\ninsertorder=hashed\nmaxscanlength=9\ntable=t\nhotspotdatafraction=0.1";
    assert_eq!(warnings(harmless), [""; 0]);
    assert!(read_ycsb("recordcuont=5").unwrap_err().contains("did you mean `recordcount`"));
    assert!(read_ycsb("a,b,141\n").unwrap_err().contains("no file of properties"));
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
    for (bad, cause) in [
        ("'fast'", "line 3: the value must be a number\n"),
        ("1\nmesage_ns = 1", "line 4: unknown key `mesage_ns`; did you mean `message_ns`?"),
        ("1,5", "line 3: this is not valid TOML"),
    ] {
        let error = Calibration::parse(&file(bad)).unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
    let idle = |share| Calibration::parse(&format!("{}\nidle_share = {share}", file("1")));
    assert_eq!(idle("0.25").unwrap().protocols["x"].idle_share, 0.25);
    assert!(idle("25").unwrap_err().contains("from 0 to 1"));
}

/// Reads `bytes` as every kind of file. Whatever is accepted must be usable.
fn read_as_anything(bytes: &[u8]) -> Result<(), TestCaseError> {
    let Ok((text, _)) = text::decode(bytes) else { return Ok(()) };
    if let Ok((workload, _)) = read_ycsb(&text) {
        prop_assert!(workload.keys >= workload.keys_per_command as u64);
    }
    if let Ok(matrix) = smrbench_latencies::parse("file", &text, &Default::default()) {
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
            "#", "2", "[", "]", "a:", "- a:", "**a**", "±", "ms", "jitter", "timeout", "avg", "->",
        ][..]), 0..6), 0..8),
    ) {
        let lines: Vec<String> = rows.iter().map(|row| row.join(separator)).collect();
        read_as_anything(lines.join("\n").as_bytes())?;
    }
}
