//! Credentials, from Docker's and Podman's login files and the helpers that they name.

use std::collections::BTreeMap;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use base64::Engine;
use base64::prelude::{BASE64_STANDARD, BASE64_STANDARD_NO_PAD};
use serde::Deserialize;

use crate::reference::{DOCKER_HUB, canonical_host};
use crate::text::read_text;
use crate::{Error, Reference};

/// The user name by which a helper says that the secret is an identity token.
const TOKEN_USER: &str = "<token>";
/// The name under which `docker login` keeps Docker Hub's credentials.
const DOCKER_HUB_KEY: &str = "https://index.docker.io/v1/";

/// It has no `Debug`, so that it cannot end up in a message.
#[derive(Clone, PartialEq)]
pub(super) enum Credentials {
    /// `user:password` in Base64.
    Basic(String),
    /// An OAuth 2 refresh token.
    IdentityToken(String),
}

impl Credentials {
    fn basic(user: &str, password: &str) -> Self {
        Self::Basic(BASE64_STANDARD.encode(format!("{user}:{password}")))
    }
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct LoginFile {
    auths: Option<BTreeMap<String, Entry>>,
    cred_helpers: Option<BTreeMap<String, String>>,
    creds_store: Option<String>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Entry {
    auth: String,
    username: String,
    password: String,
    identitytoken: String,
}

/// Returns the credentials of the first file that has some for the repository.
pub(super) fn find(files: &[PathBuf], reference: &Reference) -> Result<Option<Credentials>, Error> {
    let mut existing = files.iter().filter(|path| path.exists());
    existing
        .find_map(|path| find_in(path, reference).transpose())
        .transpose()
}

fn find_in(path: &Path, reference: &Reference) -> Result<Option<Credentials>, Error> {
    let invalid = |cause: &str| Error::Usage(format!("the login file {} {cause}", path.display()));
    let text = read_text(path)?;
    if text.trim().is_empty() {
        return Ok(None);
    }
    // The parser's own message may quote a secret.
    let file: LoginFile = serde_json::from_str(&text).map_err(|error| {
        let (line, column) = (error.line(), error.column());
        invalid(&format!(
            "is not valid JSON of the expected form at line {line}, column {column}"
        ))
    })?;

    let helper = file
        .cred_helpers
        .as_ref()
        .and_then(|map| best_match(map, reference));
    if let Some(helper) = helper
        .or(file.creds_store.as_ref())
        .map(|name| name.trim())
        .filter(|name| !name.is_empty())
        && let Some(credentials) = ask_helper(helper, reference.host())?
    {
        return Ok(Some(credentials));
    }
    let Some(entry) = file
        .auths
        .as_ref()
        .and_then(|map| best_match(map, reference))
    else {
        return Ok(None);
    };
    Ok(if !entry.identitytoken.is_empty() {
        Some(Credentials::IdentityToken(
            entry.identitytoken.trim().into(),
        ))
    } else if !entry.auth.is_empty() {
        let encoded = entry
            .auth
            .replace(|c: char| c.is_whitespace() || c == '=', "");
        let pair = BASE64_STANDARD_NO_PAD
            .decode(encoded)
            .ok()
            .filter(|p| p.contains(&b':'));
        let pair =
            pair.ok_or_else(|| invalid("has an \"auth\" that is not user:password in Base64"))?;
        Some(Credentials::Basic(
            BASE64_STANDARD.encode(pair.trim_ascii_end()),
        ))
    } else {
        (!entry.username.is_empty())
            .then(|| Credentials::basic(entry.username.trim(), &entry.password))
    })
}

/// A key is a host, a URL on that host, or a host and the start of a name. The longest wins.
fn best_match<'a, T>(map: &'a BTreeMap<String, T>, reference: &Reference) -> Option<&'a T> {
    let name = format!("{}/", reference.name());
    let matched_len = |key: &str| {
        let key = key.trim();
        let after_scheme = key.split_once("://").map(|(_, rest)| rest);
        let key = after_scheme.unwrap_or(key);
        let (host, path) = key.split_once('/').unwrap_or((key, ""));
        let prefix = if after_scheme.is_some() {
            ""
        } else {
            path.trim_end_matches('/')
        };
        let is_match = prefix.is_empty() || name.starts_with(&format!("{prefix}/"));
        (is_match && canonical_host(host) == reference.host())
            .then_some((prefix.len(), after_scheme.is_none()))
    };
    let matches = map
        .iter()
        .filter_map(|(key, value)| Some((matched_len(key)?, value)));
    matches.max_by_key(|(len, _)| *len).map(|(_, value)| value)
}

