//! Formats that are not read, so that a refusal can name them.

use std::path::Path;

pub fn format(name: &str, text: &str) -> Option<&'static str> {
    const CODE: [&str; 13] =
        ["c", "cc", "cpp", "go", "h", "java", "js", "kt", "py", "rs", "scala", "sh", "ts"];
    let head = text[..text.floor_char_boundary(4_096)].to_lowercase();
    let lines = || head.lines().map(str::trim).filter(|line| !line.is_empty());
    let first = lines().find(|line| !line.starts_with(['#', '/'])).unwrap_or("");
    let words: Vec<&str> = head.split_whitespace().collect();
    let opens = |word: &str| words.windows(2).any(|pair| pair == [word, "["]);
    let extension = Path::new(name).extension().and_then(|extension| extension.to_str());
    // Markdown may start with a tag too.
    let is_markup = first.starts_with('<') && !text.contains("\n|");
    Some(match first.split([' ', '{']).next().unwrap_or("") {
        _ if (opens("graph") || first == "graph[") && head.contains("node") => "a graph in GML",
        "digraph" | "graph" | "strict" if first.ends_with('{') => "a graph in Graphviz's DOT",
        _ if is_markup && head.contains("<graphml") => "a graph in GraphML",
        _ if is_markup && ["<html", "<table"].iter().any(|tag| head.contains(tag)) => "HTML",
        _ if is_markup && (first.starts_with("<?xml") || text.trim_end().ends_with('>')) => "XML",
        _ if first.starts_with("{\\rtf") => "an RTF document",
        _ if first.starts_with("version https://git-lfs") => "Git LFS's pointer to a file",
        _ if head.contains(" bytes from ") || head.contains(" ping statistics ") => {
            "the output of ping"
        }
        _ if head.starts_with("#!") || extension.is_some_and(|own| CODE.contains(&own)) => {
            "source code"
        }
        _ => return None,
    })
}

/// Its bullets and colons are no broken YAML.
pub fn is_markdown(name: &str, text: &str) -> bool {
    match Path::new(name).extension().and_then(|extension| extension.to_str()) {
        Some("yaml" | "yml" | "toml") => false,
        Some("md" | "markdown" | "mdx") => true,
        _ => ["**", "](", "\n|", "`"].iter().any(|mark| text.contains(mark)),
    }
}
