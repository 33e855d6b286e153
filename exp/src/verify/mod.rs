//! `smrbench verify`.

pub mod pieces;

use std::fmt;
use std::ops::Range;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use smrbench_testbed::{Registered, say, verify};

use crate::error::BadInput;
use crate::experiment::protocol;
use crate::output::{print, write_diagram};
use crate::part::Part;

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  smrbench verify
  smrbench verify --protocol tempo --seeds 0..100000
  smrbench verify --protocol accord --set reorder=true
  smrbench verify --protocol tempo --seeds 17 --trace --diagram seed-17
  smrbench verify --seeds 0..1000000 --part 2/8")]
pub struct Args {
    /// The protocols to test [default: all]
    #[arg(long = "protocol", value_name = "NAME", value_delimiter = ',')]
    protocols: Vec<String>,
    /// From seed A up to, but without, seed B. A number alone is that one seed: for a hundred
    /// seeds, write 0..100
    #[arg(long, value_name = "A..B", default_value = "0..2000", value_parser = parse_seeds)]
    seeds: Seeds,
    /// Hold an option of the protocol, `quorums` or `disk` at one value. Seeds draw the others
    #[arg(long = "set", value_name = "NAME=VALUE", conflicts_with_all = ["part", "out"])]
    settings: Vec<String>,
    /// Print the messages of the failing seed once it is shrunk, or else of the last seed
    #[arg(long)]
    trace: bool,
    /// Draw those messages, as NAME.svg, .pdf and .png. With several protocols, each adds its name
    #[arg(long, value_name = "NAME")]
    diagram: Option<PathBuf>,
    /// Do the K-th of N shares of the seeds, and store its counts. `slurm` takes both numbers from
    /// a job array
    #[arg(long, value_name = "K/N", value_parser = Part::parse, conflicts_with_all = ["trace", "diagram"])]
    part: Option<Part>,
    /// Where counts are stored, so that the same command resumes [default with --part: results/verify]
    #[arg(long, value_name = "DIR", conflicts_with_all = ["trace", "diagram"])]
    out: Option<PathBuf>,
}

#[derive(Clone)]
struct Seeds {
    range: Range<u64>,
    /// Whether it was given as one number, which is easily meant as a count.
    alone: bool,
}

impl fmt::Display for Seeds {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Range { start, end } = self.range;
        match (end - start, self.alone) {
            (_, true) if start > 1 => {
                write!(f, "seed {start} alone; for {start} seeds, write --seeds 0..{start}")
            }
            (1, _) => write!(f, "seed {start} alone"),
            (count, _) => write!(f, "{count} seeds, from {start} to {}", end - 1),
        }
    }
}

fn parse_seeds(text: &str) -> Result<Seeds, String> {
    let seed = |text: &str| text.trim().parse::<u64>().map_err(|_| "write a range such as 0..1000");
    let range = match text.split_once("..") {
        Some((first, end)) => seed(first)?..seed(end)?,
        None => seed(text)?..seed(text)?.saturating_add(1),
    };
    if range.is_empty() {
        return Err("it holds no seed; B must be above A".into());
    }
    Ok(Seeds { range, alone: !text.contains("..") })
}

pub fn main(args: &Args, protocols: &[Registered]) -> Result<ExitCode> {
    let chosen = protocol::select(&args.protocols, protocols).map_err(BadInput)?;
    if args.part.is_some() || args.out.is_some() {
        let out = args.out.clone().unwrap_or("results/verify".into());
        let part = args.part.unwrap_or(Part::WHOLE);
        return pieces::run(&chosen, &args.seeds.range, part, &out).map(crate::error::exit_status);
    }
    let fixed = chosen.iter().map(|it| verify::Fixed::parse(&args.settings, &it.description));
    let fixed: Vec<_> = fixed.collect::<Result<_, _>>().map_err(BadInput)?;
    let mut passed = true;
    for (protocol, fixed) in chosen.iter().zip(fixed) {
        say!("verifying {} with {}", protocol.description.title, args.seeds);
        let (trace, draw) = (args.trace, args.diagram.is_some());
        let options =
            verify::Options { trace, draw, fixed, shrink: true, ..verify::Options::default() };
        let report = verify::run(protocol, args.seeds.range.clone(), &options);
        passed &= report.passed();
        print(&report)?;
        if let Some((stem, diagram)) = args.diagram.as_ref().zip(report.diagram.as_ref()) {
            write_diagram(diagram, stem, (chosen.len() > 1).then_some(protocol.description.name))?;
        }
    }
    Ok(crate::error::exit_status(passed))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_number_alone_says_that_it_is_one_seed_and_how_to_ask_for_that_many() {
        let said = ["100", "0..100", "7..8"].map(|text| parse_seeds(text).unwrap().to_string());
        let hint = "seed 100 alone; for 100 seeds, write --seeds 0..100";
        assert_eq!(said, [hint, "100 seeds, from 0 to 99", "seed 7 alone"]);
    }
}
