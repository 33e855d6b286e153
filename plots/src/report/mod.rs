//! `report.html`: one page that needs no script, no network and no other file.

mod faults;
mod html;
mod settings;

use smrbench_runtime::result::measurement::Check;

use crate::figures::Figure;
use crate::findings::Best;
use crate::format::{counted, number};
use crate::results::{Experiment, Results, distinct};
use html::Html;

const MOST_PROBLEMS: usize = 20;
const HOW_TO_READ: &str = "f is the number of crashes that a protocol tolerates, and a higher one \
    costs latency. Fairness is the slowest site's mean latency over the fastest site's, among the \
    protocols that no other beats at every site. The floor is the best latency that the matrix \
    allows: the round trip from each client to the nearest f + 1 replicas, which a write must \
    reach to outlive f crashes. It does not bind reads. Runs that are unsteady, stalled, violated the check or are not \
    linearizable cannot win.";

pub fn page(folders: &[Results], experiments: &[(Experiment, Vec<Figure>)]) -> String {
    let suites =
        distinct(folders.iter().flat_map(|folder| &folder.runs).map(|run| &*run.label.suite));
    let title = match experiments {
        [(only, _)] if suites.len() == 1 => only.title().into(),
        _ => suites.join(" and "),
    };
    let mut html = Html::default();
    html.markup(concat!(
        "<!doctype html>\n<html lang=en><head><meta charset=utf-8>\n",
        "<meta name=viewport content=\"width=device-width, initial-scale=1\">\n",
        "<meta http-equiv=Content-Security-Policy content=\"default-src 'none'; style-src 'unsafe-inline'\">\n",
        "<style>\n",
        include_str!("style.css"),
        "</style>\n"
    ));
    html.element("title", &format!("{title} · smrbench"))
        .markup("</head><body>\n")
        .element("h1", &title);
    folders.iter().for_each(|folder| status(&mut html, folder, folders.len() > 1));

    html.element("h2", "Findings");
    for (index, (experiment, _)) in experiments.iter().enumerate() {
        if experiments.len() > 1 {
            html.markup("<h3><a href=\"#experiment-")
                .text(&index.to_string())
                .markup("\">")
                .text(experiment.title())
                .markup("</a></h3>\n");
        }
        faults::findings(&mut html, experiment);
        for (runs, remark) in experiment.remarks().iter().take(MOST_PROBLEMS) {
            html.element("p class=remark", &format!("{runs}: {remark}."));
        }
        findings(&mut html, experiment);
    }
    html.element("p class=note", HOW_TO_READ);

    for (index, (experiment, figures)) in experiments.iter().enumerate() {
        let heading = if experiments.len() > 1 { experiment.title() } else { "Figures and tables" };
        html.markup("<h2 id=\"experiment-")
            .text(&index.to_string())
            .markup("\">")
            .text(heading)
            .markup("</h2>\n");
        details(&mut html, experiment, figures);
    }
    html.markup("</body></html>\n");
    html.0
}

/// How many runs there are, and whether they can be believed.
fn status(html: &mut Html, folder: &Results, named: bool) {
    let count = |check| folder.runs.iter().filter(|run| run.measurement.check == check).count();
    let verdicts = [
        (Check::Ok, "passed the check"),
        (Check::Off, "unchecked"),
        (Check::Stalled, "STALLED"),
        (Check::Violated, "VIOLATED the check"),
    ];
    let verdicts = verdicts
        .iter()
        .filter(|(check, _)| count(*check) > 0)
        .map(|(check, verdict)| format!("{} {verdict}", count(*check)));
    let Some(first) = folder.runs.first() else { return };
    let name = if named { format!("{}: ", folder.name) } else { String::new() };
    let mode = format!("{:?}", first.spec.mode).to_lowercase();
    let mut line = format!(
        "{name}{} in {mode} mode: {}.",
        counted(folder.runs.len(), "run"),
        verdicts.collect::<Vec<_>>().join(", ")
    );
    let caveats = folder.caveats();
    caveats.iter().for_each(|caveat| line += &format!(" {caveat}"));
    let is_sound = caveats.len() + count(Check::Stalled) + count(Check::Violated) == 0;
    html.element(if is_sound { "p class=note" } else { "p class=alert" }, &line);
}

