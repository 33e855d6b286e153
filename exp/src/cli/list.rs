//! `smrbench list`.

use smrbench_testbed::Registered;

use crate::experiment::shipped;
use crate::output::grid;

pub fn text(protocols: &[Registered]) -> String {
    let descriptions = || protocols.iter().map(|protocol| &protocol.description);
    let rows = descriptions().map(|about| {
        let features = [(about.free_f, "f"), (about.leader, "leader"), (about.shards, "shards")];
        let features: Vec<_> =
            features.iter().filter(|(has, _)| *has).map(|(_, name)| *name).collect();
        vec![about.name.into(), features.join(", "), about.summary.into()]
    });
    let protocols = grid([("protocol", false), ("takes", false), ("what it is", false)], rows);

    let rows = descriptions().flat_map(|about| {
        about.options.iter().map(|option| {
            let warning = if option.breaks_linearizability {
                " (not linearizable, so unchecked)"
            } else {
                ""
            };
            vec![
                about.name.into(),
                option.name.into(),
                option.default.to_string(),
                format!("{}{warning}", option.help),
            ]
        })
    });
    let options =
        grid(["protocol", "option", "default", "what it does"].map(|name| (name, false)), rows);

    let rows = shipped::EXPERIMENTS
        .iter()
        .map(|shipped| vec![shipped.name.into(), shipped.summary().into()]);
    let experiments = grid([("experiment", false), ("what it shows", false)], rows);
    [protocols, options, experiments].join("\n\n")
}
