//! How to reach a registry.

use std::env;
use std::path::{self, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use crate::registries::Registries;
use crate::{Error, Proxies, Reference};

/// How to reach a registry. The default reads nothing of the user's; see [`Options::from_env`].
#[derive(Clone)]
pub struct Options {
    /// Use HTTP instead of HTTPS.
    pub plain_http: bool,
    /// PEM files of certificates to trust besides the system's.
    pub ca_files: Vec<PathBuf>,
    /// Directories in which `HOST/*.crt` are further certificates to trust, and `HOST/NAME.cert`
    /// with `HOST/NAME.key` is a client certificate.
    pub cert_dirs: Vec<PathBuf>,
    /// Docker or Podman login files. The first that knows the registry is used.
    pub login_files: Vec<PathBuf>,
    /// Files in the form of `registries.conf`, or directories of them. Later ones override.
    pub registries: Vec<PathBuf>,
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
    /// Whether a push makes deltas, and a pull or a lazy store uses them.
    pub deltas: bool,
    /// Reads the keys with which encrypted images get deltas. All else works without them.
    pub keys: Arc<dyn Fn() -> Vec<puzzlefs_image::Key> + Send + Sync>,
    /// Is told of trouble that a transfer gets around.
    pub warn: Arc<dyn Fn(&str) + Send + Sync>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            plain_http: false,
            ca_files: Vec::new(),
            cert_dirs: Vec::new(),
            login_files: Vec::new(),
            registries: Vec::new(),
            proxies: Proxies::default(),
            jobs: 6,
            timeout: Duration::from_secs(20),
            retries: 4,
            backoff: Duration::from_millis(500),
            deltas: true,
            keys: Arc::new(Vec::new),
            warn: Arc::new(|_| {}),
        }
    }
}

impl Options {
    /// The default with the user's proxies, and Docker's and Podman's logins, certificates and mirrors.
    pub fn from_env() -> Self {
        // A server leaves its working directory, and reads its login again later.
        let path = |name| path::absolute(env::var_os(name)?).ok();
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
        let own = config
            .as_ref()
            .map(|dir| dir.join("containers/registries.conf"));
        let own_parts = own.as_ref().map(|file| file.with_extension("conf.d"));
        let registries = match (path("CONTAINERS_REGISTRIES_CONF"), own) {
            (Some(file), _) => vec![Some(file)],
            (None, Some(own)) if own.exists() => vec![Some(own), own_parts],
            _ => vec![
                Some("/etc/containers/registries.conf".into()),
                Some("/etc/containers/registries.conf.d".into()),
                own_parts,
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
            registries: registries.into_iter().flatten().collect(),
            proxies: Proxies::from_env(),
            ..Self::default()
        }
    }

    /// Parses a reference. For a short name such as `docker://debian:13` it asks `registries.conf`.
    pub fn resolve(&self, reference: &str) -> Result<Reference, Error> {
        match crate::reference::short_name(reference) {
            Some(short) => Registries::read(&self.registries)?.qualify(short),
            None => reference.parse(),
        }
    }
}
