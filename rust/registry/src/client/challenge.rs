//! A server's demand for a password or a token, and how to meet it.

use std::time::{Duration, Instant};

use http_auth::{ChallengeParser, ChallengeRef};
use serde::Deserialize;
use ureq::http::Method;

use super::http::{Http, Request};
use super::login::Credentials;
use super::url::{self, Url};
use crate::Error;
use crate::limits::MAX_TOKEN_BODY;

#[derive(Clone)]
pub(super) enum Challenge {
    Basic,
    Bearer {
        realm: Option<String>,
        service: Option<String>,
        scope: Option<String>,
    },
}

/// The value of an `Authorization` header.
pub(super) struct Grant {
    pub authorization: String,
    /// When to get the next, a little before this one ends.
    pub renew_at: Option<Instant>,
}

impl Challenge {
    /// The strongest that we know among `WWW-Authenticate` headers.
    pub fn best<'a>(headers: impl Iterator<Item = &'a str>) -> Option<Self> {
        let all =
            headers.flat_map(|header| ChallengeParser::new(header.trim()).map_while(Result::ok));
        all.filter_map(|challenge| Self::new(&challenge))
            .max_by_key(|challenge| matches!(challenge, Self::Bearer { .. }))
    }

    fn new(challenge: &ChallengeRef<'_>) -> Option<Self> {
        let parameter = |name| {
            let mut all = challenge.params.iter();
            let found = all.find(|(key, _)| key.eq_ignore_ascii_case(name));
            found.map(|(_, value)| value.to_unescaped())
        };
        match challenge.scheme.to_ascii_lowercase().as_str() {
            "basic" => Some(Self::Basic),
            "bearer" => Some(Self::Bearer {
                realm: parameter("realm"),
                service: parameter("service"),
                scope: parameter("scope"),
            }),
            _ => None,
        }
    }

    /// Meets the challenge of `server`, to do `actions` in `repository`, if that is possible.
    pub fn meet(
        &self,
        http: &Http,
        server: &Url,
        (repository, actions): (&str, &str),
        credentials: Option<&Credentials>,
    ) -> Result<Option<Grant>, Error> {
        let Self::Bearer {
            realm,
            service,
            scope,
        } = self
        else {
            return Ok(basic(credentials).map(|authorization| Grant {
                authorization,
                renew_at: None,
            }));
        };
        let no_realm = || Error::Protocol("it asks for a token without saying from where".into());
        let realm = server.join(realm.as_deref().ok_or_else(no_realm)?)?;
        let usual = format!("repository:{repository}:");
        let ours = format!("{usual}{actions}");
        let mut query = vec![("scope", ours.as_str())];
        // A registry may want another scope than the usual one, such as a mirror's.
        let asked = scope.iter().flat_map(|scope| scope.split_whitespace());
        query.extend(
            asked
                .filter(|it| !it.starts_with(&usual))
                .map(|it| ("scope", it)),
        );
        query.extend(service.as_deref().map(|service| ("service", service)));
        fetch_token(http, &realm, &query, credentials).map(Some)
    }
}

fn fetch_token(
    http: &Http,
    realm: &Url,
    query: &[(&str, &str)],
    credentials: Option<&Credentials>,
) -> Result<Grant, Error> {
    #[derive(Default, Deserialize)]
    #[serde(default)]
    struct Answer {
        token: Option<String>,
        access_token: Option<String>,
        expires_in: serde_json::Value,
    }

    let asked_at = Instant::now();
    let response = if let Some(Credentials::IdentityToken(token)) = credentials {
        let refresh = [
            ("grant_type", "refresh_token"),
            ("client_id", "puzzlefs"),
            ("refresh_token", token),
        ];
        let form = url::form(&[query, &refresh].concat());
        let open = || Box::new(form.as_bytes()) as _;
        let media_type = "application/x-www-form-urlencoded";
        let request = Request::new(Method::POST, realm.clone());
        let request = request.body(media_type, form.len() as u64, &open);
        // The secret is in the body, so it must not follow a redirect.
        http.send_to(realm.clone(), &request, None)?
    } else {
        let request = Request::new(Method::GET, realm.with_query(query));
        http.send(&request, |url| {
            basic(credentials.filter(|_| url.has_origin_of(realm)))
        })?
    };
    let body = response.success()?.into_bytes("a token", MAX_TOKEN_BODY)?;
    let answer: Answer = serde_json::from_slice(&body).unwrap_or_default();
    let token = answer
        .token
        .filter(|it| !it.is_empty())
        .or(answer.access_token);
    let token = token.ok_or_else(|| Error::Protocol(format!("{realm} gave no token")))?;
    let life = answer.expires_in.as_u64().filter(|&seconds| seconds > 0);
    Ok(Grant {
        authorization: format!("Bearer {token}"),
        renew_at: life.and_then(|life| asked_at.checked_add(Duration::from_secs(life) / 10 * 9)),
    })
}

fn basic(credentials: Option<&Credentials>) -> Option<String> {
    match credentials? {
        Credentials::Basic(pair) => Some(format!("Basic {pair}")),
        Credentials::IdentityToken(_) => None,
    }
}

#[cfg(test)]
mod tests {
    use super::Challenge;

    #[test]
    fn a_bearer_challenge_is_found_among_others() {
        let header = r#"Negotiate, Basic realm="a, b", BEARER Realm = "https://t.example/?a=b",service=s, scope="x:\"y\":pull,push""#;
        let best = Challenge::best(["Negotiate abc==", header, "Basic"].into_iter());
        let Some(Challenge::Bearer {
            realm,
            service,
            scope,
        }) = best
        else {
            panic!("no bearer challenge");
        };
        assert_eq!(
            [realm, service, scope].map(Option::unwrap),
            ["https://t.example/?a=b", "s", "x:\"y\":pull,push"]
        );
        assert!(Challenge::best(["Negotiate abc==", ""].into_iter()).is_none());
    }
}
