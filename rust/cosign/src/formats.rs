//! What cosign signs, in each of its formats. A payload is read only after its signature has held.

use base64::Engine;
use base64::engine::general_purpose::{STANDARD_NO_PAD, URL_SAFE_NO_PAD};
use serde::Deserialize;
use serde_json::Value;

use crate::Keys;

/// On a layer of simple signing: the signature of its blob, in base64.
pub const SIGNATURE_ANNOTATION: &str = "dev.cosignproject.cosign/signature";

const SIMPLE_SIGNING_TYPE: &str = "application/vnd.dev.cosign.simplesigning.v1+json";
/// The version follows, as `.v0.3+json` or `+json;version=0.3`.
const BUNDLE_TYPE_STEM: &str = "application/vnd.dev.sigstore.bundle";
const SIMPLE_SIGNING_PURPOSE: &str = "cosign container image signature";
const IN_TOTO_TYPE: &str = "application/vnd.in-toto+json";
/// Any other predicate makes an attestation, which may well say that the image is bad.
const SIGNATURE_PREDICATE: &str = "https://sigstore.dev/cosign/sign/v1";
/// cosign puts one into an envelope.
const MAX_ENVELOPE_SIGNATURES: usize = 16;

/// What a layer of a signature's manifest holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    /// The default of cosign 1 and 2.
    SimpleSigning,
    /// The default of cosign 3.
    Bundle,
}

/// Why an image does not count as signed. The later, the nearer a signature came to passing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, thiserror::Error)]
#[allow(missing_docs, reason = "the messages say it")]
pub enum Refusal {
    #[error("it has no cosign signature")]
    Unsigned,
    #[error("its cosign signature is damaged")]
    Malformed,
    #[error("its cosign signature is by another key, or was altered")]
    OtherKey,
    #[error("the key has attested something of it, but has not signed it")]
    OtherPurpose,
    #[error("its cosign signature is that of another image")]
    OtherImage,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Bundle {
    dsse_envelope: Envelope,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Envelope {
    payload: String,
    payload_type: String,
    signatures: Vec<EnvelopeSignature>,
}

#[derive(Deserialize)]
struct EnvelopeSignature {
    sig: String,
}

impl Format {
    /// That of a layer with this media type, if it holds a signature.
    pub fn of(media_type: &str) -> Option<Self> {
        match media_type {
            SIMPLE_SIGNING_TYPE => Some(Self::SimpleSigning),
            _ => (media_type.starts_with(BUNDLE_TYPE_STEM)).then_some(Self::Bundle),
        }
    }

    /// Whether a layer says that one of `keys` signed the manifest with the SHA-256 `image`, in
    /// hex. `annotation` is the layer's [`SIGNATURE_ANNOTATION`], which a bundle does not have.
    pub fn admit(
        self,
        keys: &Keys,
        blob: &[u8],
        annotation: Option<&str>,
        image: &str,
    ) -> Result<(), Refusal> {
        let is_of_image = match self {
            Self::SimpleSigning => {
                let signature = decode(annotation.ok_or(Refusal::Malformed)?)?;
                let claim = &payload(blob, keys.signed(blob, &signature))?["critical"];
                if claim["type"] != SIMPLE_SIGNING_PURPOSE {
                    return Err(Refusal::OtherPurpose);
                }
                claim["image"]["docker-manifest-digest"] == format!("sha256:{image}")
            }
            Self::Bundle => {
                let bundle: Bundle = serde_json::from_slice(blob).or(Err(Refusal::Malformed))?;
                let statement = bundle.dsse_envelope.open(keys)?;
                if statement["predicateType"] != SIGNATURE_PREDICATE {
                    return Err(Refusal::OtherPurpose);
                }
                let mut subjects = statement["subject"].as_array().into_iter().flatten();
                subjects.any(|subject| subject["digest"]["sha256"] == image)
            }
        };
        is_of_image.then_some(()).ok_or(Refusal::OtherImage)
    }
}

impl Envelope {
    /// The in-toto statement in it.
    fn open(&self, keys: &Keys) -> Result<Value, Refusal> {
        let (kind, body) = (&self.payload_type, decode(&self.payload)?);
        // DSSE's pre-authentication encoding.
        let head = format!("DSSEv1 {} {kind} {} ", kind.len(), body.len());
        let message = [head.as_bytes(), &body].concat();
        let signatures = self.signatures.iter().take(MAX_ENVELOPE_SIGNATURES);
        let mut signatures = signatures.flat_map(|it| decode(&it.sig));
        let is_signed = signatures.any(|signature| keys.signed(&message, &signature));
        if is_signed && kind != IN_TOTO_TYPE {
            return Err(Refusal::OtherPurpose);
        }
        payload(&body, is_signed)
    }
}

fn payload(json: &[u8], is_signed: bool) -> Result<Value, Refusal> {
    match is_signed {
        true => serde_json::from_slice(json).or(Err(Refusal::Malformed)),
        false => Err(Refusal::OtherKey),
    }
}

/// DSSE allows both alphabets.
fn decode(text: &str) -> Result<Vec<u8>, Refusal> {
    let text = text.trim_end_matches('=');
    let bytes = STANDARD_NO_PAD.decode(text);
    (bytes.or_else(|_| URL_SAFE_NO_PAD.decode(text))).or(Err(Refusal::Malformed))
}
