//! Plain HTTP through a proxy. ureq would ask for a tunnel, which proxies allow only for TLS.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use ureq::unversioned::transport::{Buffers, ConnectionDetails, Connector, NextTimeout, Transport};
use ureq::{Agent, Error};

#[derive(Debug)]
pub(super) struct ForwardConnector;

impl Connector for ForwardConnector {
    type Out = Forwarding;

    fn connect(
        &self,
        details: &ConnectionDetails,
        _: Option<()>,
    ) -> Result<Option<Forwarding>, Error> {
        let Some(proxy) = details.config.proxy().filter(|_| !details.needs_tls()) else {
            return Ok(None);
        };
        let direct = Agent::config_builder().proxy(None).build();
        let inner = (details.run_connector)(&ConnectionDetails {
            uri: proxy.uri(),
            addrs: details
                .resolver
                .resolve(proxy.uri(), &direct, details.timeout)?,
            config: &direct,
            current_time: details.current_time.clone(),
            run_connector: details.run_connector.clone(),
            register_shutdown: details.register_shutdown.clone(),
            ..*details
        })?;
        let login = proxy.username().map(|user| {
            let pair = format!("{user}:{}", proxy.password().unwrap_or_default());
            format!(
                "proxy-authorization: Basic {}\r\n",
                BASE64_STANDARD.encode(pair)
            )
        });
        let authority = details.uri.authority().map_or("", |it| it.as_str());
        Ok(Some(Forwarding {
            inner,
            origin: format!(
                "http://{}",
                authority.rsplit('@').next().unwrap_or_default()
            ),
            login: login.unwrap_or_default(),
            is_between_requests: true,
        }))
    }
}

/// A connection to the proxy, for one origin, that gives each request an absolute URL.
pub(super) struct Forwarding {
    inner: Box<dyn Transport>,
    origin: String,
    /// A whole line of the header, or nothing.
    login: String,
    is_between_requests: bool,
}

impl Transport for Forwarding {
    fn buffers(&mut self) -> &mut dyn Buffers {
        self.inner.buffers()
    }

    fn transmit_output(&mut self, amount: usize, timeout: NextTimeout) -> Result<(), Error> {
        if !std::mem::take(&mut self.is_between_requests) {
            return self.inner.transmit_output(amount, timeout);
        }
        // ureq writes whole lines, so the first is here.
        let head = &self.inner.buffers().output()[..amount];
        let after = |byte| {
            head.iter()
                .position(|&it| it == byte)
                .map_or(0, |at| at + 1)
        };
        let (target, headers) = (after(b' '), after(b'\n'));
        let (origin, login) = (self.origin.as_bytes(), self.login.as_bytes());
        let head = [
            &head[..target],
            origin,
            &head[target..headers],
            login,
            &head[headers..],
        ]
        .concat();
        for part in head.chunks(self.inner.buffers().output().len()) {
            self.inner.buffers().output()[..part.len()].copy_from_slice(part);
            self.inner.transmit_output(part.len(), timeout)?;
        }
        Ok(())
    }

    fn await_input(&mut self, timeout: NextTimeout) -> Result<bool, Error> {
        self.is_between_requests = true;
        self.inner.await_input(timeout)
    }

    fn is_open(&mut self) -> bool {
        self.inner.is_open()
    }
}

impl std::fmt::Debug for Forwarding {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Forwarding")
    }
}
