//! SVG to PDF and PNG, with a built-in font so that the machine needs none.

use anyhow::{Context, Result, anyhow};
use resvg::{tiny_skia, usvg};

use super::canvas::FONT_FAMILY;

/// About 230 dots an inch across a page's text.
const PNG_ZOOM: f32 = 2.0;

pub struct Exporter {
    options: usvg::Options<'static>,
}

impl Exporter {
    pub fn new() -> Self {
        let mut options = usvg::Options { font_family: FONT_FAMILY.into(), ..Default::default() };
        for font in [dejavu::sans::regular(), dejavu::sans::bold()] {
            options
                .fontdb_mut()
                .load_font_source(usvg::fontdb::Source::Binary(std::sync::Arc::new(font)));
        }
        Self { options }
    }

    /// In the PDF each unit of the drawing takes `unit_pt` points.
    pub fn pdf_and_png(&self, svg: &str, unit_pt: f64) -> Result<[Vec<u8>; 2]> {
        let tree = usvg::Tree::from_str(svg, &self.options)?;
        let page = svg2pdf::PageOptions { dpi: (72.0 / unit_pt) as f32 };
        let pdf =
            svg2pdf::to_pdf(&tree, Default::default(), page).map_err(|error| anyhow!("{error}"))?;
        let pixels = |points: f32| (points * PNG_ZOOM) as u32;
        let mut image =
            tiny_skia::Pixmap::new(pixels(tree.size().width()), pixels(tree.size().height()))
                .context("the figure has no size")?;
        resvg::render(
            &tree,
            tiny_skia::Transform::from_scale(PNG_ZOOM, PNG_ZOOM),
            &mut image.as_mut(),
        );
        Ok([pdf, image.encode_png()?])
    }
}
