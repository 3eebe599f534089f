//! `index.json` and manifests, with serde_json as the oracle.

#![no_main]

use puzzlefs_format::oci::{Entry, Manifest, TAG_ANNOTATION, each_entry, each_tag, find_tag};
use puzzlefs_format::{Digest, Error};
use serde_json::Value;

type Tags = Vec<(Vec<u8>, Option<Digest>)>;

fn tags(index: &[u8]) -> Result<Tags, Error> {
    let mut tags = Vec::new();
    each_tag(index, &mut |tag, digest| {
        assert!(
            tag.to_string()
                .bytes()
                .all(|byte| (b' '..=b'~').contains(&byte))
        );
        tags.push((tag.bytes().collect(), digest));
    })?;
    Ok(tags)
}

fn expected_tags(index: &Value) -> Tags {
    let tag = |entry: &Value| {
        let digest = entry["digest"].as_str().and_then(|text| text.parse().ok());
        Some((
            entry["annotations"][TAG_ANNOTATION].as_str()?.into(),
            digest,
        ))
    };
    let entries = index["manifests"].as_array().into_iter().flatten();
    entries.filter_map(tag).collect()
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let _ = Manifest::parse(input);
    let found = tags(input);
    if let Ok(tags) = &found
        && let Some((tag, _)) = tags.last()
        && let Ok(Some(digest)) = find_tag(input, tag)
    {
        assert!(tags.contains(&(tag.clone(), Some(digest))));
    }
    let _ = each_entry(input, &mut |entry| {
        let again = Entry::parse(entry.json).expect("an entry parses alone");
        assert_eq!((again.tag, again.digest), (entry.tag, entry.digest));
        again.each_annotation(&mut |_, _| ()).expect("they parse");
    });
    if let Ok(index @ Value::Object(_)) = serde_json::from_slice(input) {
        let found = found.expect("valid JSON is accepted");
        let expected = expected_tags(&index);
        // Where a key repeats serde_json keeps the last value, and we may see more.
        assert!(expected.iter().all(|tag| found.contains(tag)));
        assert_eq!(tags(index.to_string().as_bytes()), Ok(expected));
    }
});
