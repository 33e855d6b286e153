//! Fonts, and how wide a text is in them.

use plotters::style::RGBColor;

use super::color::INK;

#[derive(Clone, Copy)]
pub struct Font {
    pub size: f64,
    pub color: RGBColor,
    pub bold: bool,
    /// Whether it reads upwards.
    pub upright: bool,
}

impl Font {
    pub const PLAIN: Self = Self { size: 12.0, color: INK, bold: false, upright: false };
    pub const BOLD: Self = Self { bold: true, ..Self::PLAIN };
    pub const TICK: Self = Self { size: 11.0, ..Self::PLAIN };
    pub const SMALL: Self = Self { size: 9.0, ..Self::PLAIN };

    /// From one line to the next.
    pub fn leading(self) -> f64 {
        1.2 * self.size
    }

    /// `text` in lines of at most `width`. Only a word that is wider than that is broken.
    pub fn wrap(self, text: &str, width: f64) -> Vec<String> {
        let fits = |line: &str| text_width(line.trim_end(), self) <= width;
        let mut lines: Vec<String> = Vec::new();
        for word in words(text) {
            let parts: Vec<&str> =
                if fits(word) { vec![word] } else { word.split_inclusive(|_| true).collect() };
            for part in parts {
                match lines.last_mut() {
                    Some(line) if fits(&format!("{line}{part}")) => line.push_str(part),
                    _ => lines.push(part.into()),
                }
            }
        }
        lines.iter().map(|line| line.trim_end().into()).collect()
    }

    /// The least width at which [`Self::wrap`] breaks no word.
    pub fn widest_word(self, text: &str) -> f64 {
        self.widest(words(text).map(str::trim_end))
    }

    pub fn widest<S: AsRef<str>>(self, texts: impl IntoIterator<Item = S>) -> f64 {
        texts.into_iter().map(|text| text_width(text.as_ref(), self)).fold(0.0, f64::max)
    }

    /// `text`, cut short if it is wider than `width`.
    pub fn fit(self, text: &str, width: f64) -> String {
        if text_width(text, self) <= width {
            return text.into();
        }
        let mut room = width - text_width("…", self);
        let fits = |c: &char| {
            room -= text_width(c.encode_utf8(&mut [0; 4]), self);
            room >= 0.0
        };
        text.chars().take_while(fits).chain(['…']).collect()
    }
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split_inclusive([' ', '-'])
}

/// In the font that PDF and PNG files are made with.
pub fn text_width(text: &str, font: Font) -> f64 {
    use std::sync::LazyLock;
    static FACES: LazyLock<[Option<ttf_parser::Face>; 2]> = LazyLock::new(|| {
        [dejavu::sans::regular(), dejavu::sans::bold()]
            .map(|data| ttf_parser::Face::parse(data, 0).ok())
    });
    let ems = |c: char| {
        let face = FACES[usize::from(font.bold)].as_ref()?;
        Some(
            f64::from(face.glyph_hor_advance(face.glyph_index(c)?)?)
                / f64::from(face.units_per_em()),
        )
    };
    text.chars().map(|c| ems(c).unwrap_or(1.0)).sum::<f64>() * font.size
}
