//! Steers toward the branches that a protocol declares rare.
//!
//! They lie early in a race, and most of a run's cost comes later. So a seed that draws a race
//! starts many more, and gives each up unless it soon reaches such a branch.

use std::collections::BTreeMap;

use super::plan::Plan;
use super::trial::{Failed, Setup};
use super::{Options, draw};
use crate::Registered;

const MORE_RACES: usize = 28;

/// Runs all the plans of `seed`. Only those that went to their end count their branches.
pub fn explore(
    protocol: &Registered,
    seed: u64,
    options: &Options,
) -> Result<BTreeMap<String, u64>, Box<Failed>> {
    let run = |plan: Plan, sought: &[&'static str]| {
        let seeded_bug = options.seeded_bug;
        let verdict =
            protocol.verify_plan()(&plan, Setup { sketch: None, seeded_bug, sought, trace: None })
                .verdict;
        verdict.map_err(|problem| Box::new(Failed { plan, problem }))
    };
    let description = &protocol.description;
    let plan = draw::plan(description, seed);
    let mut sought = if plan.is_race() { description.rare_branches.to_vec() } else { Vec::new() };
    let fix = |plan: Plan| options.fixed.applied_to(description, plan);
    let mut races = draw::races(description, plan.schedule).take(MORE_RACES).map(fix);
    let plan = fix(plan);
    let chosen = description.options.iter().filter(|it| it.verified && !it.choices.is_empty());
    let chosen = chosen.filter_map(|option| plan.spec.protocol.options.get_key_value(option.name));
    let chosen: Vec<_> =
        chosen.map(|(name, word)| (format!("seeds with {name} = {word}"), 1)).collect();
    let mut branches = run(plan, &[])?;
    branches.extend(chosen);
    loop {
        sought.retain(|&name| !branches.contains_key(name));
        let Some(race) = (!sought.is_empty()).then(|| races.next()).flatten() else {
            return Ok(branches);
        };
        for (name, count) in run(race, &sought)? {
            *branches.entry(name).or_default() += count;
        }
    }
}
