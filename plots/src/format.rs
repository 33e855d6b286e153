//! Numbers and names as people read them.

use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

/// About four significant digits, with thousands set apart: `0.125`, `72.5`, `12,480`.
pub fn number(value: f64) -> String {
    match value.abs() {
        0.0 => "0".into(),
        size if size < 1.0 => format!("{value:.3}"),
        size if size < 10.0 => format!("{value:.2}"),
        size if size < 999.95 => format!("{value:.1}"),
        _ => whole(value),
    }
}

pub fn whole(value: f64) -> String {
    let digits = format!("{:.0}", value.abs());
    let mut text = String::from(if value <= -0.5 { "-" } else { "" });
    for (index, digit) in digits.chars().enumerate() {
        if index > 0 && (digits.len() - index) % 3 == 0 {
            text.push(',');
        }
        text.push(digit);
    }
    text
}

/// Up to `decimals` decimals, without trailing zeros.
pub fn trimmed(value: f64, decimals: usize) -> String {
    let text = format!("{value:.decimals$}");
    if text.contains('.') { text.trim_end_matches('0').trim_end_matches('.').into() } else { text }
}

/// A share that is never rounded to all or none.
pub fn percent(value: f64) -> String {
    match value.min(100.0 - value) {
        ..=0.0 => trimmed(value, 0),
        ..1.0 => trimmed(value.clamp(0.01, 99.99), 2),
        _ => trimmed(value, 1),
    }
}

/// For axes and bars: `250`, `12.5K`, `1.2M`.
pub fn compact(value: f64) -> String {
    let three_digits = |value: f64| {
        trimmed(value, [100.0, 10.0, 1.0, 0.1].iter().take_while(|&&size| value < size).count())
    };
    match value {
        _ if value >= 1e6 => three_digits(value / 1e6) + "M",
        _ if value >= 1e3 => three_digits(value / 1e3) + "K",
        _ => three_digits(value),
    }
}

pub fn duration(us: u64) -> String {
    match us {
        1..1_000 => format!("{us} µs"),
        1_000..1_000_000 => format!("{} ms", trimmed(us as f64 / 1e3, 3)),
        _ => format!("{} s", trimmed(us as f64 / 1e6, 6)),
    }
}

/// A latency on an axis: `200 ms`, `5 s`.
pub fn latency(ms: f64) -> String {
    match ms {
        0.0 => "0".into(),
        ..1e3 => format!("{} ms", compact(ms)),
        _ => format!("{} s", compact(ms / 1e3)),
    }
}

/// `1 run`, `10 runs`.
pub fn counted(count: usize, noun: &str) -> String {
    format!("{} {noun}{}", whole(count as f64), if count == 1 { "" } else { "s" })
}

/// Text that is safe as a file name on any system. Letters of every script are kept.
pub fn slug(text: &str) -> String {
    const MOST_BYTES: usize = 120;
    let text: String = text.nfc().collect();
    let is_kept = |c: char| c.is_alphanumeric() || is_combining_mark(c) || matches!(c, '_' | '.');
    let words = text.split(|c| !is_kept(c)).map(|word| word.trim_matches('.'));
    let mut slug = words.filter(|word| !word.is_empty()).collect::<Vec<_>>().join("-");
    slug.truncate(slug.floor_char_boundary(MOST_BYTES));
    if slug.is_empty() { "unnamed".into() } else { slug }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_keep_about_four_digits() {
        let shown = [0.0, 0.1254, 72.46, 999.96, 1_234_567.0].map(number);
        assert_eq!(shown, ["0", "0.125", "72.5", "1,000", "1,234,567"]);
        assert_eq!([0.25, 250.0, 12_540.0, 1.2e6].map(compact), ["0.25", "250", "12.5K", "1.2M"]);
    }

    #[test]
    fn a_slug_cannot_leave_its_folder() {
        assert_eq!(slug("../../etc/pass wd"), "etc-pass-wd");
        assert_eq!(slug(".."), "unnamed");
        assert_eq!(slug("zipf=0.5"), "zipf-0.5");
    }

    #[test]
    fn a_slug_keeps_the_letters_of_any_script() {
        let slugs = ["東京/大阪", "Опыт 1", "दिल्ली", "Sa\u{303}o Paulo", "a\u{202e}b"].map(slug);
        assert_eq!(slugs, ["東京-大阪", "Опыт-1", "दिल्ली", "São-Paulo", "a-b"]);
        assert_eq!(slug(&format!("a{}", "東".repeat(99))).len(), 118);
    }
}
