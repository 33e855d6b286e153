//! Builds HTML in which all that comes from a result is text.

use std::fmt::Write;

use crate::table::Table;

#[derive(Default)]
pub struct Html(pub String);

impl Html {
    /// Only text that is written in the program can be markup.
    pub fn markup(&mut self, markup: &'static str) -> &mut Self {
        self.0.push_str(markup);
        self
    }

    pub fn text(&mut self, text: &str) -> &mut Self {
        for c in text.chars() {
            match c {
                '&' | '<' | '>' | '"' | '\'' => drop(write!(self.0, "&#{};", u32::from(c))),
                _ => self.0.push(c),
            }
        }
        self
    }

    /// `opening` is a tag's name with any attributes.
    pub fn element(&mut self, opening: &'static str, text: &str) -> &mut Self {
        let name = opening.split(' ').next().unwrap_or(opening);
        self.markup("<")
            .markup(opening)
            .markup(">")
            .text(text)
            .markup("</")
            .markup(name)
            .markup(">\n")
    }

    /// A figure that this crate drew, whose text is escaped already.
    pub fn svg(&mut self, figure: &crate::figures::Figure) -> &mut Self {
        self.0.push_str(&figure.drawing.svg);
        self
    }

    pub fn table(&mut self, table: &Table) {
        const OPEN_ROWS: usize = 30;
        self.markup(if table.failed.len() <= OPEN_ROWS { "<details open>" } else { "<details>" });
        self.element("summary", &table.title).markup("<div class=scroll><table><thead><tr>");
        for column in &table.columns {
            self.element(if column.numeric { "th class=number" } else { "th" }, &column.heading);
        }
        self.markup("</tr></thead><tbody>");
        for (row, &failed) in table.rows().zip(&table.failed) {
            self.markup(if failed { "<tr class=failed>" } else { "<tr>" });
            for (cell, column) in row.zip(&table.columns) {
                self.element(if column.numeric { "td class=number" } else { "td" }, cell);
            }
            self.markup("</tr>");
        }
        self.markup("</tbody></table></div>");
        for footnote in &table.footnotes {
            self.element("p class=note", footnote);
        }
        self.markup("</details>\n");
    }
}
