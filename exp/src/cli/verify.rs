//! `smrbench verify`.

use std::ops::Range;
use std::process::ExitCode;

use anyhow::Result;
use smrbench_testbed::{Registered, verify};

use crate::error::BadInput;
use crate::experiment::protocol;
use crate::output::print;

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  smrbench verify
  smrbench verify --protocol tempo --seeds 0..100000
  smrbench verify --protocol tempo --seeds 17 --trace")]
pub struct Args {
    /// The protocols to test [default: all]
    #[arg(long = "protocol", value_name = "NAME", value_delimiter = ',')]
    protocols: Vec<String>,
    /// From seed A up to, but without, seed B; or one seed
    #[arg(long, value_name = "A..B", default_value = "0..2000", value_parser = parse_seeds)]
    seeds: Range<u64>,
    /// Print the messages of the failing seed, or else of the last
    #[arg(long)]
    trace: bool,
}

fn parse_seeds(text: &str) -> Result<Range<u64>, String> {
    let seed = |text: &str| text.trim().parse::<u64>().map_err(|_| "write a range such as 0..1000");
    let seeds = match text.split_once("..") {
        Some((first, end)) => seed(first)?..seed(end)?,
        None => seed(text)?..seed(text)?.saturating_add(1),
    };
    if seeds.is_empty() { Err("it holds no seed; B must be above A".into()) } else { Ok(seeds) }
}

pub fn main(args: &Args, protocols: &[Registered]) -> Result<ExitCode> {
    let mut passed = true;
    for protocol in protocol::select(&args.protocols, protocols).map_err(BadInput)? {
        eprintln!("verifying {} with seeds {:?}", protocol.description.title, args.seeds);
        let options = verify::Options { trace: args.trace, ..verify::Options::default() };
        let report = verify::run(protocol, args.seeds.clone(), &options);
        passed &= report.passed();
        print(report)?;
    }
    Ok(super::status(passed))
}
