//! Which requests go through a proxy.

use std::env;
use std::net::IpAddr;

use ureq::{Proxy, ProxyProtocol};

use super::url::Url;
use crate::Error;

/// HTTP proxies, as the usual environment variables give them.
#[derive(Clone, Default)]
pub struct Proxies {
    /// The proxy for `http://` URLs.
    pub http: Option<String>,
    /// The proxy for `https://` URLs.
    pub https: Option<String>,
    /// Domains, addresses and networks that are reached directly, separated by commas.
    pub except: String,
}

impl Proxies {
    /// Reads `HTTP_PROXY`, `HTTPS_PROXY`, `ALL_PROXY` and `NO_PROXY`, in upper or lower case.
    pub fn from_env() -> Self {
        let var = |name: &str| {
            [name, &name.to_lowercase()]
                .into_iter()
                .find_map(|name| env::var(name).ok().filter(|value| !value.is_empty()))
        };
        Self {
            http: var("HTTP_PROXY").or_else(|| var("ALL_PROXY")),
            https: var("HTTPS_PROXY").or_else(|| var("ALL_PROXY")),
            except: var("NO_PROXY").unwrap_or_default(),
        }
    }

    pub(super) fn choose(&self, url: &Url) -> Result<Option<Proxy>, Error> {
        let (setting, variable) = match url.is_https() {
            true => (&self.https, "HTTPS_PROXY"),
            false => (&self.http, "HTTP_PROXY"),
        };
        let host = url.host().to_ascii_lowercase();
        let except = self.except.to_ascii_lowercase();
        let is_exempt = except
            .split([',', ' '])
            .any(|rule| covers(rule, &host, url.port()));
        let Some(setting) = setting.as_ref().filter(|_| !is_exempt) else {
            return Ok(None);
        };
        let proxy = Proxy::new(setting.trim())
            .ok()
            .filter(|p| matches!(p.protocol(), ProxyProtocol::Http | ProxyProtocol::Https));
        match proxy {
            // To a proxy on another machine, loopback would mean that machine.
            _ if is_loopback(&host) && !proxy.as_ref().is_some_and(|p| is_loopback(p.host())) => {
                Ok(None)
            }
            Some(proxy) => Ok(Some(proxy)),
            // The setting is not shown, since it may hold a password.
            None => Err(Error::Usage(format!(
                "{variable} or ALL_PROXY is not an http:// or https:// URL"
            ))),
        }
    }
}

fn address(host: &str) -> Option<IpAddr> {
    host.trim_matches(['[', ']']).parse().ok()
}

fn is_loopback(host: &str) -> bool {
    host == "localhost" || address(host).is_some_and(|address| address.is_loopback())
}

fn covers(rule: &str, host: &str, port: u16) -> bool {
    if let Some((network, bits)) = rule.split_once('/') {
        return is_in_network(host, network, bits).unwrap_or(false);
    }
    let rule = match rule.rsplit_once(':') {
        Some((name, rule_port)) if address(rule).is_none() && rule_port.parse() == Ok(port) => name,
        _ => rule,
    };
    let domain = rule.trim_start_matches(['*', '.']);
    match address(host) {
        _ if rule == "*" => true,
        Some(host) => address(rule) == Some(host),
        None => !domain.is_empty() && format!(".{host}").ends_with(&format!(".{domain}")),
    }
}

fn is_in_network(host: &str, network: &str, bits: &str) -> Option<bool> {
    let common_bits = match (address(host)?, address(network)?) {
        (IpAddr::V4(a), IpAddr::V4(b)) => (a.to_bits() ^ b.to_bits()).leading_zeros(),
        (IpAddr::V6(a), IpAddr::V6(b)) => (a.to_bits() ^ b.to_bits()).leading_zeros(),
        _ => return None,
    };
    Some(common_bits >= bits.parse().ok()?)
}

#[cfg(test)]
mod tests {
    use super::{Proxies, Url};

    fn proxies(proxy: &str, except: &str) -> Proxies {
        Proxies {
            http: None,
            https: Some(proxy.into()),
            except: except.into(),
        }
    }

    #[test]
    fn exceptions_are_domains_addresses_and_networks() {
        for (except, url, is_proxied) in [
            ("", "https://r.example", true),
            ("", "http://r.example", false),
            ("", "https://localhost:5000", false),
            ("*", "https://r.example", false),
            ("a.test, Example", "https://r.example", false),
            (".r.example", "https://r.example", false),
            ("*.example", "https://r.example", false),
            ("ample", "https://r.example", true),
            ("r.example:443", "https://r.example", false),
            ("r.example:5000", "https://r.example", true),
            ("192.0.2.0/25", "https://192.0.2.127", false),
            ("192.0.2.0/25", "https://192.0.2.128", true),
            ("2.1", "https://192.0.2.1", true),
            ("2001:db8::1", "https://[2001:db8::1]", false),
        ] {
            let chosen = proxies("p.example:3128", except).choose(&Url::parse(url).unwrap());
            assert_eq!(chosen.unwrap().is_some(), is_proxied, "{except} {url}");
        }
    }

    #[test]
    fn an_unusable_proxy_is_refused_without_its_password() {
        let url = Url::parse("https://r.example").unwrap();
        let error = proxies("socks5://me:hunter2@p.example", "")
            .choose(&url)
            .unwrap_err();
        assert!(
            error.to_string().contains("HTTPS_PROXY") && !error.to_string().contains("hunter2")
        );
    }
}
