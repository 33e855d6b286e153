//! Dependencies as [`Deps`], and the [`Graph`] that finds the components that may execute.

mod components;
mod deps;
pub(crate) mod index;

pub use components::{Component, Edges, Graph, Part};
pub use deps::{Deps, Value};
