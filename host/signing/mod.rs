//! Signatures that travel inside a plugin's file, as its last custom section.

mod keys;

pub use keys::{Algorithm, Identity, SecretKey};
use sha2::{Digest, Sha256};

use crate::model::*;

const SECTION: &str = "sandmill.signature";

/// The section holds the signer's `did:key`, a space, and the signature in hex.
pub fn sign(name: &str, wasm: &[u8], key: &SecretKey) -> Result<Vec<u8>> {
    let (unsigned, _) = split(wasm)?;
    let content = format!("{} {}", key.identity(), hex::encode(key.sign(&message(name, unsigned))));
    let length = 1 + SECTION.len() + content.len();
    let header = [0, length as u8 | 0x80, (length >> 7) as u8, SECTION.len() as u8];
    Ok([unsigned, &header, SECTION.as_bytes(), content.as_bytes()].concat())
}

/// The signer, or `None` if the file has no signature.
pub fn verify(name: &str, wasm: &[u8]) -> Result<Option<Identity>> {
    let (unsigned, Some(content)) = split(wasm)? else { return Ok(None) };
    let parse = || {
        let (identity, signature) = str::from_utf8(content).ok()?.split_once(' ')?;
        Some((identity.parse::<Identity>().ok()?, hex::decode(signature).ok()?))
    };
    let (signer, signature) = parse().ok_or_else(|| Error::invalid("its signature is damaged; sign it again"))?;
    if !signer.has_signed(&message(name, unsigned), &signature) {
        return Err(Error::invalid(format!(
            "its signature does not match: the file was changed, or signed under another name than {name}"
        )));
    }
    Ok(Some(signer))
}

/// With `trusted` keys, only their signatures pass.
pub fn check_trust(signer: &Result<Option<Identity>>, trusted: Option<&[Identity]>) -> Result<()> {
    let Some(trusted) = trusted else { return Ok(()) };
    match signer.clone()? {
        Some(signer) if trusted.contains(&signer) => Ok(()),
        Some(signer) => {
            Err(Error::invalid(format!("it is signed by {signer}, which is not trusted; add that key to trusted_keys")))
        }
        None => Err(Error::invalid("it is not signed, and trusted_keys is set; sign it with `sandmill plugin sign`")),
    }
}

fn message(name: &str, unsigned: &[u8]) -> Vec<u8> {
    [b"sandmill plugin signature 1\0", name.as_bytes(), b"\0", &Sha256::digest(unsigned)].concat()
}

/// The file without its signature section, and that section's content.
fn split(wasm: &[u8]) -> Result<(&[u8], Option<&[u8]>)> {
    let last_section = || {
        let mut reader = wasmparser::BinaryReader::new(wasm, 0);
        reader.read_bytes(8).ok().filter(|header| header.starts_with(b"\0asm"))?;
        let mut last = (wasm, None);
        while !reader.eof() {
            let start = reader.current_position();
            let (id, length) = (reader.read_u8().ok()?, reader.read_var_u32().ok()?);
            let body = reader.read_bytes(length as usize).ok()?;
            let content =
                body.strip_prefix(&[SECTION.len() as u8]).and_then(|rest| rest.strip_prefix(SECTION.as_bytes()));
            last = if id == 0 && content.is_some() { (&wasm[..start], content) } else { (wasm, None) };
        }
        Some(last)
    };
    last_section().ok_or_else(|| Error::invalid("it is not a whole WebAssembly file"))
}

#[cfg(test)]
mod tests {
    use super::*;

    const WASM: &[u8] = b"\0asm\x01\0\0\0\0\x03\x01ab";

    #[test]
    fn a_signature_covers_the_name_and_every_byte() {
        for algorithm in [Algorithm::Ed25519, Algorithm::P256, Algorithm::Sm2] {
            let key = SecretKey::generate(algorithm).unwrap();
            let signed = sign("a", &sign("old", WASM, &key).unwrap(), &key).unwrap();
            assert_eq!(verify("a", &signed), Ok(Some(key.identity())));
            assert!(verify("b", &signed).is_err());
            for position in 0..WASM.len() {
                let mut changed = signed.clone();
                changed[position] ^= 1;
                assert!(!matches!(verify("a", &changed), Ok(Some(_))), "{position}");
            }
            assert_eq!(verify("a", &[&signed, &WASM[8..]].concat()), Ok(None));
        }
    }

    proptest::proptest! {
        #![proptest_config(crate::testing::seeded())]
        #[test]
        fn random_sections_never_pass(tail in proptest::collection::vec(0u8..20, 0..40)) {
            assert!(!matches!(verify("a", &[&WASM[..8], &tail].concat()), Ok(Some(_))));
        }
    }
}
