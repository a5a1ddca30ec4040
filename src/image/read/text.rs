//! Text as editors save it: with a byte-order mark, any line ends, any key case and stray spaces.

use super::{
    failure::{ReadResult, fail},
    source::Source,
};
use std::{
    collections::HashMap,
    io::{self, BufRead, Read},
    ops::ControlFlow,
    str::FromStr,
};

/// No header is longer.
pub(super) const HEADER_BYTES: u64 = 1 << 20;

/// Whether UTF-16 text is big-endian, if the bytes start with its mark.
fn utf16(bytes: &[u8]) -> Option<bool> {
    match bytes {
        [0xff, 0xfe, ..] => Some(false),
        [0xfe, 0xff, ..] => Some(true),
        _ => None,
    }
}

/// Decodes UTF-8 or marked UTF-16, and anything else as Latin-1.
pub(super) fn decode(bytes: &[u8]) -> String {
    let text = match (utf16(bytes), std::str::from_utf8(bytes)) {
        (Some(is_big), _) => {
            let unit = if is_big { u16::from_be_bytes } else { u16::from_le_bytes };
            String::from_utf16_lossy(&bytes.as_chunks().0.iter().map(|&pair| unit(pair)).collect::<Vec<_>>())
        }
        (_, Ok(text)) => text.into(),
        _ => without_mark(bytes).iter().map(|&byte| char::from(byte)).collect(),
    };
    text.trim_start_matches('\u{feff}').into()
}

fn without_mark(bytes: &[u8]) -> &[u8] {
    bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(bytes)
}

/// The same text in UTF-8, if it is in UTF-16.
pub(super) fn narrowed(source: &Source) -> ReadResult<Source> {
    match utf16(&source.head(2)?) {
        Some(_) => source.with_content(decode(&source.head(u64::MAX)?).as_bytes()),
        None => Ok(source.clone()),
    }
}

/// The lines at the start of a file, trimmed, each with the place where the next one starts.
pub(super) fn lines(source: &Source) -> ReadResult<impl Iterator<Item = (String, usize)>> {
    let bytes = source.head(4096)?;
    // Binary data may follow, so the first line's end decides what ends a line.
    let first = bytes.iter().position(|byte| b"\r\n".contains(byte));
    let end =
        if first.is_some_and(|at| bytes[at] == b'\r' && bytes.get(at + 1) != Some(&b'\n')) { b'\r' } else { b'\n' };
    let lines = source.stream()?.take(HEADER_BYTES).split(end).map_while(Result::ok);
    let size = source.size().map_or(usize::MAX, |size| size as usize);
    Ok(lines.scan(0, move |next, line| {
        *next = size.min(*next + line.len() + 1);
        Some((decode(&line).trim().to_string(), *next))
    }))
}

/// A header's keys and values. Keys are compared without case or spaces.
#[derive(Default)]
pub(super) struct Header(HashMap<String, String>);

impl Header {
    fn key(name: &str) -> String {
        name.split_whitespace().collect::<String>().to_lowercase()
    }

    pub fn insert(&mut self, name: &str, value: &str) {
        self.0.insert(Self::key(name), value.trim().into());
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.0.get(&Self::key(name)).map(String::as_str)
    }

    pub fn require(&self, name: &str) -> ReadResult<&str> {
        Ok(self.get(name).ok_or_else(|| format!("the header has no {name}"))?)
    }

    /// Whether the key has this value, in any case.
    pub fn is(&self, name: &str, value: &str) -> bool {
        self.get(name).is_some_and(|found| found.eq_ignore_ascii_case(value))
    }

    /// The numbers in a value; none if the key is missing.
    pub fn list<T: FromStr>(&self, name: &str) -> ReadResult<Vec<T>> {
        let value = self.get(name).unwrap_or_default();
        let numbers: Result<_, _> = value.split_whitespace().map(str::parse).collect();
        Ok(numbers.map_err(|_| format!("the header's {name} cannot be {value:?}"))?)
    }
}

/// The attributes of an XML tag, from the text after its name.
pub(super) fn attributes(mut tag: &str) -> Header {
    let mut fields = Header::default();
    while let Some((key, rest)) = tag.split_once('=').filter(|(key, _)| !key.contains('>')) {
        let mut rest = rest.trim_start().chars();
        let Some((value, rest)) = rest.next().and_then(|quote| rest.as_str().split_once(quote)) else { break };
        fields.insert(key, &unescaped(value));
        tag = rest;
    }
    fields
}

/// XML text with its references to characters, such as `&#181;`, replaced by those.
fn unescaped(text: &str) -> String {
    let mut parts = text.split('&');
    let first = parts.next().unwrap_or_default().to_string();
    parts.fold(first, |text, part| {
        let letter = |name: &str| match name.strip_prefix('#') {
            Some(code) => code
                .strip_prefix(['x', 'X'])
                .map_or(code.parse(), |hex| u32::from_str_radix(hex, 16))
                .ok()
                .and_then(char::from_u32),
            None => [("micro", 'µ'), ("Aring", 'Å')].into_iter().find(|known| known.0 == name).map(|known| known.1),
        };
        match part.split_once(';').and_then(|(name, rest)| Some((letter(name)?, rest))) {
            Some((letter, rest)) => format!("{text}{letter}{rest}"),
            None => format!("{text}&{part}"),
        }
    })
}

/// The text up to a byte that ends it.
pub(super) struct Until(pub Box<dyn BufRead>, pub u8);

impl Read for Until {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let ahead = self.0.fill_buf()?;
        let count = ahead.iter().take(buffer.len()).take_while(|&&byte| byte != self.1).count();
        self.0.read(&mut buffer[..count])
    }
}

/// Visits the numbers in a text, which spaces, line ends or commas part, until `visit` has enough.
pub(super) fn numbers(data: impl BufRead, mut visit: impl FnMut(f64) -> ControlFlow<()>) -> ReadResult<()> {
    let (mut word, mut line) = (Vec::new(), 1);
    for byte in data.chain(&b"\n"[..]).bytes() {
        let byte = byte?;
        if !is_separator(byte) && word.len() < 64 {
            word.push(byte);
            continue;
        }
        let next = match word[..] {
            [] | [0xef, 0xbb, 0xbf] => ControlFlow::Continue(()),
            [digit @ b'0'..=b'9'] => visit(f64::from(digit - b'0')),
            _ => match decode(&word).parse() {
                Ok(value) if is_separator(byte) => visit(value),
                _ => fail!("{:?}, in line {line} of the values, is not a number", decode(&word)),
            },
        };
        if next.is_break() {
            break;
        }
        word.clear();
        line += usize::from(byte == b'\n');
    }
    Ok(())
}

/// The last is the end-of-file mark of DOS.
fn is_separator(byte: u8) -> bool {
    byte.is_ascii_whitespace() || b",;\x1a".contains(&byte)
}

/// Whether a file starts like a list of numbers.
pub(super) fn is_numbers(head: &str) -> bool {
    head.bytes().any(|byte| byte.is_ascii_digit())
        && head.bytes().any(is_separator)
        && head.bytes().all(|byte| is_separator(byte) || b"0123456789+-.eE".contains(&byte))
}
