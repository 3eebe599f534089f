//! The records of pax extended headers.

use std::collections::BTreeMap;

use base64::Engine;
use puzzlefs_base::Escaped;
use puzzlefs_format::Timestamp;

use crate::{Result, error::invalid, limits::MAX_PAX_LEN, tree::Xattrs};

/// The key under which the runs of a sparse file are listed, with commas between the numbers.
pub const SPARSE_MAP: &str = "GNU.sparse.map";

#[derive(Default)]
pub struct Records {
    values: BTreeMap<Vec<u8>, Vec<u8>>,
    parsed_len: u64,
}

impl Records {
    /// Adds records of the form `LENGTH KEY=VALUE\n`. Only the length says where one ends.
    pub fn parse(&mut self, mut bytes: &[u8]) -> Result<()> {
        self.parsed_len += bytes.len() as u64;
        if self.parsed_len > MAX_PAX_LEN {
            return Err(invalid!("pax records have more than {MAX_PAX_LEN} bytes"));
        }
        while bytes.first().is_some_and(|&byte| byte != 0) {
            let (key, value) =
                take_record(&mut bytes).ok_or_else(|| invalid!("a pax record is malformed"))?;
            // The oldest form of sparse file repeats these two keys.
            if matches!(key, b"GNU.sparse.offset" | b"GNU.sparse.numbytes") {
                let map = self.values.entry(SPARSE_MAP.into()).or_default();
                map.extend((!map.is_empty()).then_some(b','));
                map.extend(value);
            } else {
                self.values.insert(key.to_vec(), value.to_vec());
            }
        }
        Ok(())
    }
}

fn take_record<'a>(bytes: &mut &'a [u8]) -> Option<(&'a [u8], &'a [u8])> {
    let space = bytes.iter().position(|&byte| byte == b' ')?;
    let record = bytes.split_off(..decimal::<usize>(&bytes[..space])?)?;
    let record = record.get(space + 1..)?.strip_suffix(b"\n")?;
    let equals = record.iter().position(|&byte| byte == b'=')?;
    Some((&record[..equals], &record[equals + 1..]))
}

pub fn decimal<T: TryFrom<i128>>(text: &[u8]) -> Option<T> {
    T::try_from(str::from_utf8(text).ok()?.parse().ok()?).ok()
}

/// The records that apply to one entry.
pub struct Pax<'a> {
    pub local: &'a Records,
    pub global: &'a Records,
}

impl Pax<'_> {
    /// An empty value hands the choice back to the header.
    pub fn get(&self, key: &str) -> Option<&[u8]> {
        let key = key.as_bytes();
        let value = self.local.values.get(key).or(self.global.values.get(key))?;
        (!value.is_empty()).then_some(value)
    }

    fn parsed<T>(&self, key: &str, parse: fn(&[u8]) -> Option<T>) -> Result<Option<T>> {
        let checked = |value| {
            parse(value).ok_or_else(|| invalid!("its {key} \"{}\" is not valid", Escaped(value)))
        };
        self.get(key).map(checked).transpose()
    }

    pub fn number<T: TryFrom<i128>>(&self, key: &str) -> Result<Option<T>> {
        self.parsed(key, decimal)
    }

    pub fn time(&self, key: &str) -> Result<Option<Timestamp>> {
        self.parsed(key, parse_time)
    }

    fn with_prefix(&self, prefix: &'static str) -> impl Iterator<Item = (&[u8], &[u8])> {
        [self.global, self.local]
            .into_iter()
            .flat_map(move |records| {
                let from_prefix = records.values.range(Vec::from(prefix)..);
                from_prefix.map_while(move |(key, value)| {
                    Some((key.strip_prefix(prefix.as_bytes())?, &value[..]))
                })
            })
    }

    pub fn xattrs(&self) -> Result<Xattrs> {
        let mut xattrs = Xattrs::new();
        for (name, value) in self.with_prefix("LIBARCHIVE.xattr.") {
            let digits: Vec<u8> = value.iter().copied().filter(|&it| it != b'=').collect();
            let value = base64::prelude::BASE64_STANDARD_NO_PAD.decode(digits);
            let value = value.map_err(|_| invalid!("the xattr {} is not base64", Escaped(name)))?;
            xattrs.insert(unescape(name, |_| true), value);
        }
        // libarchive repeats each in this form, where GNU tar escapes only two characters.
        if xattrs.is_empty() {
            for (name, value) in self.with_prefix("SCHILY.xattr.") {
                xattrs.insert(unescape(name, |byte| b"%=".contains(&byte)), value.to_vec());
            }
        }
        if let Some(label) = self.get("RHT.security.selinux") {
            xattrs
                .entry(b"security.selinux".into())
                .or_insert(label.to_vec());
        }
        Ok(xattrs)
    }
}

/// Decodes each `%XX` that stands for a byte that the writer escapes.
fn unescape(mut name: &[u8], is_escaped: fn(u8) -> bool) -> Vec<u8> {
    let mut plain = Vec::new();
    while let Some(&byte) = name.split_off_first() {
        let code = || u8::from_str_radix(str::from_utf8(name.get(..2)?).ok()?, 16).ok();
        match (byte == b'%')
            .then(code)
            .flatten()
            .filter(|&it| is_escaped(it))
        {
            Some(decoded) => {
                plain.push(decoded);
                name = &name[2..];
            }
            None => plain.push(byte),
        }
    }
    plain
}

/// Seconds with an optional fraction and exponent, such as `-1.25` or Python's `1e-05`.
fn parse_time(text: &[u8]) -> Option<Timestamp> {
    const BILLION: i128 = 1_000_000_000;
    let text = str::from_utf8(text).ok()?;
    let (number, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
    let unsigned = number.strip_prefix(['-', '+']).unwrap_or(number);
    let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
    let digits = [whole, fraction].concat();
    if digits.is_empty() || !digits.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    // The digits down to that of the nanoseconds.
    let len = (whole.len() + 9).saturating_add_signed(exponent.parse::<i16>().ok()?.into());
    let mut digits = digits.bytes().chain(std::iter::repeat(b'0')).take(len);
    let nanos = digits.try_fold(0_i128, |sum, digit| {
        sum.checked_mul(10)?.checked_add((digit - b'0').into())
    })?;
    let nanos = if number.starts_with('-') {
        -nanos
    } else {
        nanos
    };
    Some(Timestamp {
        secs: nanos.div_euclid(BILLION).try_into().ok()?,
        nanos: nanos.rem_euclid(BILLION) as u32,
    })
}
