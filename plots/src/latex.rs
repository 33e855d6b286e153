//! A table as LaTeX, in which all that comes from a result is text.

use crate::table::Table;

pub const FIRST_LINE: &str = "% A table of smrbench. It needs \\usepackage{booktabs}.\n";

/// A `tabular` alone, so that the paper gives it its place and its caption.
pub fn tabular(table: &Table) -> String {
    /// A footnote is set in lines of about so many letters, which need no known width.
    const NOTE_LETTERS: usize = 80;
    let row = |cells: Vec<String>| format!("{} \\\\\n", cells.join(" & "));
    let sides: String = table.columns.iter().map(|it| if it.numeric { 'r' } else { 'l' }).collect();
    let mut latex = format!("{FIRST_LINE}% {}\n", escaped(&table.title));
    latex += &format!("\\begin{{tabular}}{{{sides}}}\n\\toprule\n");
    latex += &row(table.columns.iter().map(|column| escaped(&column.heading)).collect());
    latex += "\\midrule\n";
    latex.extend(table.rows().map(|cells| row(cells.map(escaped).collect())));
    latex += "\\bottomrule\n";
    let mut lines: Vec<String> = Vec::new();
    for footnote in &table.footnotes {
        for (nth, word) in footnote.split(' ').enumerate() {
            match lines.last_mut() {
                Some(line) if nth > 0 && line.len() < NOTE_LETTERS => *line += &format!(" {word}"),
                _ => lines.push(word.into()),
            }
        }
    }
    for line in lines {
        let (span, line) = (sides.len(), escaped(&line));
        latex += &row(vec![format!("\\multicolumn{{{span}}}{{l}}{{\\footnotesize {line}}}")]);
    }
    latex + "\\end{tabular}\n"
}

fn escaped(text: &str) -> String {
    let mut latex = String::new();
    for c in text.chars() {
        match c {
            '&' | '%' | '$' | '#' | '_' | '{' | '}' => latex.extend(['\\', c]),
            // After `\\` they would be its arguments.
            '[' | ']' | '*' => latex.extend(['{', c, '}']),
            // They would join the letter before them in a ligature.
            '-' | '`' | '\'' if latex.ends_with([c, '!', '?']) => latex.extend(['{', '}', c]),
            '\\' => latex += "\\textbackslash{}",
            '^' => latex += "\\textasciicircum{}",
            '<' => latex += "\\textless{}",
            '>' => latex += "\\textgreater{}",
            '|' => latex += "\\textbar{}",
            '"' => latex += "\\texttt{\\char34}",
            '~' => latex += "$\\sim$",
            '±' => latex += "$\\pm$",
            '≥' => latex += "$\\geq$",
            '×' => latex += "$\\times$",
            'µ' => latex += "$\\mu$",
            _ if c.is_control() => latex.push(' '),
            _ => latex.push(c),
        }
    }
    latex
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_stays_text() {
        assert_eq!(
            escaped("[a]\\input{x} 5% & $_#\n--"),
            "{[}a{]}\\textbackslash{}input\\{x\\} 5\\% \\& \\$\\_\\# -{}-"
        );
    }
}