fn ask_helper(helper: &str, host: &str) -> Result<Option<Credentials>, Error> {
    #[derive(Deserialize)]
    #[serde(rename_all = "PascalCase")]
    struct Answer {
        username: String,
        secret: String,
    }

    let program = format!("docker-credential-{helper}");
    let failed = |cause: String| Error::Usage(format!("the credential helper {program} {cause}"));
    let run = || {
        let mut command = Command::new(&program);
        let mut child = command
            .arg("get")
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()?;
        if let Some(mut stdin) = child.stdin.take() {
            // A helper may answer without reading.
            let _ = write!(
                stdin,
                "{}",
                if host == DOCKER_HUB {
                    DOCKER_HUB_KEY
                } else {
                    host
                }
            );
        }
        child.wait_with_output()
    };
    let output = run().map_err(|error| failed(format!("cannot be run: {error}")))?;
    if !output.status.success() {
        return match String::from_utf8_lossy(&output.stdout).contains("credentials not found") {
            true => Ok(None),
            false => Err(failed(format!("failed ({})", output.status))),
        };
    }
    let answer: Answer = serde_json::from_slice(&output.stdout)
        .map_err(|_| failed("gave no Username and Secret".into()))?;
    Ok(match answer.username.as_str() {
        _ if answer.secret.is_empty() => None,
        TOKEN_USER => Some(Credentials::IdentityToken(answer.secret)),
        user => Some(Credentials::basic(user, &answer.secret)),
    })
}

#[cfg(test)]
mod tests {
    use super::{Credentials, Error, find};

    fn look_up(content: impl AsRef<[u8]>, reference: &str) -> Result<Option<Credentials>, Error> {
        let dir = tempfile::tempdir().unwrap();
        let files = [dir.path().join("absent"), dir.path().join("auth.json")];
        std::fs::write(&files[1], content).unwrap();
        find(&files, &reference.parse().unwrap())
    }

    #[test]
    fn the_most_specific_key_wins() {
        let file = r#"{"auths": {
            "r.example": {"username": "host", "password": "p"},
            "r.example/team": {"username": "team", "password": "p"},
            "https://S.example:5000/v2/": {"username": "url", "password": "p"},
            "https://index.docker.io/v1/": {"username": "hub", "password": "p"},
            "empty.example": {}}}"#;
        for (reference, user) in [
            ("r.example/team/a", Some("team")),
            ("r.example/teams/a", Some("host")),
            ("s.example:5000/a", Some("url")),
            ("docker.io/a", Some("hub")),
            ("s.example/a", None),
            ("empty.example/a", None),
        ] {
            let expected = user.map(|user| Credentials::basic(user, "p"));
            assert!(look_up(file, reference).unwrap() == expected, "{reference}");
        }
    }

    #[test]
    fn rewritten_files_mean_the_same() {
        for file in [
            "{\"auths\":{\"r.example\":{\"auth\":\"dTpwOnE=\"}}}",
            "\u{feff}{\r\n\t\"auths\" : {\"r.example\": {\"auth\": \"dTpwOnE\"}},\r\n\"credHelpers\": null}\r\n",
            "\n\n{\"auths\":{\" r.example \":{\"auth\":\" dTpwOnE= \"}}}  \n\n",
            "{\"auths\":{\"r.example\":{\"auth\":\"dTpwOnEK\"}},\"credsStore\":\"\"}",
        ] {
            assert!(look_up(file, "r.example/a").unwrap() == Some(Credentials::basic("u", "p:q")));
        }
    }

    #[test]
    fn a_bad_file_names_its_fault_and_no_secret() {
        for (file, cause) in [
            (&br#"{"auths":{"r.example":"hunter2"}}"#[..], "line 1"),
            (br#"{"auths":{"r.example":{"auth":"hunter2"}}}"#, "Base64"),
            (
                br#"{"credsStore":"puzzlefs-absent"}"#,
                "docker-credential-puzzlefs-absent",
            ),
            (b"{\"\xe9\": 1}", "UTF-8"),
        ] {
            let message = look_up(file, "r.example/a").err().unwrap().to_string();
            assert!(
                message.contains(cause) && !message.contains("hunter2"),
                "{message}"
            );
        }
    }
}
