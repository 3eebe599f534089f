//! One HTTP request with its redirects, and what its failure means.

use std::io::{self, Read};
use std::sync::OnceLock;
use std::time::{Duration, SystemTime};

use ureq::http::{self, HeaderValue, Method, StatusCode, header};
use ureq::unversioned::resolver::DefaultResolver;
use ureq::unversioned::transport::{ConnectProxyConnector, Connector, TcpConnector};
use ureq::{Agent, SendBody};

use super::forward::ForwardConnector;
use super::refusal;
use super::tls::{self, TlsConnector};
use super::url::Url;
use crate::limits::{MAX_ERROR_BODY, MAX_REDIRECTS};
use crate::{Error, Options};

/// Starts the body of a request afresh, since a request may have to be repeated.
pub(super) type OpenBody<'a> = &'a dyn Fn() -> Box<dyn Read + 'a>;

pub(super) struct Request<'a> {
    pub method: Method,
    pub url: Url,
    headers: Vec<(&'static str, String)>,
    body: Option<(u64, OpenBody<'a>)>,
}

impl<'a> Request<'a> {
    pub fn new(method: Method, url: Url) -> Self {
        Self {
            method,
            url,
            headers: Vec::new(),
            body: None,
        }
    }

    pub fn header(mut self, name: &'static str, value: impl Into<String>) -> Self {
        self.headers.push((name, value.into()));
        self
    }

    pub fn body(mut self, media_type: &str, len: u64, open: OpenBody<'a>) -> Self {
        self.body = Some((len, open));
        self.header("content-type", media_type)
    }

    fn only_reads(&self) -> bool {
        matches!(self.method, Method::GET | Method::HEAD)
    }
}

pub(super) struct Response {
    /// Where the answer came from, after redirects.
    pub url: Url,
    method: Method,
    inner: http::Response<ureq::Body>,
}

impl Response {
    pub fn status(&self) -> StatusCode {
        self.inner.status()
    }

    pub fn headers(&self, name: &str) -> impl Iterator<Item = &str> {
        self.inner
            .headers()
            .get_all(name)
            .iter()
            .filter_map(|value| value.to_str().ok())
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers(name).next()
    }

    pub fn location(&self) -> Result<Url, Error> {
        let missing = || Error::Protocol(format!("{} gave no Location", self.url));
        self.url.join(self.header("location").ok_or_else(missing)?)
    }

    pub fn into_reader(self) -> impl Read + Send + 'static {
        self.inner.into_body().into_reader()
    }

    /// Reads the body, which is `what`.
    pub fn into_bytes(self, what: &str, limit: u64) -> Result<Vec<u8>, Error> {
        let url = self.url.clone();
        let mut bytes = Vec::new();
        let mut body = self.into_reader().take(limit + 1);
        match body.read_to_end(&mut bytes) {
            Ok(len) if len as u64 <= limit => Ok(bytes),
            Ok(_) => Err(Error::Protocol(format!(
                "{what} is larger than {limit} bytes"
            ))),
            Err(error) => Err(network_error(&url, error.into())),
        }
    }

    /// Turns any answer but success into an error.
    pub fn success(self) -> Result<Self, Error> {
        if self.status().is_success() {
            return Ok(self);
        }
        let status = self.status().as_u16();
        let retry_after = self.header("retry-after").and_then(parse_retry_after);
        let mut message = format!("{} {}: {}", self.method, self.url, self.status());
        let body = self.into_bytes("an error", MAX_ERROR_BODY);
        if let Some(explanation) = refusal::explain(&body.unwrap_or_default()) {
            message += &format!(" ({explanation})");
        }
        Err(Error::Refused {
            status,
            message,
            retry_after,
        })
    }
}

fn parse_retry_after(value: &str) -> Option<Duration> {
    value.parse().map(Duration::from_secs).ok().or_else(|| {
        let date = httpdate::parse_http_date(value).ok()?;
        Some(date.duration_since(SystemTime::now()).unwrap_or_default())
    })
}

pub(super) struct Http {
    pub options: Options,
    tls: TlsConnector,
    /// The connection pools: direct, through the proxy for HTTP, and through that for HTTPS.
    agents: [OnceLock<Agent>; 3],
}

impl Http {
    pub fn new(host: &str, options: &Options) -> Result<Self, Error> {
        Ok(Self {
            options: options.clone(),
            tls: TlsConnector::new(host, options)?,
            agents: Default::default(),
        })
    }

