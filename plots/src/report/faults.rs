//! The findings on faults, with which the report of an experiment that has any opens.

use super::html::Html;
use crate::format::duration;
use crate::phases::Ranking;
use crate::results::Experiment;

pub fn findings(html: &mut Html, experiment: &Experiment) {
    let findings = experiment.fault_findings();
    if findings.is_empty() {
        return;
    }
    let slo = experiment.label.slo_us.map(duration);
    html.markup("<div class=scroll><table class=\"winners faults\"><thead><tr><th>Fault</th>");
    if let Some(slo) = &slo {
        html.element("th", &format!("Fewest commands later than {slo}"));
    }
    html.markup("<th>Shortest outage</th><th>Lowest p99 during it</th></tr></thead><tbody>");
    for finding in findings {
        html.markup("<tr><th>");
        for line in &finding.place {
            html.element("div", line);
        }
        html.markup("</th>");
        for ranking in
            slo.as_ref().map(|_| finding.late).into_iter().chain([finding.outage, finding.tail])
        {
            cell(html, ranking);
        }
        html.markup("</tr>\n");
    }
    html.markup("</tbody></table></div>\n");
    let late = match slo {
        Some(_) => "Late commands are a share of those due during and after the fault.",
        None => "Set `slo` under [report] to count late commands.",
    };
    let note = "An outage is the time for which the worst site has no answers. The next table is \
                over the whole measured time, faults included.";
    html.element("p class=note", &format!("{late} {note}"));
}

fn cell(html: &mut Html, ranking: Option<Ranking>) {
    html.markup("<td>");
    match ranking {
        None => html.element("span", "none"),
        Some(Ranking { best, value, behind }) => {
            html.element("b", &best.join("; ")).element("div", &value);
            behind.iter().fold(&mut *html, |html, line| html.element("span", line))
        }
    };
    html.markup("</td>");
}
