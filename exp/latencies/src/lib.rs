//! Reads a latency file, whose shape it recognises by the content, into a [`Matrix`] of delays.
//! [`parse`] takes the text, and a [`Reading`] with what the user says of it. There is no I/O here,
//! and errors are plain text. The crate joins smrbench's own crates and may change in any release.
//!
//! Every number in a file is accounted for: it is used, or a note names it as ignored, or it is the
//! reason for a refusal. Text is cut into `table`s, and JSON, YAML and TOML are walked as a
//! `tree`. Both ask `heading` what words mean, and put their values into `samples`.
#![doc(hidden)]

mod amount;
mod columns;
mod direction;
mod foreign;
mod heading;
mod matrix;
mod names;
mod pairs;
mod ping;
mod reading;
mod samples;
mod table;
mod tree;

#[cfg(test)]
mod tests;

pub use amount::unit_us;
pub use matrix::Matrix;
pub use names::{find_name, is_same_name};
pub use ping::Pings;
pub use reading::Reading;
use samples::Samples;

pub const MAX_NAME_CHARS: usize = 100;
pub const MAX_ROUND_TRIP_US: f64 = 60e6;
const MAX_PLACES: usize = 2_000;

/// `name` is the file's, for messages. Lines end in `\n`.
pub fn parse(name: &str, text: &str, reading: &Reading) -> Result<Matrix, String> {
    Matrix::new(name.into(), read(name, text, reading).map_err(|cause| format!("{name}: {cause}"))?)
}

fn read(name: &str, text: &str, reading: &Reading) -> Result<Samples, String> {
    if let Some(format) = foreign::format(name, text) {
        return Err(format!(
            "this is {format}, which cannot be read; save the latencies as CSV, JSON, YAML or TOML"
        ));
    }
    if ping::is_ping(text) {
        return Err(
            "this holds the pings from one place; name the folder of all the .dat files".into()
        );
    }
    match tree::parse(text) {
        tree::Parsed::Tree(document) => tree::read(&document, reading),
        tree::Parsed::Broken(cause) => Err(cause),
        tree::Parsed::Doubtful(cause) if !foreign::is_markdown(name, text) => {
            table::read(text, reading).map_err(|_| cause)
        }
        tree::Parsed::Doubtful(_) | tree::Parsed::Other => table::read(text, reading),
    }
}
