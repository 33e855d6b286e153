//! TOML values that remember where they were written, so that an error can point there.

use std::fmt::{self, Display};
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::error::{BadInput, excerpt};
use crate::inputs::text::BACKSLASH_FIX;
use crate::limits::{MAX_DURATION_US, MAX_NAME_CHARS};

/// An experiment file, or one `--set`.
#[derive(Debug)]
pub struct Source {
    pub name: String,
    /// Where its paths start.
    pub folder: PathBuf,
    pub text: String,
    pub is_flag: bool,
}

#[derive(Clone, Debug)]
pub struct Node {
    pub value: Value,
    /// As the user would write it: `clients.per_site`.
    pub key: Rc<str>,
    source: Rc<Source>,
    offset: usize,
}

#[derive(Clone, Debug)]
pub enum Value {
    Flag(bool),
    Integer(i64),
    Float(f64),
    Text(String),
    List(Rc<[Node]>),
    /// In the order of the file.
    Table(Rc<[(String, Node)]>),
}

impl Node {
    pub fn parse_file(source: Source) -> Result<Self, BadInput> {
        let source = Rc::new(source);
        let root = Self::text_at(&source, "", "");
        let table = DeTable::parse(&source.text).map_err(|error| {
            let offset = error.span().map_or(0, |span| span.start);
            let line = &source.text[source.line_range(offset)];
            let fault = error.message();
            let cause = if line.contains(['“', '”', '‘', '’']) {
                format!("this is not valid TOML: {fault}; type straight quotes (\") in place of curly ones")
            } else if line.contains('\\') && line.contains('"') && (fault.contains("escape") || fault.contains("unicode")) {
                format!("this is not valid TOML{BACKSLASH_FIX}")
            } else {
                format!("this is not valid TOML: {fault}")
            };
            Self { offset, ..root.clone() }.error(cause)
        })?;
        Ok(Self { value: root.table_from(table.get_ref())?, ..root })
    }

    /// The value of `--set key=text`: TOML if it is that, or else text, or a list if `splits` and
    /// it has commas.
    pub fn parse_flag(name: String, key: &str, text: &str, splits: bool) -> Result<Self, BadInput> {
        let source =
            Rc::new(Source { name, folder: PathBuf::new(), text: text.into(), is_flag: true });
        let one = |text: &str| {
            let plain = Self::text_at(&source, key, text);
            match DeValue::parse(text) {
                Ok(value) if !value.get_ref().is_datetime() => plain.child(key.into(), &value),
                Err(error) if text.starts_with(['[', '{', '"']) => Err(plain.error(format!(
                    "this is not valid TOML: {}; put quotes round names",
                    error.message()
                ))),
                _ => Ok(plain),
            }
        };
        if splits && text.contains(',') && !text.starts_with(['[', '{', '"']) {
            let items = text.split(',').map(|item| one(item.trim())).collect::<Result<_, _>>()?;
            return Ok(Self { value: Value::List(items), ..Self::text_at(&source, key, "") });
        }
        one(text)
    }

    fn text_at(source: &Rc<Source>, key: &str, text: &str) -> Self {
        Self { value: Value::Text(text.into()), key: key.into(), source: source.clone(), offset: 0 }
    }

    fn child(&self, key: Rc<str>, parsed: &Spanned<DeValue>) -> Result<Self, BadInput> {
        let node = Self { key, offset: parsed.span().start, ..Self::text_at(&self.source, "", "") };
        let too_large = || node.error("this number is too large");
        let value = match parsed.get_ref() {
            DeValue::String(text) => Value::Text(text.trim().into()),
            DeValue::Boolean(flag) => Value::Flag(*flag),
            DeValue::Integer(digits) => Value::Integer(
                i64::from_str_radix(digits.as_str(), digits.radix()).map_err(|_| too_large())?,
            ),
            DeValue::Float(digits) => {
                Value::Float(digits.as_str().parse().map_err(|_| too_large())?)
            }
            DeValue::Datetime(_) => {
                return Err(node.error("no setting takes a date; write a time such as \"30s\""));
            }
            DeValue::Array(items) => Value::List(
                items
                    .iter()
                    .map(|item| node.child(node.key.clone(), item))
                    .collect::<Result<_, _>>()?,
            ),
            DeValue::Table(table) => node.table_from(table)?,
        };
        Ok(Self { value, ..node })
    }

    fn table_from(&self, table: &DeTable) -> Result<Value, BadInput> {
        let mut entries: Vec<_> = table.iter().collect();
        entries.sort_by_key(|(key, _)| key.span().start);
        let entry = |(key, value): (&Spanned<toml::de::DeString>, _)| {
            let name = key.get_ref().to_string();
            let path = if self.key.is_empty() {
                excerpt(&name)
            } else {
                format!("{}.{}", self.key, excerpt(&name))
            };
            Ok((name, self.child(path.into(), value)?))
        };
        Ok(Value::Table(entries.into_iter().map(entry).collect::<Result<_, _>>()?))
    }

    /// The same place with another value.
    pub fn with_value(&self, value: Value) -> Self {
        Self { value, ..self.clone() }
    }

    /// The value of a flag as it was typed, whatever else it might be.
    pub fn as_typed(&self) -> Self {
        match self.value {
            Value::Text(_) | Value::List(_) | Value::Table(_) => self.clone(),
            _ => self.with_value(Value::Text(self.source.text.clone())),
        }
    }

    /// Whether both were written in one and the same place.
    pub fn is_same(&self, other: &Self) -> bool {
        Rc::ptr_eq(&self.source, &other.source) && self.offset == other.offset
    }

    pub fn is_from_flag(&self) -> bool {
        self.source.is_flag
    }

    pub fn folder(&self) -> &Path {
        &self.source.folder
    }

