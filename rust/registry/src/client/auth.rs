//! Answers a registry's demands for a password or a bearer token.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

use serde::Deserialize;
use ureq::http::{Method, StatusCode};

use super::http::{Http, Request, Response};
use super::login::{self, Credentials};
use super::url::{self, Url};
use crate::limits::{MAX_ERROR_BODY, MAX_TOKEN_BODY};
use crate::{Error, Reference};

/// A client that is logged in to one repository, or logs in when the registry asks.
pub(super) struct Session {
    pub http: Http,
    pub reference: Reference,
    /// The repository's URL, which ends in a slash.
    pub base: Url,
    /// The actions that tokens are asked for: `pull`, or `pull,push`.
    actions: &'static str,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// Looked up on the first challenge, so that a helper runs only if it is needed.
    credentials: Option<Option<Credentials>>,
    authorization: Option<String>,
}

impl Session {
    pub fn new(http: Http, reference: &Reference, actions: &'static str) -> Result<Self, Error> {
        let scheme = if http.options.plain_http {
            "http"
        } else {
            "https"
        };
        let (host, name) = (reference.api_host(), reference.name());
        Ok(Self {
            base: Url::parse(&format!("{scheme}://{host}/v2/{name}/"))?,
            http,
            reference: reference.clone(),
            actions,
            state: Mutex::default(),
        })
    }

    /// Sends `request`, and fails unless the answer is a success.
    pub fn send(&self, request: &Request) -> Result<Response, Error> {
        // An upload may be directed to another host, which gets no credentials.
        if !request.url.has_origin_of(&self.base) {
            return self.http.send(request, None)?.success();
        }
        let used = self.state().authorization.clone();
        let mut response = self.http.send(request, used.as_deref())?;
        if response.status() == StatusCode::UNAUTHORIZED
            && response.url.has_origin_of(&self.base)
            && let Some(challenge) = Challenge::best(response.headers("www-authenticate"))
        {
            let _ = response.into_bytes("an error", MAX_ERROR_BODY);
            let renewed = self
                .renew(used, &challenge)
                .map_err(|error| self.with_cure(error))?;
            response = self.http.send(request, renewed.as_deref())?;
        }
        response.success().map_err(|error| self.with_cure(error))
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Replaces the authorization that was refused, unless another thread has done so.
    fn renew(
        &self,
        refused: Option<String>,
        challenge: &Challenge,
    ) -> Result<Option<String>, Error> {
        let mut state = self.state();
        if state.authorization != refused {
            return Ok(state.authorization.clone());
        }
        // A helper's password may have expired since it was last asked.
        if state.credentials.is_none() || refused.is_some() {
            state.credentials = Some(login::find(
                &self.http.options.login_files,
                &self.reference,
            )?);
        }
        let credentials = state.credentials.clone().flatten();
        state.authorization = match challenge.scheme.as_str() {
            "bearer" => Some(format!(
                "Bearer {}",
                self.fetch_token(challenge, credentials)?
            )),
            _ => basic(credentials.as_ref()),
        };
        Ok(state.authorization.clone())
    }

    fn fetch_token(
        &self,
        challenge: &Challenge,
        credentials: Option<Credentials>,
    ) -> Result<String, Error> {
        #[derive(Deserialize)]
        struct Grant {
            token: Option<String>,
            access_token: Option<String>,
        }

        let parameter = |name| challenge.parameters.get(name).map(String::as_str);
        let no_realm = || Error::Protocol("it asks for a token without saying from where".into());
        let realm = self.base.join(parameter("realm").ok_or_else(no_realm)?)?;
        let scope = format!("repository:{}:{}", self.reference.name(), self.actions);
        let asked = parameter("scope").unwrap_or_default().split_whitespace();
        let mut query = vec![("scope", scope.as_str())];
        // A registry may want another scope than the usual one, such as a mirror's.
        let usual = format!("repository:{}:", self.reference.name());
        query.extend(
            asked
                .filter(|s| !s.starts_with(&usual))
                .map(|s| ("scope", s)),
        );
        query.extend(parameter("service").map(|service| ("service", service)));

        let response = if let Some(Credentials::IdentityToken(token)) = &credentials {
            query.push(("grant_type", "refresh_token"));
            query.push(("client_id", "puzzlefs"));
            query.push(("refresh_token", token));
            let form = url::form(&query);
            let open = || Box::new(form.as_bytes()) as _;
            let media_type = "application/x-www-form-urlencoded";
            let request = Request::new(Method::POST, realm.clone());
            // The secret is in the body, so it must not follow a redirect.
            self.http.send_to(
                realm.clone(),
                &request.body(media_type, form.len() as u64, &open),
                None,
            )?
        } else {
            let request = Request::new(Method::GET, realm.with_query(&query)?);
            self.http
                .send(&request, basic(credentials.as_ref()).as_deref())?
        };
        let body = response.success()?.into_bytes("a token", MAX_TOKEN_BODY)?;
        serde_json::from_slice(&body)
            .ok()
            .and_then(|grant: Grant| grant.token.filter(|t| !t.is_empty()).or(grant.access_token))
            .ok_or_else(|| Error::Protocol(format!("{realm} gave no token")))
    }

    fn with_cure(&self, mut error: Error) -> Error {
        if let Error::Refused {
            status: 401 | 403,
            message,
            ..
        } = &mut error
        {
            let host = self.reference.host();
            *message += &match self.state().credentials {
                Some(Some(_)) => format!("; the login for {host} is wrong, or does not allow this"),
                _ => format!("; log in with `podman login {host}` or `docker login {host}`"),
            };
        }
        error
    }
}

fn basic(credentials: Option<&Credentials>) -> Option<String> {
    match credentials? {
        Credentials::Basic(pair) => Some(format!("Basic {pair}")),
        Credentials::IdentityToken(_) => None,
    }
}

/// One challenge of a `WWW-Authenticate` header. The scheme and the names are in lower case.
struct Challenge {
    scheme: String,
    parameters: BTreeMap<String, String>,
}

impl Challenge {
    fn best<'a>(headers: impl Iterator<Item = &'a str>) -> Option<Self> {
        let known = headers
            .flat_map(Self::parse)
            .filter(|c| matches!(&*c.scheme, "basic" | "bearer"));
        known.max_by_key(|challenge| challenge.scheme == "bearer")
    }

