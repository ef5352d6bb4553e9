//! Keys in Multikey form: `z`, then in base58 a multicodec prefix and the key's bytes.

use std::fmt;
use std::str::FromStr;

use p256::ecdsa::signature::{Signer, Verifier};

use crate::model::*;

/// The default signer identity of GB/T 35276.
const SM2_ID: &str = "1234567812345678";

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Algorithm {
    Ed25519,
    P256,
    Sm2,
}

impl Algorithm {
    const ALL: [Self; 3] = [Self::Ed25519, Self::P256, Self::Sm2];

    fn public_prefix(self) -> [u8; 2] {
        match self {
            Self::Ed25519 => [0xed, 0x01],
            Self::P256 => [0x80, 0x24],
            Self::Sm2 => [0x86, 0x24],
        }
    }

    fn secret_prefix(self) -> [u8; 2] {
        match self {
            Self::Ed25519 => [0x80, 0x26],
            Self::P256 => [0x86, 0x26],
            Self::Sm2 => [0x90, 0x26],
        }
    }
}

fn encode(prefix: [u8; 2], key: &[u8]) -> String {
    format!("z{}", bs58::encode([&prefix, key].concat()).into_string())
}

fn decode(text: &str, prefix_of: fn(Algorithm) -> [u8; 2]) -> Option<(Algorithm, Vec<u8>)> {
    let bytes = bs58::decode(text.strip_prefix('z').filter(|digits| digits.len() < 100)?).into_vec().ok()?;
    Algorithm::ALL
        .into_iter()
        .find_map(|algorithm| Some((algorithm, bytes.strip_prefix(&prefix_of(algorithm))?.to_vec())))
}

/// A public key, written as a `did:key`.
#[derive(Debug, Clone, PartialEq, Eq, serde::Deserialize)]
#[serde(try_from = "String")]
pub struct Identity(Algorithm, Vec<u8>);

impl Identity {
    pub(super) fn has_signed(&self, message: &[u8], signature: &[u8]) -> bool {
        self.check(message, signature).is_some_and(|is_valid| is_valid)
    }

    /// `None` if the key is not a point on its curve.
    fn check(&self, message: &[u8], signature: &[u8]) -> Option<bool> {
        let key = self.1.as_slice();
        Some(match self.0 {
            Algorithm::Ed25519 => {
                let key = ed25519_dalek::VerifyingKey::try_from(key).ok()?;
                signature.try_into().is_ok_and(|signature| key.verify_strict(message, &signature).is_ok())
            }
            Algorithm::P256 => {
                let key = p256::ecdsa::VerifyingKey::from_sec1_bytes(key).ok().filter(|_| key.len() == 33)?;
                p256::ecdsa::Signature::from_slice(signature)
                    .is_ok_and(|signature| key.verify(message, &signature).is_ok())
            }
            Algorithm::Sm2 => {
                let key = sm2::dsa::VerifyingKey::from_sec1_bytes(SM2_ID, key).ok().filter(|_| key.len() == 33)?;
                sm2::dsa::Signature::from_slice(signature)
                    .is_ok_and(|signature| key.verify(message, &signature).is_ok())
            }
        })
    }
}

impl fmt::Display for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "did:key:{}", encode(self.0.public_prefix(), &self.1))
    }
}

impl FromStr for Identity {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let decoded = text.strip_prefix("did:key:").and_then(|key| decode(key, Algorithm::public_prefix));
        decoded
            .map(|(algorithm, key)| Self(algorithm, key))
            .filter(|identity| identity.check(&[], &[]).is_some())
            .ok_or_else(|| {
                Error::invalid(format!(
                    "{text:?} is not the did:key of an Ed25519, P-256 or SM2 key; `sandmill keygen` prints one"
                ))
            })
    }
}

impl TryFrom<String> for Identity {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        text.parse()
    }
}

pub enum SecretKey {
    Ed25519(ed25519_dalek::SigningKey),
    P256(p256::ecdsa::SigningKey),
    Sm2(sm2::dsa::SigningKey),
}

impl SecretKey {
    pub fn generate(algorithm: Algorithm) -> Result<Self> {
        loop {
            let mut bytes = [0; 32];
            getrandom::fill(&mut bytes)
                .map_err(|error| Error::setup(format!("the system gives no random bytes: {error}")))?;
            if let Some(key) = Self::from_bytes(algorithm, &bytes) {
                return Ok(key);
            }
        }
    }

