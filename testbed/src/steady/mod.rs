//! Tells whether a longer run would give the same figures.
//!
//! A run is recorded in equal *slices* of time. A slice's *flow* is what happened in it, and its
//! *cohort* the commands that were due to start in it. While the load is on, a [`WindowFinder`]
//! watches the flows and says when to stop. Then [`summarize`] measures the window and judges it.

mod calm;
mod cycle;
mod judge;
mod series;
mod summary;
mod tails;
#[cfg(test)]
mod tests;
mod window_finder;

pub use summary::{Summary, summarize};
pub use window_finder::WindowFinder;