    fn parse(header: &str) -> Vec<Self> {
        let mut challenges: Vec<Self> = Vec::new();
        for item in split_unquoted(header) {
            let (head, value) = item.split_once('=').unwrap_or((&item, ""));
            let mut words: Vec<_> = head.split_whitespace().map(str::to_lowercase).collect();
            let name = item.contains('=').then(|| words.pop()).flatten();
            challenges.extend(words.pop().map(|scheme| Self {
                scheme,
                parameters: BTreeMap::new(),
            }));
            if let (Some(name), Some(challenge)) = (name, challenges.last_mut()) {
                challenge.parameters.insert(name, value.trim().into());
            }
        }
        challenges
    }
}

/// Splits at the commas outside quotes, and removes quotes and escapes.
fn split_unquoted(header: &str) -> Vec<String> {
    let (mut items, mut item, mut is_quoted) = (Vec::new(), String::new(), false);
    let mut characters = header.chars();
    while let Some(character) = characters.next() {
        match character {
            '"' => is_quoted = !is_quoted,
            '\\' if is_quoted => item.extend(characters.next()),
            ',' if !is_quoted => items.push(std::mem::take(&mut item)),
            _ => item.push(character),
        }
    }
    items.push(item);
    items
}

#[cfg(test)]
mod tests {
    use super::Challenge;

    #[test]
    fn a_bearer_challenge_is_found_among_others() {
        let header = r#"Negotiate, Basic realm="a, b", BEARER Realm = "https://t.example/?a=b",service=s, scope="x:\"y\":pull,push""#;
        let challenge = Challenge::best([header].into_iter()).unwrap();
        assert_eq!(challenge.scheme, "bearer");
        let parameters: Vec<_> = challenge
            .parameters
            .iter()
            .map(|(k, v)| format!("{k} {v}"))
            .collect();
        assert_eq!(
            parameters,
            [
                "realm https://t.example/?a=b",
                "scope x:\"y\":pull,push",
                "service s"
            ]
        );
        assert!(Challenge::best(["Negotiate abc==", ""].into_iter()).is_none());
    }
}
