//! TLS for ureq. Its own connector cannot trust the self-signed certificate that
//! `openssl req -x509` makes, which is what many private registries have.

use std::fs;
use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{self, WebPkiSupportedAlgorithms, ring};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{
    AlertDescription, CertificateError, ClientConfig, ClientConnection, DigitallySignedStruct,
    RootCertStore, SignatureScheme, StreamOwned,
};
use ureq::unversioned::transport::{
    Buffers, ConnectionDetails, Connector, Either, LazyBuffers, NextTimeout, Transport,
    TransportAdapter,
};

use super::url::Url;
use crate::text::read_text;
use crate::{Error, Options};

#[derive(Clone, Debug)]
pub(super) struct TlsConnector(Arc<ClientConfig>);

impl TlsConnector {
    pub fn new(host: &str, options: &Options) -> Result<Self, Error> {
        let in_dirs = |extension| files_of(host, &options.cert_dirs, extension);
        let mut given = Vec::new();
        for path in options.ca_files.iter().cloned().chain(in_dirs("crt")) {
            given.extend(read_certificates(&path)?);
        }
        #[allow(
            deprecated,
            reason = "the post-quantum provider takes minutes to compile"
        )]
        let provider = ring::default_provider();
        let verifier = Verifier {
            given,
            trust: OnceLock::new(),
            algorithms: provider.signature_verification_algorithms,
        };
        let config = ClientConfig::builder_with_provider(Arc::new(provider))
            .with_safe_default_protocol_versions()
            .expect("ring supports the default versions")
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(verifier));
        let config = match in_dirs("cert").next() {
            Some(path) => {
                let (chain, key) = (read_certificates(&path)?, path.with_extension("key"));
                let unusable = |cause| {
                    let (path, key) = (path.display(), key.display());
                    Error::Usage(format!("cannot use {path} with {key}: {cause}"))
                };
                let key = read_key(&key)?;
                config.with_client_auth_cert(chain, key).map_err(unusable)?
            }
            None => config.with_no_client_auth(),
        };
        Ok(Self(Arc::new(config)))
    }
}

/// The files `DIR/HOST/*.EXTENSION`, by directory and then by name.
fn files_of(host: &str, dirs: &[PathBuf], extension: &str) -> impl Iterator<Item = PathBuf> {
    dirs.iter().flat_map(move |dir| {
        let entries = fs::read_dir(dir.join(host)).into_iter().flatten().flatten();
        let mut paths: Vec<_> = entries.map(|entry| entry.path()).collect();
        paths.retain(|path| path.extension().is_some_and(|it| it == extension));
        paths.sort();
        paths
    })
}

fn read_pem(path: &Path) -> Result<Vec<u8>, Error> {
    let text = read_text(path)?;
    let lines = text.split(['\r', '\n']).map(str::trim);
    Ok(Vec::from_iter(lines).join("\n").into())
}

fn read_certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, Error> {
    CertificateDer::pem_slice_iter(&read_pem(path)?)
        .collect::<Result<Vec<_>, _>>()
        .ok()
        .filter(|found| !found.is_empty())
        .ok_or_else(|| Error::Usage(format!("{} holds no valid PEM certificate", path.display())))
}

fn read_key(path: &Path) -> Result<PrivateKeyDer<'static>, Error> {
    PrivateKeyDer::from_pem_slice(&read_pem(path)?)
        .map_err(|_| Error::Usage(format!("{} holds no unencrypted PEM key", path.display())))
}

/// The error for a failure of TLS that no retry cures.
pub(super) fn explain(url: &Url, error: &rustls::Error) -> Option<Error> {
    use AlertDescription as Alert;
    use rustls::Error::{AlertReceived, InvalidCertificate, InvalidMessage, PeerIncompatible};

    const CLIENT: &str = "certs.d/HOST/NAME.cert and NAME.key give a client certificate";
    let cause = match error {
        InvalidMessage(rustls::InvalidMessage::InvalidContentType) => {
            return Some(Error::NoTls(url.to_string()));
        }
        InvalidCertificate(CertificateError::UnknownIssuer | CertificateError::BadSignature) => {
            format!("{error}; --ca-file names a certificate to trust")
        }
        InvalidCertificate(cause) if is_unsupported_signature(cause) => {
            "its certificate is signed with an algorithm that is not supported, such as ECDSA \
             with SHA-512 or P-521, or anything with SHA-1; have it signed anew, or trust that \
             very certificate"
                .into()
        }
        InvalidCertificate(_) => error.to_string(),
        AlertReceived(Alert::HandshakeFailure | Alert::ProtocolVersion) | PeerIncompatible(_) => {
            format!(
                "{error}: it shares no TLS version, cipher or key algorithm with this tool, which \
                 lacks P-521, or it wants a client certificate"
            )
        }
        AlertReceived(
            Alert::CertificateRequired
            | Alert::BadCertificate
            | Alert::UnknownCA
            | Alert::CertificateExpired,
        ) => format!("{error}; {CLIENT}"),
        _ => return None,
    };
    Some(Error::Usage(format!("{url}: {cause}")))
}

