//! How to reach a registry.

use std::env;
use std::path::PathBuf;
use std::time::Duration;

use crate::Proxies;

/// How to reach a registry. The default reads nothing of the user's; see [`Options::from_env`].
#[derive(Clone)]
pub struct Options {
    /// Use HTTP instead of HTTPS.
    pub plain_http: bool,
    /// PEM files of certificates to trust besides the system's.
    pub ca_files: Vec<PathBuf>,
    /// Directories in which `HOST/*.crt` are further certificates to trust.
    pub cert_dirs: Vec<PathBuf>,
    /// Docker or Podman login files. The first that knows the registry is used.
    pub login_files: Vec<PathBuf>,
    /// The proxies to go through.
    pub proxies: Proxies,
    /// How many transfers run at once.
    pub jobs: usize,
    /// How long a connection may stay silent.
    pub timeout: Duration,
    /// How often a request that makes no progress is repeated.
    pub retries: u32,
    /// The pause before the first retry. It doubles with each further one.
    pub backoff: Duration,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            plain_http: false,
            ca_files: Vec::new(),
            cert_dirs: Vec::new(),
            login_files: Vec::new(),
            proxies: Proxies::default(),
            jobs: 6,
            timeout: Duration::from_secs(20),
            retries: 4,
            backoff: Duration::from_millis(500),
        }
    }
}

impl Options {
    /// The default with the user's proxies, and Docker's and Podman's logins and certificates.
    pub fn from_env() -> Self {
        let path = |name| {
            env::var_os(name)
                .filter(|v| !v.is_empty())
                .map(PathBuf::from)
        };
        let in_home = |name| path("HOME").map(|home| home.join(name));
        let config = path("XDG_CONFIG_HOME").or_else(|| in_home(".config"));
        let docker = path("DOCKER_CONFIG").or_else(|| in_home(".docker"));
        let podman = match path("XDG_RUNTIME_DIR") {
            Some(dir) => dir.join("containers"),
            None => format!("/run/containers/{}", rustix::process::getuid().as_raw()).into(),
        };
        let login_files = match path("REGISTRY_AUTH_FILE") {
            Some(file) => vec![Some(file)],
            None => vec![
                Some(podman.join("auth.json")),
                config.as_ref().map(|dir| dir.join("containers/auth.json")),
                docker.map(|dir| dir.join("config.json")),
            ],
        };
        let cert_dirs = [
            config.map(|dir| dir.join("containers/certs.d")),
            Some("/etc/containers/certs.d".into()),
            Some("/etc/docker/certs.d".into()),
        ];
        Self {
            login_files: login_files.into_iter().flatten().collect(),
            cert_dirs: cert_dirs.into_iter().flatten().collect(),
            proxies: Proxies::from_env(),
            ..Self::default()
        }
    }
}
