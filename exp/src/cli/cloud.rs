//! `smrbench cloud`.

use anyhow::Result;
use smrbench_testbed::real::Cleanup;

use crate::error::BadInput;
use crate::machines;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Remove whatever a cloud run left behind, found by its tag
    #[command(after_help = "\
Examples:
  smrbench cloud cleanup --dry-run
  smrbench cloud cleanup --sweep smrbench-0123456789abcdef
  smrbench cloud cleanup --region eu-west-1,us-west-1")]
    Cleanup {
        /// Where to look [default: every region of the account]
        #[arg(long = "region", value_name = "REGION", value_delimiter = ',')]
        regions: Vec<String>,
        /// Remove only what this sweep made [default: every sweep's, running ones too]
        #[arg(long, value_name = "NAME")]
        sweep: Option<String>,
        /// List by sweep what would be removed, and remove nothing
        #[arg(long)]
        dry_run: bool,
    },
}

/// Returns what to print.
pub fn main(command: &Command) -> Result<String> {
    let Command::Cleanup { regions, sweep, dry_run } = command;
    let cleanup = Cleanup { regions: regions.clone(), sweep: sweep.clone(), dry_run: *dry_run };
    cleanup.validate().map_err(BadInput)?;
    machines::cloud()?.clean_up(&cleanup)
}
