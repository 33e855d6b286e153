//! The numbers that a figure shows, for the CSV file beside it.

use crate::format::trimmed;
use crate::marks::Mark;
use crate::results::Point;
use crate::summary::as_text;

/// The columns with which every such file starts.
pub const LEADING: &str = "figure,panel,series,";

pub struct Data {
    /// The first holds the headings. All lack the figure's name.
    rows: Vec<Vec<String>>,
}

impl Data {
    pub fn new(columns: &[&str]) -> Self {
        let headings = [&["panel", "series"], columns, &["notes"]].concat();
        Self { rows: vec![headings.into_iter().map(String::from).collect()] }
    }

    pub fn number(value: Option<f64>) -> String {
        value.map(|value| trimmed(value, 3)).unwrap_or_default()
    }

    pub fn push(
        &mut self,
        panel: &str,
        series: &str,
        cells: impl IntoIterator<Item = String>,
        point: &Point,
    ) {
        let notes = point.marks.iter().map(Mark::text).collect::<Vec<_>>().join(" | ");
        self.rows
            .push([panel.into(), series.into()].into_iter().chain(cells).chain([notes]).collect());
    }

    pub fn csv(&self, figure: &str) -> anyhow::Result<Vec<u8>> {
        let mut csv = csv::Writer::from_writer(Vec::new());
        for (nth, row) in self.rows.iter().enumerate() {
            let name = if nth == 0 { "figure" } else { figure };
            csv.write_record([name.into()].into_iter().chain(row.iter().cloned()).map(as_text))?;
        }
        Ok(csv.into_inner().map_err(|error| error.into_error())?)
    }
}