    fn from_bytes(algorithm: Algorithm, bytes: &[u8]) -> Option<Self> {
        let bytes: &[u8; 32] = bytes.try_into().ok()?;
        match algorithm {
            Algorithm::Ed25519 => Some(Self::Ed25519(bytes.into())),
            Algorithm::P256 => p256::ecdsa::SigningKey::from_slice(bytes).ok().map(Self::P256),
            Algorithm::Sm2 => sm2::dsa::SigningKey::from_slice(SM2_ID, bytes).ok().map(Self::Sm2),
        }
    }

    pub fn from_multikey(text: &str) -> Result<Self> {
        let key = decode(text.trim(), Algorithm::secret_prefix)
            .and_then(|(algorithm, bytes)| Self::from_bytes(algorithm, &bytes));
        key.ok_or_else(|| Error::invalid("it is not a secret key; make one with `sandmill keygen`"))
    }

    pub fn to_multikey(&self) -> String {
        match self {
            Self::Ed25519(key) => encode(Algorithm::Ed25519.secret_prefix(), key.as_bytes()),
            Self::P256(key) => encode(Algorithm::P256.secret_prefix(), &key.to_bytes()),
            Self::Sm2(key) => encode(Algorithm::Sm2.secret_prefix(), &key.to_bytes()),
        }
    }

    pub fn identity(&self) -> Identity {
        use p256::elliptic_curve::group::GroupEncoding;
        match self {
            Self::Ed25519(key) => Identity(Algorithm::Ed25519, key.verifying_key().to_bytes().into()),
            Self::P256(key) => Identity(Algorithm::P256, key.verifying_key().as_affine().to_bytes().to_vec()),
            Self::Sm2(key) => Identity(Algorithm::Sm2, key.verifying_key().as_affine().to_bytes().to_vec()),
        }
    }

    pub(super) fn sign(&self, message: &[u8]) -> Vec<u8> {
        match self {
            Self::Ed25519(key) => key.sign(message).to_bytes().into(),
            Self::P256(key) => Signer::<p256::ecdsa::Signature>::sign(key, message).to_bytes().to_vec(),
            Self::Sm2(key) => Signer::<sm2::dsa::Signature>::sign(key, message).to_bytes().to_vec(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// From the W3C's did:key test vectors, and its Data Integrity EdDSA and ECDSA cryptosuites.
    #[test]
    fn published_secret_keys_give_their_published_identities() {
        let zero = SecretKey::from_bytes(Algorithm::Ed25519, &[0; 32]).unwrap();
        assert_eq!(zero.identity().to_string(), "did:key:z6MkiTBz1ymuepAQ4HEHYSF1H8quG5GLVVQR3djdX3mDooWp");
        for (secret, public) in [
            ("z3u2en7t5LR2WtQH5PfFqMqwVHBeXouLzo6haApm8XHqvjxq", "z6MkrJVnaZkeFzdQyMZu1cgjg7k1pZZ6pvBQ7XJPt4swbTQ2"),
            ("z42twTcNeSYcnqg1FLuSFs2bsGH3ZqbRHFmvS9XMsYhjxvHN", "zDnaepBuvsQ8cpsWrVKw8fbpGpvPeNSjVPTWoq6cRqaYzBKVP"),
        ] {
            let key = SecretKey::from_multikey(secret).unwrap();
            assert_eq!((key.identity().to_string(), key.to_multikey()), (format!("did:key:{public}"), secret.into()));
        }
    }

    /// From the W3C's Controlled Identifiers 1.0.
    #[test]
    fn a_published_sm2_identity_reads_back() {
        let text = "did:key:zEPJc1vCfbG2aoZn8f3U8ggYRL4ZFfF63ZA3qFSk81WJxnCQr";
        let identity: Identity = text.parse().unwrap();
        assert_eq!((identity.0, identity.to_string()), (Algorithm::Sm2, text.into()));
    }

    proptest::proptest! {
        // Unoptimised curve arithmetic is slow.
        #![proptest_config(proptest::test_runner::Config { cases: 24, ..crate::testing::seeded() })]
        #[test]
        fn a_key_reads_back_as_printed_and_no_other_text_gives_it(bytes: [u8; 32], kind in 0..3usize, at in 8..56usize) {
            let key = SecretKey::from_bytes(Algorithm::ALL[kind], &bytes).unwrap();
            let mut did = key.identity().to_string();
            assert_eq!(did.parse(), Ok(SecretKey::from_multikey(&key.to_multikey()).unwrap().identity()));
            did.remove(at);
            assert_ne!(did.parse(), Ok(key.identity()));
        }
    }
}
