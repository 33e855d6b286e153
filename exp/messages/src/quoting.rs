//! A user's own words in a message, and the words that they may have meant.

/// The fix for a name that is not among `known`: the nearest one, or else the choices.
pub fn suggest<S: AsRef<str>>(name: &str, known: impl IntoIterator<Item = S>) -> String {
    const SHOWN: usize = 60;
    let known: Vec<String> = known.into_iter().map(|name| name.as_ref().into()).collect();
    let more = if known.len() > SHOWN { ", ..." } else { "" };
    let choices = format!("{}{more}", known[..known.len().min(SHOWN)].join(", "));
    match hint(name, &known) {
        Some(hint) => format!("{hint} The choices are: {choices}"),
        None => format!("the choices are: {choices}"),
    }
}

const OPPOSITES: [(&str, &str); 10] = [
    ("read", "write"),
    ("get", "write"),
    ("min", "max"),
    ("include", "exclude"),
    ("before", "after"),
    ("two", "one"),
    ("speedup", "slowdown"),
    ("down", "up"),
    ("fast", "slow"),
    ("resume", "pause"),
];

/// A sentence that names the one of `known` that `name` is most likely a slip for.
pub fn hint<S: AsRef<str>>(name: &str, known: &[S]) -> Option<String> {
    let nearest = exact_opposite(name, known).or_else(|| nearest(name, known))?;
    Some(if are_opposites(&name.to_lowercase(), &nearest.to_lowercase()) {
        format!("there is only its opposite, `{nearest}`, which needs another value.")
    } else {
        format!("did you mean `{nearest}`?")
    })
}

fn exact_opposite<'a, S: AsRef<str>>(name: &str, known: &'a [S]) -> Option<&'a str> {
    let mut swaps = OPPOSITES.iter().flat_map(|&(x, y)| [(x, y), (y, x)]);
    swaps.find_map(|(own, other)| {
        let swapped = name.replacen(own, other, 1);
        known.iter().map(S::as_ref).find(|&it| it == swapped && it != name)
    })
}

fn are_opposites(a: &str, b: &str) -> bool {
    const NEGATIONS: [&str; 6] = ["no", "un", "dont", "skip", "disable", "without"];
    let holds = |text: &str, own, other| text.contains(own) && !text.contains(other);
    let opposes = |a: &str, b: &str| {
        OPPOSITES.iter().any(|&(x, y)| holds(a, x, y) && holds(b, y, x))
            || NEGATIONS.iter().any(|not| a.starts_with(not) && a.len() > b.len() && a.ends_with(b))
    };
    opposes(a, b) || opposes(b, a)
}

fn nearest<'a, S: AsRef<str>>(name: &str, known: &'a [S]) -> Option<&'a str> {
    let name = excerpt(name).to_lowercase();
    let likeness =
        |other: &str| strsim::normalized_damerau_levenshtein(&name, &excerpt(other).to_lowercase());
    let nearest =
        known.iter().map(S::as_ref).rev().max_by(|a, b| likeness(a).total_cmp(&likeness(b)));
    nearest.filter(|nearest| likeness(nearest) >= 0.6)
}

/// Enough of a user's text to find it by, with nothing that would drive a terminal.
pub fn excerpt(text: &str) -> String {
    const SHOWN: usize = 120;
    let shown = text.chars().take(SHOWN).map(|c| if c.is_control() { ' ' } else { c });
    shown.chain(text.chars().nth(SHOWN).map(|_| '…')).collect()
}