fn findings(html: &mut Html, experiment: &Experiment) {
    let findings = experiment.findings();
    let has_settings = findings.iter().any(|finding| !finding.settings.is_empty());
    html.markup("<div class=scroll><table class=winners><thead><tr>").markup(if has_settings {
        "<th>Where</th>"
    } else {
        ""
    });
    for heading in
        ["Lowest mean", "Lowest p99.9", "Fairest", "Highest throughput", "Writes' mean / floor"]
    {
        html.element("th", heading);
    }
    html.markup("</tr></thead><tbody>");
    let left_out: Vec<String> = findings
        .iter()
        .filter(|finding| !finding.unsteady.is_empty())
        .map(|finding| match &*finding.settings.join(", ") {
            "" => finding.unsteady.join("; "),
            settings => format!("{} at {settings}", finding.unsteady.join("; ")),
        })
        .collect();
    for finding in findings {
        html.markup("<tr>");
        if has_settings {
            html.markup("<th>");
            for setting in &finding.settings {
                html.element("div", setting);
            }
            html.markup("</th>");
        }
        for best in [finding.mean, finding.tail, finding.fairness, finding.throughput] {
            let Best { value, names } =
                best.unwrap_or(Best { value: "none".into(), names: Vec::new() });
            html.markup("<td>");
            for (name, caveats) in &names {
                html.element("b", name);
                if !caveats.is_empty() {
                    html.element("i", &caveats.join(", "));
                }
            }
            html.element("span", &value).markup("</td>");
        }
        html.markup("<td>");
        if let Some((ratio, floor_ms)) = finding.distance {
            html.element("b", &format!("{ratio:.2}×"))
                .element("span", &format!("the floor of {} ms", number(floor_ms)));
        }
        html.markup("</td></tr>\n");
    }
    html.markup("</tbody></table></div>\n");
    if !left_out.is_empty() {
        html.element("p class=note", &format!("Left out as unsteady: {}.", left_out.join(". ")));
    }
    let cycling = experiment.points.iter().filter(|point| point.cycles());
    let cycling = distinct(cycling.map(|point| &*experiment.series[point.series].name));
    if !cycling.is_empty() {
        let names = cycling.join("; ");
        let finding = format!("Under some loads, throughput rises and falls in a cycle: {names}.");
        html.element("p class=note", &finding);
    }
}

fn details(html: &mut Html, experiment: &Experiment, figures: &[Figure]) {
    if let Some(description) = &experiment.label.description {
        html.element("p", description);
    }
    let problems = experiment.problems();
    for (run, problem) in problems.iter().take(MOST_PROBLEMS) {
        html.markup("<div class=alert>")
            .element("b", run)
            .element("pre", problem)
            .markup("</div>\n");
    }
    if problems.len() > MOST_PROBLEMS {
        html.element(
            "p class=alert",
            &format!(
                "{} more problems are not shown; the tables mark their runs.",
                problems.len() - MOST_PROBLEMS
            ),
        );
    }
    experiment.phase_tables().iter().for_each(|table| html.table(table));
    for figure in figures {
        let is_narrow = figure.drawing.width_columns == Some(1);
        html.markup(if is_narrow { "<figure class=narrow" } else { "<figure" })
            .markup(" role=img aria-label=\"")
            .text(&figure.caption)
            .markup("\">")
            .svg(figure);
        html.element("figcaption", &format!("{} (figures/{}.pdf)", figure.caption, figure.name))
            .markup("</figure>\n");
    }
    let main = experiment.main_tables().into_iter().map(|(_, table)| table);
    for table in main.chain([experiment.distances()]).chain(experiment.steadiness()) {
        html.table(&table);
    }
    settings::write(html, experiment);
}
