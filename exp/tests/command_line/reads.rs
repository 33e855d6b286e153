//! Reads and writes, reported apart.

use crate::{Desk, number};

const LEASES: &str = "protocols = [{ name = 'raft', reads = 'lease', leader = 'eu-west-1' }]
clients = { per_site = 4, warmup = '2s', duration = '4s' }";

#[test]
fn reads_and_writes_have_columns_of_their_own() {
    let desk = Desk::new(LEASES);
    desk.exits(0, "run e.toml --out r --set write_percent=0,30,100 --set regions=ca-central-1");
    // Canada is 72 ms from the leader, which is 141 ms from its majority.
    for (row, (reads, writes)) in
        desk.totals("r").iter().zip([("72.000", ""), ("72.000", "213.000"), ("", "213.000")])
    {
        for column in ["mean", "p50", "p99"] {
            assert_eq!(row[&format!("read_{column}_ms")], reads);
            assert_eq!(row[&format!("write_{column}_ms")], writes);
        }
    }
    assert!((80.0..200.0).contains(&number(&desk.totals("r")[1], "mean_ms")));

    let explain = |status, flags| desk.exits(status, &format!("explain r --run {flags}"));
    assert!(explain(0, "percent-30 --access reads").out.contains("a read, took 72.0 ms"));
    assert!(explain(0, "percent-30 --access writes --percentile 1").out.contains("took 213.0 ms"));
    assert!(explain(2, "percent-100 --access reads").err.contains("measured no read"));
}

#[test]
fn reads_that_take_no_time_end_a_timed_closed_loop_and_no_other() {
    let desk = Desk::new(LEASES);
    let stopped = desk.exits(1, "run e.toml --out r --set write_percent=0 --set check=false");
    assert!((stopped.out + &stopped.err).contains("would never let time pass"));
    desk.exits(0, "run e.toml --out mixed --set write_percent=1");
    assert_eq!(desk.totals("mixed")[0]["read_p50_ms"], "0.000");
}
