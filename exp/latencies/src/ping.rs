//! A folder with one `<source>.dat` a place, each with lines of `min/avg/max/deviation:destination`.

use smrbench_messages::excerpt;

use crate::amount::{Notation, is_amount};
use crate::matrix::Matrix;
use crate::reading::{Reading, Said};
use crate::samples::{Repeats, Samples};

/// The figures and the destination.
fn split(line: &str) -> Option<(Vec<&str>, &str)> {
    let (figures, destination) = line.split_once(':')?;
    let figures: Vec<&str> = figures.split('/').map(str::trim).collect();
    let is_ping = matches!(figures.len(), 3 | 4) && figures.iter().all(|figure| is_amount(figure));
    is_ping.then(|| (figures, destination.trim()))
}

pub fn is_ping(text: &str) -> bool {
    text.lines().filter(|line| !line.trim().is_empty()).take(3).filter_map(split).count() > 1
}

/// The files of such a folder, as they are read.
#[derive(Default)]
pub struct Pings(Samples);

impl Pings {
    pub fn add(&mut self, from: &str, text: &str, reading: &Reading) -> Result<(), String> {
        let samples = &mut self.0;
        // A title, or a ping that got no answer.
        let is_remark = |line: &str| {
            let figures = line.split(['/', ':']).filter(|part| is_amount(part.trim())).count();
            line.starts_with('#')
                || !(line.starts_with(|c: char| c.is_ascii_digit()) || figures > 2)
        };
        let lines = || text.lines().map(str::trim);
        let said = Said::by_remarks(lines().filter(|line| is_remark(line)).take(100))
            .or(&Said::by_remarks(["ping's round trips"]));
        let scale = reading.scale(&said, &mut samples.notes)?;
        let mut notation = Notation::new(scale.unit_us);
        text.split(['/', ':', '\n']).for_each(|figure| notation.survey(figure.trim()));
        for (line, number) in lines().zip(1..).filter(|(line, _)| !is_remark(line)) {
            let Some((figures, to)) = split(line).filter(|(_, to)| !to.is_empty()) else {
                return Err(format!(
                    "line {number} is `{}`; write min/avg/max/deviation:destination",
                    excerpt(line)
                ));
            };
            let pair = samples.pair([from, to], false)?;
            samples.add(pair, notation.read(figures[1], Some(number)), scale, Repeats::AreSamples);
            if let Some(deviation) = figures.get(3) {
                samples.add_deviation(pair, notation.read(deviation, Some(number)), scale);
            }
        }
        Ok(())
    }

    pub fn into_matrix(mut self, name: &str) -> Result<Matrix, String> {
        let note = "the latencies are taken from `avg`; `min` and `max` are ignored, and a \
                    deviation is used only with `jitter = \"file\"`";
        self.0.notes.note(note.into());
        // ping prints milliseconds.
        self.0.assumes_unit = false;
        Matrix::new(name.into(), self.0)
    }
}
