//! Keeps a client logged in.

use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use url::Origin;

use super::challenge::{Challenge, Grant};
use super::http::{Http, Request, Response};
use super::login::{self, Credentials};
use super::url::Url;
use crate::limits::{MAX_ERROR_BODY, MAX_REDIRECTS};
use crate::registries::{Place, Purpose};
use crate::{Error, Options};

/// A client of one repository that logs in when a server asks.
///
/// Credentials go only to the registry and its token server. A host that it redirects to gets an
/// anonymous token of its own.
pub(super) struct Session {
    pub place: Place,
    /// The repository's URL, which ends in a slash.
    pub base: Url,
    http: Http,
    purpose: Purpose,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// Looked up on a challenge, so that a helper runs only if it is needed.
    credentials: Option<Credentials>,
    servers: HashMap<Origin, Access>,
}

/// What a server asked for, and what it gets.
struct Access {
    challenge: Challenge,
    grant: Option<Grant>,
}

impl State {
    fn authorization(&self, url: &Url) -> Option<String> {
        let grant = self.servers.get(&url.origin())?.grant.as_ref()?;
        Some(grant.authorization.clone())
    }
}

impl Session {
    pub fn new(
        place: &Place,
        options: &Options,
        plain_http: bool,
        purpose: Purpose,
    ) -> Result<Self, Error> {
        let scheme = if plain_http { "http" } else { "https" };
        let (host, name) = (place.reference.api_host(), place.reference.name());
        let options = Options {
            plain_http,
            ..options.clone()
        };
        Ok(Self {
            base: Url::parse(&format!("{scheme}://{host}/v2/{name}/"))?,
            http: Http::new(place.reference.host(), &options)?,
            place: place.clone(),
            purpose,
            state: Mutex::default(),
        })
    }

    /// Sends `request`, and fails unless the answer is a success.
    pub fn send(&self, request: &Request) -> Result<Response, Error> {
        let mut renewed = Vec::new();
        loop {
            let used = std::cell::Cell::new(None);
            let response = self.http.send(request, |url| {
                let authorization = self.authorization(url);
                used.set(authorization.clone());
                authorization
            })?;
            let (url, used) = (response.url.clone(), used.take());
            let challenge = self
                .challenge_in(&response)
                .filter(|_| !renewed.contains(&url.origin()) && renewed.len() < MAX_REDIRECTS);
            let Some(challenge) = challenge else {
                return response
                    .success()
                    .map_err(|error| self.with_cure(&url, error));
            };
            renewed.push(url.origin());
            let is_demanded = response.status() == 401;
            match self.renew(&url, used.as_deref(), challenge) {
                Ok(true) => drop(response.into_bytes("an error", MAX_ERROR_BODY)),
                Err(error) if is_demanded => return Err(self.with_cure(&url, error)),
                _ => {
                    return response
                        .success()
                        .map_err(|error| self.with_cure(&url, error));
                }
            }
        }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The challenge to meet again, if that could cure `response`.
    fn challenge_in(&self, response: &Response) -> Option<Challenge> {
        let given = match response.status().as_u16() {
            401 => Challenge::best(response.headers("www-authenticate")),
            // Amazon's registries answer so to a token or a password that has expired.
            400 | 403 => None,
            _ => return None,
        };
        given.or_else(|| {
            Some(
                self.state()
                    .servers
                    .get(&response.url.origin())?
                    .challenge
                    .clone(),
            )
        })
    }

    /// What to send to `url`, renewed first if it is about to end.
    fn authorization(&self, url: &Url) -> Option<String> {
        let mut state = self.state();
        let Access { challenge, grant } = state.servers.get_mut(&url.origin())?;
        let renew_at = &mut grant.as_mut()?.renew_at;
        if renew_at.take_if(|time| *time <= Instant::now()).is_some() {
            let challenge = challenge.clone();
            // The old token may still do. If not, the refusal brings the failure back.
            let _ = self.meet(&mut state, url, challenge);
        }
        state.authorization(url)
    }

    /// Replaces what was refused, unless another thread has. Tells whether there is news to send.
    fn renew(&self, url: &Url, refused: Option<&str>, challenge: Challenge) -> Result<bool, Error> {
        let mut state = self.state();
        if state.authorization(url).as_deref() == refused {
            self.meet(&mut state, url, challenge)?;
        }
        Ok(state.authorization(url).as_deref() != refused)
    }

    fn meet(&self, state: &mut State, url: &Url, challenge: Challenge) -> Result<(), Error> {
        let actions = match self.purpose {
            Purpose::Pull => "pull",
            Purpose::Push => "pull,push",
        };
        let own_name = self.place.reference.name();
        let (name, credentials) = if url.has_origin_of(&self.base) {
            // A helper's password expires, and Podman's file goes when the user's session ends.
            match login::find(&self.http.options.login_files, &self.place.reference) {
                Ok(Some(found)) => state.credentials = Some(found),
                Err(error) if state.credentials.is_none() => return Err(error),
                _ => {}
            }
            (own_name, state.credentials.as_ref())
        } else {
            (repository_in(url).unwrap_or(own_name), None)
        };
        let grant = challenge.meet(&self.http, url, (name, actions), credentials)?;
        state
            .servers
            .insert(url.origin(), Access { challenge, grant });
        Ok(())
    }

    fn with_cure(&self, url: &Url, mut error: Error) -> Error {
        if let Error::Refused {
            status: 401 | 403,
            message,
            ..
        } = &mut error
        {
            let host = self.place.reference.host();
            *message += &if !url.has_origin_of(&self.base) {
                format!("; {host} points there, and its login is not passed on")
            } else if self.state().credentials.is_some() {
                format!("; the login for {host} is wrong, or does not allow this")
            } else {
                format!("; log in with `podman login {host}` or `docker login {host}`")
            };
        }
        error
    }
}

/// The repository that a URL of the distribution protocol lies in.
fn repository_in(url: &Url) -> Option<&str> {
    let path = url.path().strip_prefix("/v2/")?;
    let end = path.rfind("/blobs/").max(path.rfind("/manifests/"))?;
    Some(&path[..end])
}
