//! Drawing, with no knowledge of results.

mod axes;
mod canvas;
mod export;
mod labels;
mod look;
mod sheet;

pub use axes::{Plot, Scale};
pub use canvas::{Align, Area, Canvas, Font, text_width};
pub use export::Exporter;
pub use look::{GREY, INK, Look, WHITE, mix};
pub use sheet::{Key, Layout, Sheet};
