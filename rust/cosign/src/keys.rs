//! Public keys, as `cosign generate-key-pair` and `cosign import-key-pair` write them.

use rustls_pki_types::pem::PemObject;
use rustls_pki_types::{SignatureVerificationAlgorithm, SubjectPublicKeyInfoDer};
use webpki::{RawPublicKeyEntity, ring};

/// cosign 2 hashes with SHA-256 whatever the curve, and cosign 3 goes by its size.
static ALGORITHMS: [&dyn SignatureVerificationAlgorithm; 5] = [
    ring::ECDSA_P256_SHA256,
    ring::ECDSA_P384_SHA256,
    ring::ECDSA_P384_SHA384,
    ring::ED25519,
    ring::RSA_PKCS1_2048_8192_SHA256,
];

/// The keys of which one must have signed.
#[derive(Clone, Debug, Default)]
pub struct Keys(Vec<SubjectPublicKeyInfoDer<'static>>);

/// Why a file has no usable key. Its text follows the file's name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs, reason = "the messages say it")]
pub enum KeyError {
    #[error("is a private key; give the public one, which cosign calls cosign.pub")]
    Private,
    #[error("has no PUBLIC KEY in PEM")]
    Missing,
    #[error("is damaged")]
    Damaged,
    #[error("has a key that is not ECDSA P-256 or P-384, Ed25519 or RSA")]
    Unsupported,
}

impl Keys {
    /// Adds all the keys of a PEM file.
    pub fn add(&mut self, pem: &str) -> Result<(), KeyError> {
        // A key from a YAML file is indented.
        let lines = Vec::from_iter(pem.split(['\r', '\n']).map(str::trim)).join("\n");
        let keys = SubjectPublicKeyInfoDer::pem_slice_iter(lines.as_bytes());
        let keys: Vec<_> = (keys.collect::<Result<_, _>>()).map_err(|_| KeyError::Damaged)?;
        if keys.is_empty() {
            return Err(match pem.contains("PRIVATE KEY") {
                true => KeyError::Private,
                false => KeyError::Missing,
            });
        }
        for key in &keys {
            let key = RawPublicKeyEntity::try_from(key).map_err(|_| KeyError::Damaged)?;
            // Only an algorithm that suits the key gets as far as the signature.
            let wrong = Err(webpki::Error::InvalidSignatureForPublicKey);
            let mut algorithms = ALGORITHMS.iter();
            if !algorithms.any(|it| key.verify_signature(*it, b"", b"") == wrong) {
                return Err(KeyError::Unsupported);
            }
        }
        self.0.extend(keys);
        Ok(())
    }

    /// Whether there is none.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn signed(&self, message: &[u8], signature: &[u8]) -> bool {
        let mut keys = self.0.iter().flat_map(RawPublicKeyEntity::try_from);
        keys.any(|key| {
            let mut algorithms = ALGORITHMS.iter();
            algorithms.any(|it| key.verify_signature(*it, message, signature).is_ok())
        })
    }
}