    pub fn error(&self, message: impl Display) -> BadInput {
        let source = &self.source;
        if source.is_flag {
            return BadInput(format!("{}: {message}", excerpt(&source.name)));
        }
        let range = source.line_range(self.offset);
        let line = source.text[..range.start].matches('\n').count() + 1;
        BadInput(format!(
            "{}, line {line}: {message}\n  {line} | {}",
            source.name,
            excerpt(source.text[range].trim())
        ))
    }

    pub fn wants(&self, wanted: impl Display) -> BadInput {
        let found = match &self.value {
            Value::Text(text) => format!("the text \"{}\"", excerpt(text)),
            Value::List(_) => "a list".into(),
            Value::Table(_) => "a table".into(),
            _ => self.to_string(),
        };
        self.error(format!("`{}` is {found}; it must be {wanted}", self.key))
    }

    pub fn flag(&self) -> Result<bool, BadInput> {
        match self.value {
            Value::Flag(flag) => Ok(flag),
            _ => Err(self.wants("true or false, without quotes")),
        }
    }

    pub fn text(&self) -> Result<&str, BadInput> {
        match &self.value {
            Value::Text(text) => Ok(text),
            _ => Err(self.wants("text in quotes")),
        }
    }

    /// Text that can stand in a table or a title.
    pub fn name(&self) -> Result<&str, BadInput> {
        let name = self.text()?;
        let is_legal = (1..=MAX_NAME_CHARS).contains(&name.chars().count())
            && !name.contains(char::is_control);
        let wanted = || self.wants(format!("1 to {MAX_NAME_CHARS} printable characters"));
        if is_legal { Ok(name) } else { Err(wanted()) }
    }

    pub fn one_of<'a>(&self, words: &[&'a str]) -> Result<&'a str, BadInput> {
        let given = words.iter().find(|word| self.text().is_ok_and(|text| text == **word));
        given.copied().ok_or_else(|| self.wants(format!("\"{}\"", words.join("\" or \""))))
    }

    pub fn table(&self) -> Result<&[(String, Node)], BadInput> {
        match &self.value {
            Value::Table(entries) => Ok(entries),
            _ => Err(self.wants("a table of keys and values")),
        }
    }

    /// The items of a list, or else the value alone.
    pub fn items(&self) -> &[Node] {
        match &self.value {
            Value::List(items) => items,
            _ => std::slice::from_ref(self),
        }
    }

    pub fn whole<T>(&self, range: RangeInclusive<T>) -> Result<T, BadInput>
    where
        T: TryFrom<i64> + PartialOrd + Display,
    {
        let whole = match self.value {
            Value::Integer(whole) => Some(whole),
            // `1e6` is welcome, but `1.000` may be a thousand.
            Value::Float(number) if number.fract() == 0.0 && number >= 1e3 => Some(number as i64),
            _ => None,
        };
        let within =
            whole.and_then(|whole| T::try_from(whole).ok()).filter(|whole| range.contains(whole));
        within.ok_or_else(|| {
            self.wants(format!("a whole number from {} to {}", range.start(), range.end()))
        })
    }

    pub fn number(&self, range: RangeInclusive<f64>) -> Result<f64, BadInput> {
        let number = match self.value {
            Value::Integer(whole) => Some(whole as f64),
            Value::Float(number) => Some(number),
            _ => None,
        };
        let within = number.filter(|number| range.contains(number));
        within.ok_or_else(|| {
            self.wants(format!("a number from {} to {}", range.start(), range.end()))
        })
    }

    pub fn duration_us(&self) -> Result<u64, BadInput> {
        let duration = match &self.value {
            Value::Integer(0) => Some(std::time::Duration::ZERO),
            Value::Text(text) => humantime::parse_duration(text).ok(),
            _ => None,
        };
        let us = duration.and_then(|duration| u64::try_from(duration.as_micros()).ok());
        us.filter(|&us| us <= MAX_DURATION_US).ok_or_else(|| {
            self.wants("a time with its unit, such as \"500ms\" or \"30s\", of at most 24 hours")
        })
    }

    /// Whether it is `"off"`, which lets a sweep include a feature's absence.
    pub fn is_off(&self) -> bool {
        matches!(&self.value, Value::Text(text) if text == "off")
    }

    pub fn to_toml(&self) -> toml::Value {
        match &self.value {
            Value::Flag(flag) => (*flag).into(),
            Value::Integer(whole) => (*whole).into(),
            Value::Float(number) => (*number).into(),
            Value::Text(text) => text.as_str().into(),
            Value::List(items) => toml::Value::Array(items.iter().map(Self::to_toml).collect()),
            Value::Table(entries) => toml::Value::Table(
                entries.iter().map(|(key, node)| (key.clone(), node.to_toml())).collect(),
            ),
        }
    }
}

/// As tables and figures show a swept value.
impl Display for Node {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let join = |parts: Vec<String>| parts.join(" ");
        match &self.value {
            Value::Flag(flag) => flag.fmt(f),
            Value::Integer(whole) => whole.fmt(f),
            Value::Float(number) => number.fmt(f),
            Value::Text(text) => excerpt(text).fmt(f),
            Value::List(items) => join(items.iter().map(Self::to_string).collect()).fmt(f),
            Value::Table(entries) => {
                join(entries.iter().map(|(key, node)| format!("{}:{node}", excerpt(key))).collect())
                    .fmt(f)
            }
        }
    }
}

impl Source {
    fn line_range(&self, offset: usize) -> std::ops::Range<usize> {
        let offset = self.text.floor_char_boundary(offset);
        let start = self.text[..offset].rfind('\n').map_or(0, |end| end + 1);
        start..self.text[offset..].find('\n').map_or(self.text.len(), |end| offset + end)
    }
}
