//! Figures and tables for a paper.

use crate::Desk;

const SWEEP: &str = "protocols = [{ name = 'fpaxos', leader = 'eu-west-1', label = '=<Ours> 5%' }]
workload.conflict_percent = [0, 10]
clients = { per_site = 1, commands = 4 }";

#[test]
fn plot_draws_a_chosen_figure_from_stored_results() {
    let desk = Desk::new(SWEEP);
    desk.exits(0, "run e.toml --out r");
    let report = desk.read("r/report.html");
    let mut plot = desk.command("plot r --figure");
    let output = plot.arg("x=conflict_percent y=p99 site=ca-central-1 name=mine").output().unwrap();
    assert!(String::from_utf8(output.stdout).unwrap().contains("r/figures/mine.pdf"));
    let data = desk.read("r/figures/mine.csv");
    assert!(data.contains("mine,ca-central-1,'=<Ours> 5%,10,p99_ms,144,"), "{data}");
    assert_eq!(desk.read("r/report.html"), report);
    assert!(report.contains("=&#60;Ours&#62; 5%") && !report.contains("<Ours>"));
    assert!(
        desk.read("r/tables/overview.tex").contains("=\\textless{}Ours\\textgreater{} 5\\% & 0 &")
    );
    assert!(desk.exits(2, "plot r --figure x=zipf").err.contains("conflict_percent"));
}

#[test]
fn a_wrong_choice_is_refused_before_anything_runs() {
    let desk = Desk::new(SWEEP);
    for (choices, error) in [
        ("x='zipf'", "The choices are: site, access, protocol, load, f, leader, conflict_percent,"),
        ("x='sight'", "percentile, latency, mean"),
        ("x='site',y='p100'", "mean, median, p90"),
        ("x='site',series='shards'", "unknown swept setting `shards`"),
        ("x='load',site='Mars'", "eu-west-1, us-west-1"),
        ("x='load',access='read'", "did you mean `reads`?"),
        ("x='site',only.conflict_percent=5", "0, 10"),
        ("x='site',panels='site'", "choose one place"),
        ("x='site',x_scale='log'", "no scale or range"),
        ("x='site',y_scale='log',y_range=[0,9]", "above 0 on a log scale"),
        ("x='latency',y='p99'", "brings its own y axis"),
        ("x='throughput',style='bars'", "bars need"),
        ("x='site',width_columns=3", "from 1 to 2"),
        ("y='p99'", "has no `x`"),
        ("x='site',colour=1", "a figure has no key `colour`"),
    ] {
        let refusal = desk.exits(2, &format!("run e.toml --out r --set figures=[{{{choices}}}]"));
        assert!(refusal.err.to_lowercase().contains(&error.to_lowercase()), "{}", refusal.err);
    }
    assert!(!desk.path("r").exists());
}

#[test]
fn a_sweep_of_sites_gives_one_curve_a_protocol() {
    let desk = Desk::new(
        "protocols = [{ name = 'tempo', f = [1, 'max'] }, 'epaxos']
        topology = { latencies = '50ms', sites = [3, 5] }
        clients = { per_site = 1, commands = 2 }",
    );
    desk.exits(0, "run e.toml --out r --set figures=[{x='sites'}]");
    let data = desk.read("r/figures/mean-by-sites.csv");
    for series in ["Tempo f=1", "Tempo f=max", "EPaxos f=max"] {
        assert!([3, 5].iter().all(|sites| data.contains(&format!(",{series},{sites},"))), "{data}");
    }
    let tolerated: Vec<String> = desk.totals("r").iter().map(|row| row["f"].clone()).collect();
    assert_eq!(tolerated, ["1", "1", "1", "2", "1", "2"]);
}

#[test]
fn epaxos_revisited_meets_that_papers_least_latencies() {
    const LEAST_MS: [(&str, [f64; 5]); 5] = [
        ("EPaxos", [64.0, 64.0, 59.0, 98.0, 129.0]),
        ("TOQ quorum", [64.0, 64.0, 59.0, 98.0, 129.0]),
        ("TOQ union", [64.0, 64.0, 59.0, 122.0, 133.0]),
        ("TOQ all", [105.0, 100.0, 94.0, 159.0, 175.0]),
        ("Multi-Paxos", [128.0, 64.0, 90.0, 162.0, 201.0]),
    ];
    let desk = Desk::new("");
    assert!(desk.exits(0, "init epaxos-revisited").out.lines().count() < 60);
    let short = "--set rate_per_site=50 --set duration=2s --set figures=[{x='site',y='p1'}]";
    desk.exits(0, &format!("run epaxos-revisited --out r {short}"));
    let data = desk.read("r/figures/p1-by-site.csv");
    for (series, least_ms) in LEAST_MS {
        let rows = data.lines().map(|line| line.split(',').collect::<Vec<_>>());
        let ours: Vec<f64> =
            rows.filter(|row| row[2] == series).map(|row| row[5].parse().unwrap()).collect();
        assert_eq!(ours.len(), 6, "{data}");
        let is_met = ours.iter().zip(least_ms).all(|(ours, theirs)| (ours - theirs).abs() <= 1.0);
        assert!(is_met, "{series}: {ours:?}");
    }
}