fn is_unsupported_signature(error: &CertificateError) -> bool {
    matches!(
        error,
        CertificateError::UnsupportedSignatureAlgorithmContext { .. }
            | CertificateError::UnsupportedSignatureAlgorithmForPublicKeyContext { .. }
    )
}

/// The standard checks, and also a trusted certificate that the server presents as its own.
#[derive(Debug)]
struct Verifier {
    given: Vec<CertificateDer<'static>>,
    /// Loaded on the first handshake, which plain HTTP never makes.
    trust: OnceLock<(Vec<CertificateDer<'static>>, RootCertStore)>,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        end_entity: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _ocsp_response: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        let (trusted, roots) = self.trust.get_or_init(|| {
            let mut trusted = rustls_native_certs::load_native_certs().certs;
            trusted.extend_from_slice(&self.given);
            let mut roots = RootCertStore::empty();
            roots.add_parsable_certificates(trusted.iter().cloned());
            (trusted, roots)
        });
        let parsed = ParsedCertificate::try_from(end_entity)?;
        let algorithms = self.algorithms.all;
        match verify_server_cert_signed_by_trust_anchor(
            &parsed,
            roots,
            intermediates,
            now,
            algorithms,
        ) {
            // webpki has checked the period of validity before it finds any of these.
            Err(error) if lacks_issuer(&error) && trusted.contains(end_entity) => {}
            Err(error) if is_ca_used_as_end_entity(&error) => {
                return Err(CertificateError::UnknownIssuer.into());
            }
            result => result?,
        }
        verify_server_name(&parsed, name)?;
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        crypto::verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        crypto::verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}

fn lacks_issuer(error: &rustls::Error) -> bool {
    match error {
        rustls::Error::InvalidCertificate(
            CertificateError::UnknownIssuer | CertificateError::BadSignature,
        ) => true,
        rustls::Error::InvalidCertificate(cause) if is_unsupported_signature(cause) => true,
        _ => is_ca_used_as_end_entity(error),
    }
}

fn is_ca_used_as_end_entity(error: &rustls::Error) -> bool {
    matches!(error, rustls::Error::InvalidCertificate(CertificateError::Other(other))
        if matches!(other.0.downcast_ref(), Some(webpki::Error::CaUsedAsEndEntity)))
}

impl<In: Transport> Connector<In> for TlsConnector {
    type Out = Either<In, TlsTransport>;

    fn connect(
        &self,
        details: &ConnectionDetails,
        chained: Option<In>,
    ) -> Result<Option<Self::Out>, ureq::Error> {
        let transport = chained.ok_or(ureq::Error::ConnectionFailed)?;
        if !details.needs_tls() {
            return Ok(Some(Either::A(transport)));
        }
        let host = details
            .uri
            .host()
            .unwrap_or_default()
            .trim_matches(['[', ']']);
        let name = ServerName::try_from(host.to_owned())
            .map_err(|_| ureq::Error::Tls("the host name is not valid"))?;
        let mut connection =
            ClientConnection::new(self.0.clone(), name).map_err(std::io::Error::other)?;
        let mut socket = TransportAdapter::new(transport.boxed(), details.current_time.clone());
        socket.set_timeout(details.timeout);
        connection.complete_io(&mut socket)?;
        let config = details.config;
        Ok(Some(Either::B(TlsTransport {
            buffers: LazyBuffers::new(config.input_buffer_size(), config.output_buffer_size()),
            stream: StreamOwned::new(connection, socket),
        })))
    }
}

pub(super) struct TlsTransport {
    buffers: LazyBuffers,
    stream: StreamOwned<ClientConnection, TransportAdapter>,
}

impl Transport for TlsTransport {
    fn buffers(&mut self) -> &mut dyn Buffers {
        &mut self.buffers
    }

    fn transmit_output(&mut self, amount: usize, timeout: NextTimeout) -> Result<(), ureq::Error> {
        self.stream.sock.set_timeout(timeout);
        self.stream.write_all(&self.buffers.output()[..amount])?;
        Ok(self.stream.flush()?)
    }

    fn await_input(&mut self, timeout: NextTimeout) -> Result<bool, ureq::Error> {
        self.stream.sock.set_timeout(timeout);
        let amount = self.stream.read(self.buffers.input_append_buf())?;
        self.buffers.input_appended(amount);
        Ok(amount > 0)
    }

    fn is_open(&mut self) -> bool {
        self.stream.sock.get_mut().is_open()
    }

    fn is_tls(&self) -> bool {
        true
    }
}

impl std::fmt::Debug for TlsTransport {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("TlsTransport")
    }
}
