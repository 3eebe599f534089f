//! The one serde visitor. It descends only where a [`Rule`] does, so input cannot deepen it.

use super::{Converter, Rule, UNEXPECTED};
use crate::Error;
use crate::capnp::{Object, Pointer, Shape};
use crate::limits::MAX_XATTR_VALUE_LEN;
use crate::relax;
use crate::schema::layout::{VERSION_2, rootfs, verity};
use core::fmt;
use serde::de::{self, DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};

/// No element of a list is shorter, so a longer list than this allows is refused unallocated.
const MIN_ELEMENT_LEN: usize = 8;

/// Converts `item`, which has passed the scan, into `object`.
pub(super) fn fill(
    converter: &mut Converter<'_>,
    item: &[u8],
    object: Object,
    rule: &Rule,
) -> Result<(), Error> {
    let mut decoder = serde_cbor::Deserializer::from_slice_with_scratch(item, &mut []);
    let filler = Filler {
        converter,
        object,
        rule,
    };
    match filler.deserialize(&mut decoder) {
        Ok(_) => Ok(()),
        Err(_) => Err(converter.failure.unwrap_or(UNEXPECTED)),
    }
}

struct Filler<'a, 'blob> {
    converter: &'a mut Converter<'blob>,
    object: Object,
    rule: &'a Rule,
}

impl<'blob> Filler<'_, 'blob> {
    fn inner<'a>(&'a mut self, object: Object, rule: &'a Rule) -> Filler<'a, 'blob> {
        Filler {
            converter: self.converter,
            object,
            rule,
        }
    }

    /// Passes a result of ours through serde.
    fn lift<T, E: de::Error>(&mut self, result: Result<T, Error>) -> Result<T, E> {
        result.map_err(|error| {
            self.converter.failure = Some(error);
            refuse()
        })
    }

    fn new_list<E: de::Error>(
        &mut self,
        pointer: Pointer,
        shape: Shape,
        len: Option<usize>,
    ) -> Result<Object, E> {
        let most = self.converter.blob.len() / MIN_ELEMENT_LEN;
        let len = len.filter(|&len| len <= most).ok_or_else(refuse)?;
        let list = self
            .converter
            .message
            .child_list(self.object, pointer, shape, len);
        self.lift(list)
    }
}

fn refuse<E: de::Error>() -> E {
    E::custom("unexpected item")
}

impl<'de> DeserializeSeed<'de> for Filler<'_, '_> {
    type Value = u64;

    fn deserialize<D: Deserializer<'de>>(mut self, decoder: D) -> Result<u64, D::Error> {
        if let Rule::Child(pointer, shape, rule) = *self.rule {
            let child = self.converter.message.child(self.object, pointer, shape);
            self.object = self.lift(child)?;
            self.rule = rule;
        }
        decoder.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for Filler<'_, '_> {
    /// The result of [`Rule::Key`] or [`Rule::Octet`]; else 0.
    type Value = u64;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("v1 metadata")
    }

    fn visit_u64<E: de::Error>(mut self, value: u64) -> Result<u64, E> {
        let message = &mut self.converter.message;
        match *self.rule {
            Rule::Octet if value <= 255 => return Ok(value),
            Rule::Integer(field) => message.set(self.object, field, value),
            Rule::Version if value == 1 => message.set(self.object, rootfs::VERSION, VERSION_2),
            Rule::Version => return self.lift(Err(Error::Version(value))),
            _ => return Err(refuse()),
        }
        Ok(0)
    }

    // The default refers to a panic routine.
    fn visit_i128<E: de::Error>(self, _: i128) -> Result<u64, E> {
        Err(refuse())
    }

    fn visit_bool<E: de::Error>(self, value: bool) -> Result<u64, E> {
        let Rule::Flag(field) = *self.rule else {
            return Err(refuse());
        };
        self.converter.message.set(self.object, field, value.into());
        Ok(0)
    }

    fn visit_unit<E: de::Error>(self) -> Result<u64, E> {
        match self.rule {
            Rule::Octets(_) | Rule::VerityTable => Ok(0),
            _ => Err(refuse()),
        }
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<u64, E> {
        let Rule::Key(members) = self.rule else {
            return Err(refuse());
        };
        let index = members.iter().position(|(key, _)| *key == text);
        index.map(|index| index as u64).ok_or_else(refuse)
    }

    fn visit_bytes<E: de::Error>(mut self, bytes: &[u8]) -> Result<u64, E> {
        let result = match self.rule {
            Rule::Reference => self.converter.reference(bytes, self.object),
            Rule::Record => self.converter.record(bytes, self.object),
            _ => Err(UNEXPECTED),
        };
        self.lift(result.map(|()| 0))
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut items: A) -> Result<u64, A::Error> {
        self.lift(relax())?;
        match *self.rule {
            Rule::List(pointer, shape, rule) => {
                for element in self.new_list(pointer, shape, items.size_hint())?.elements() {
                    items.next_element_seed(self.inner(element, rule))?;
                }
            }
            Rule::Octets(pointer) => {
                let len = items.size_hint().unwrap_or(0);
                self.lift(Error::limit("a name or value", len, MAX_XATTR_VALUE_LEN))?;
                self.converter.octets.clear();
                let object = self.object;
                while let Some(octet) = items.next_element_seed(self.inner(object, &Rule::Octet))? {
                    let pushed = self.converter.octets.push(octet as u8);
                    self.lift(pushed.map_err(Error::from))?;
                }
                let Converter {
                    message, octets, ..
                } = self.converter;
                let stored = message.child_bytes(object, pointer, octets);
                self.lift(stored)?;
            }
            _ => return Err(refuse()),
        }
        Ok(0)
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut items: A) -> Result<u64, A::Error> {
        self.lift(relax())?;
        match *self.rule {
            Rule::Map(members) if items.size_hint() == Some(members.len()) => {
                let (object, key) = (self.object, Rule::Key(members));
                let mut seen = 0u32;
                while let Some(index) = items.next_key_seed(self.inner(object, &key))? {
                    let bit = 1u32.wrapping_shl(index as u32);
                    let member = members.get(index as usize).filter(|_| seen & bit == 0);
                    seen |= bit;
                    items.next_value_seed(self.inner(object, &member.ok_or_else(refuse)?.1))?;
                }
            }
            Rule::VerityTable => {
                let table = self.new_list(rootfs::VERITY, verity::SHAPE, items.size_hint())?;
                for entry in table.elements() {
                    items.next_key_seed(self.inner(entry, &Rule::Octets(verity::BLOB)))?;
                    items.next_value_seed(self.inner(entry, &Rule::Octets(verity::DIGEST)))?;
                }
            }
            _ => return Err(refuse()),
        }
        Ok(0)
    }
}
