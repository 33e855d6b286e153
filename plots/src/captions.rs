//! Swept settings in the words of a figure: "2% conflicts" for `conflict_percent = 2`.

/// A setting's column, the label of its axis, and its phrase with `{}` for the value.
const CAPTIONS: &[(&str, &str, &str)] = &[
    ("clients_per_site", "clients a site", "{} clients a site"),
    ("rate_per_site", "commands/s a site", "{} commands/s a site"),
    ("commands_each", "commands each", "{} commands each"),
    ("conflict_percent", "conflicts (%)", "{}% conflicts"),
    ("write_percent", "writes (%)", "{}% writes"),
    ("payload_bytes", "payload (B)", "{} B payloads"),
    ("payload_distribution", "sizes", "{} sizes"),
    ("local_percent", "local commands (%)", "{}% local"),
    ("keys_per_command", "keys a command", "{} keys a command"),
    ("keys_per_shard", "keys a shard", "{} keys a shard"),
    ("zipf", "Zipf exponent", "Zipf {}"),
    ("shards", "shards", "{} shards"),
    ("workers", "workers", "{} workers"),
    ("sites", "sites", "{} sites"),
    ("cores", "cores", "{} cores"),
    ("bandwidth_mbit", "bandwidth (Mbit/s)", "{} Mbit/s"),
    ("batch_delay", "batch delay", "{} batches"),
    ("batch_max", "largest batch", "batches of at most {}"),
    ("duration", "measured time", "{} measured"),
    ("warmup", "warm-up", "{} of warm-up"),
    ("jitter", "jitter", "{} of jitter"),
    ("clock_skew", "clock skew", "{} of clock skew"),
    ("clock_drift_ppm", "clock drift (ppm)", "{} ppm of clock drift"),
    ("quorums", "quorums", "{} quorums"),
    ("leader", "leader", "led from {}"),
    ("slowdown", "CPU slowdown", "CPU {}× slower"),
    ("file", "workload", "{}"),
    ("at", "start of the fault", "fault at {}"),
    ("until", "end of the fault", "fault until {}"),
    ("by", "slowdown", "{} slower"),
    ("give_up_after", "time until clients give up", "clients give up after {}"),
    ("flap", "time between flaps", "flaps every {}"),
];

fn caption(name: &str) -> Option<&'static (&'static str, &'static str, &'static str)> {
    CAPTIONS.iter().find(|(known, ..)| *known == name)
}

pub fn axis(name: &str) -> String {
    caption(name).map_or(name.replace('_', " "), |(_, axis, _)| (*axis).into())
}

pub fn phrase(name: &str, value: &str) -> String {
    match (caption(name), value) {
        (_, "off") if name == "batch_delay" => "no batching".into(),
        (_, "off") if name == "bandwidth_mbit" => "unlimited bandwidth".into(),
        (_, "off") if name == "give_up_after" => "clients never give up".into(),
        (_, "off" | "false") => format!("no {}", axis(name)),
        (_, "true") => axis(name),
        (Some((.., phrase)), "1") => {
            let singular = |word: &str| match word {
                "clients" | "commands" | "keys" | "shards" | "workers" | "cores" => {
                    word.trim_end_matches('s').to_string()
                }
                _ => word.replace("{}", value),
            };
            phrase.split(' ').map(singular).collect::<Vec<_>>().join(" ")
        }
        (Some((.., phrase)), _) => phrase.replace("{}", &amount(value)),
        (None, _) => format!("{} {}", axis(name), amount(value)),
    }
}

/// `2% conflicts, 256 clients a site`.
pub fn describe<'s>(settings: impl IntoIterator<Item = &'s (String, String)>) -> String {
    let phrases = settings.into_iter().map(|(name, value)| phrase(name, value));
    phrases.collect::<Vec<_>>().join(", ")
}

/// `16,384` for `16384`, and `5 ms` for `5ms`.
fn amount(value: &str) -> String {
    let unit = value.trim_start_matches(|c: char| c.is_ascii_digit() || c == '.');
    match (value.parse::<u32>(), unit) {
        (Ok(count), _) => crate::format::whole(count.into()),
        (_, "us" | "µs" | "ms" | "s") if unit != value => {
            format!("{} {unit}", value.trim_end_matches(unit))
        }
        _ => value.into(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn settings_read_as_phrases() {
        let phrases = [
            ("conflict_percent", "2", "2% conflicts"),
            ("conflict_percent", "1", "1% conflicts"),
            ("clients_per_site", "16384", "16,384 clients a site"),
            ("shards", "1", "1 shard"),
            ("batch_delay", "5ms", "5 ms batches"),
            ("batch_delay", "off", "no batching"),
            ("suspect_after", "0.5s", "suspect after 0.5 s"),
            ("early_reject", "true", "early reject"),
        ];
        phrases.iter().for_each(|(name, value, text)| assert_eq!(phrase(name, value), *text));
    }
}
