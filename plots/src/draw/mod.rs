//! Drawing, with no knowledge of results.

mod axes;
mod canvas;
mod color;
mod export;
mod font;
mod geometry;
mod labels;
mod look;
mod scale;
mod sheet;

pub use axes::Plot;
pub use canvas::{Align, Canvas};
pub use color::{GREY, INK, WHITE, mix};
pub use export::Exporter;
pub use font::{Font, text_width};
pub use geometry::{Area, Spot};
pub use look::Look;
pub use scale::Scale;
pub use sheet::{Key, Layout, Sheet};
