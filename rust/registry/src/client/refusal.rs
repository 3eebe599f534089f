//! What a server says about an error.

use puzzlefs_base::Escaped;
use serde_json::Value;

use crate::limits::MAX_ERROR_TEXT;

/// The gist of an error's body, escaped. Other text than JSON is left out: it may quote a secret.
pub(super) fn explain(body: &[u8]) -> Option<String> {
    if body.starts_with(b"Client sent an HTTP request to an HTTPS server") {
        return Some("the registry speaks HTTPS; leave --plain-http out".into());
    }
    let report: Value = serde_json::from_slice(body).ok()?;
    let problems = match &report["errors"] {
        Value::Array(problems) => problems.as_slice(),
        // A token server, or a gateway.
        _ => std::slice::from_ref(&report),
    };
    let mut parts: Vec<_> = problems.iter().filter_map(describe).collect();
    parts.dedup();
    let text = parts.join("; ");
    let shown = &text[..text.floor_char_boundary(MAX_ERROR_TEXT)];
    (!shown.is_empty()).then(|| Escaped(shown.as_bytes()).to_string())
}

fn describe(problem: &Value) -> Option<String> {
    let first_of = |keys: &[&str]| keys.iter().find_map(|key| text_of(&problem[key]));
    let summary = first_of(&["message", "code", "error"]);
    match (
        summary,
        first_of(&["detail", "details", "error_description"]),
    ) {
        (Some(summary), Some(detail)) if summary != detail => Some(format!("{summary}: {detail}")),
        (summary, detail) => summary.or(detail),
    }
}

/// A detail may be any JSON.
fn text_of(value: &Value) -> Option<String> {
    let text = match value {
        Value::Null => return None,
        Value::String(text) => text.trim().into(),
        Value::Array(items) => Vec::from_iter(items.iter().filter_map(text_of)).join(", "),
        Value::Object(fields) => {
            let pair = |(key, value)| Some(format!("{key}={}", text_of(value)?));
            Vec::from_iter(fields.iter().filter_map(pair)).join(" ")
        }
        other => other.to_string(),
    };
    (!text.is_empty()).then_some(text)
}

#[cfg(test)]
mod tests {
    use super::{MAX_ERROR_TEXT, explain};

    #[test]
    fn every_problem_is_shown_with_its_detail() {
        for (body, text) in [
            (
                r#"{"errors":[{"code":"C","message":"m","detail":"d"}]}"#,
                "m: d",
            ),
            (
                r#"{"errors":[{"code":"C","message":"","detail":{"why":["a",1]}}]}"#,
                "C: why=a, 1",
            ),
            (
                r#"{"errors":[{"message":"m","detail":{}},{"code":"C","detail":null}]}"#,
                "m; C",
            ),
            (
                r#"{"errors":[{"code":403,"detail":"\u001b"}]}"#,
                r"403: \x1b",
            ),
            (
                r#"{"error":"invalid_grant","error_description":"expired"}"#,
                "invalid_grant: expired",
            ),
            (r#"{"details":"wrong password"}"#, "wrong password"),
        ] {
            assert_eq!(explain(body.as_bytes()).unwrap(), text);
        }
        assert_eq!(explain(b"<Error>signature=secret</Error>"), None);
        let long = format!(r#"{{"detail":"{}"}}"#, "x".repeat(9999));
        assert_eq!(explain(long.as_bytes()).unwrap().len(), MAX_ERROR_TEXT);
    }
}