    /// Sends `request` and follows redirects. `authorize` gives the authorization for each URL.
    pub fn send(
        &self,
        request: &Request,
        authorize: impl Fn(&Url) -> Option<String>,
    ) -> Result<Response, Error> {
        let mut url = request.url.clone();
        for _ in 0..=MAX_REDIRECTS {
            let authorization = authorize(&url);
            let response = self.send_to(url, request, authorization.as_deref())?;
            match response.status().as_u16() {
                301..=303 if request.only_reads() => {}
                307 | 308 => {}
                _ => return Ok(response),
            }
            url = response.location()?;
            // Only a connection whose answer was read is used again.
            let _ = response.into_bytes("a redirect", MAX_ERROR_BODY);
        }
        Err(Error::Protocol(format!(
            "{} redirects without end",
            request.url
        )))
    }

    /// Sends `request` to `url`, and returns a redirect like any other answer.
    pub fn send_to(
        &self,
        url: Url,
        request: &Request,
        authorization: Option<&str>,
    ) -> Result<Response, Error> {
        if !url.is_https() && !self.options.plain_http {
            return Err(Error::Protocol(format!(
                "it points from HTTPS to {url}, which is not encrypted"
            )));
        }
        let mut builder = http::Request::builder()
            .method(&request.method)
            .uri(url.uri());
        for (name, value) in &request.headers {
            builder = builder.header(*name, value);
        }
        if let Some(authorization) = authorization {
            let mut value = HeaderValue::from_str(authorization)
                .map_err(|_| Error::Protocol("its token is not printable text".into()))?;
            value.set_sensitive(true);
            builder = builder.header(header::AUTHORIZATION, value);
        }
        let agent = self.agent(&url)?;
        let run = || match request.body {
            Some((len, open)) => {
                let builder = builder.header(header::CONTENT_LENGTH, len);
                agent.run(builder.body(SendBody::from_reader(&mut open()))?)
            }
            None if request.only_reads() => agent.run(builder.body(())?),
            None => agent.run(builder.body(&[0_u8; 0])?),
        };
        Ok(Response {
            inner: run().map_err(|error| network_error(&url, error))?,
            method: request.method.clone(),
            url,
        })
    }

    fn agent(&self, url: &Url) -> Result<&Agent, Error> {
        let proxy = self.options.proxies.choose(url)?;
        let pool = proxy
            .as_ref()
            .map_or(0, |_| 1 + usize::from(url.is_https()));
        Ok(self.agents[pool].get_or_init(|| {
            let timeout = Some(self.options.timeout);
            let config = Agent::config_builder()
                .proxy(proxy)
                .http_status_as_error(false)
                .max_redirects(0)
                .user_agent(concat!("puzzlefs/", env!("CARGO_PKG_VERSION")))
                .max_idle_connections(2 * self.options.jobs)
                .max_idle_connections_per_host(self.options.jobs)
                .timeout_connect(timeout)
                .timeout_per_read(timeout)
                .timeout_per_write(timeout)
                .build();
            let connector =
                Connector::<()>::chain(ForwardConnector, ConnectProxyConnector::default())
                    .chain(TcpConnector::default());
            Agent::with_parts(
                config,
                connector.chain(self.tls.clone()),
                DefaultResolver::default(),
            )
        }))
    }
}

/// Tells a failure that may pass from one that the user has to cure.
pub(super) fn network_error(url: &Url, error: ureq::Error) -> Error {
    let cause = match error {
        ureq::Error::Timeout(_) => "timed out".into(),
        ureq::Error::Io(error) => match error.get_ref().and_then(|inner| inner.downcast_ref()) {
            Some(cause) if let Some(error) = tls::explain(url, cause) => return error,
            _ if error.kind() == io::ErrorKind::UnexpectedEof => "the connection broke off".into(),
            _ => error.to_string(),
        },
        other => other.to_string(),
    };
    Error::Network(format!("{url}: {cause}"))
}

#[cfg(test)]
mod tests {
    use super::{Duration, SystemTime, parse_retry_after};

    #[test]
    fn retry_after_is_seconds_or_a_date() {
        let day = Duration::from_secs(86_400);
        let tomorrow = httpdate::fmt_http_date(SystemTime::now() + day);
        assert_eq!(parse_retry_after("86400"), Some(day));
        assert!((day / 2..=day).contains(&parse_retry_after(&tomorrow).unwrap()));
        assert_eq!(
            parse_retry_after("Sun, 06 Nov 1994 08:49:37 GMT"),
            Some(Duration::ZERO)
        );
        assert_eq!(parse_retry_after("soon"), None);
    }
}
